"""Ray Train without the helper processes that take seconds to start, and that we have no use for.

Train's controller imports this module, so it must not import torch.
"""

from typing import Any

from ray.train.v2._internal.execution.scaling_policy import FixedScalingPolicy
from ray.train.v2.api.data_parallel_trainer import DataParallelTrainer

from lisa_dist.runtime.ray import is_embedded


class Trainer(DataParallelTrainer):
    def _create_default_callbacks(self) -> list[Any]:
        """We have no Ray datasets, and a reaper of our own."""
        unused = ("DatasetsCallback", "PlacementGroupCleanerCallback")
        return [callback for callback in super()._create_default_callbacks() if type(callback).__name__ not in unused]

    def _initialize_and_run_controller(self, **arguments: Any) -> Any:
        if is_embedded():
            arguments["scaling_policy"] = _OneMachine(arguments["scaling_policy"].scaling_config)
        return super()._initialize_and_run_controller(**arguments)


class _OneMachine(FixedScalingPolicy):
    """It asks no autoscaler for nodes."""

    def after_controller_start(self, train_run_context: Any) -> None:
        pass

    def _maybe_send_resource_request(self) -> None:
        pass
