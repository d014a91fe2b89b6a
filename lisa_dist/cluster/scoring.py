"""Spreads scoring over a Ray Data actor pool. Workers write the files; only their descriptions come back."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any

import ray
import ray.data
import torch

from lisa_dist.models.registry import is_joint, is_trained
from lisa_dist.runtime.host import keep_freed_memory
from lisa_dist.scoring.plan import Plan, Result, split
from lisa_dist.scoring.scenarios import finish_rollups
from lisa_dist.scoring.worker import Scorer

MOST_REDUCERS, RETRIES = 64, 3


class _Actor:
    def __init__(self, plan: list[ray.ObjectRef], device: str) -> None:
        keep_freed_memory()
        torch.set_num_threads(1)
        self.scorer = Scorer(ray.get(plan[0]), device)

    def __call__(self, batch: dict[str, Any]) -> dict[str, list[bytes]]:
        return {"result": [pickle.dumps(self.scorer.score(pickle.loads(part))) for part in batch["part"]]}


def score(plan: Plan, units: Sequence[str], progress: Callable[[int, int], None]) -> Result:
    resources, cards = ray.cluster_resources(), [vintage.model.card for vintage in plan.vintages]
    gpu = resources.get("GPU", 0) >= 1 and plan.config.train.gpu is not False
    gpu = gpu and any(is_trained(card.settings.kind) for card in cards)
    workers = max(1, int(min(resources.get("CPU", 0), resources["GPU"]) if gpu else resources.get("CPU", 0)))
    group_by = next((card.settings.group_by for card in cards if is_joint(card.settings.kind)), None)
    parts = split(plan.panel.manifest, units, workers, group_by)

    context = ray.data.DataContext.get_current()
    context.enable_progress_bars = False
    shared = ray.put(plan)
    results = ray.data.from_items(
        [{"part": pickle.dumps(part)} for part in parts], override_num_blocks=len(parts)
    ).map_batches(
        _Actor,
        fn_constructor_args=([shared], "cuda" if gpu else "cpu"),
        compute=ray.data.ActorPoolStrategy(size=min(workers, len(parts)), max_tasks_in_flight_per_actor=1),
        batch_size=1,
        num_cpus=1,
        num_gpus=int(gpu),
        # Ray's default is to retry a crashed worker for ever.
        max_restarts=RETRIES,
        max_task_retries=RETRIES,
    )
    total = Result()
    progress(0, len(parts))
    for done, row in enumerate(results.iter_rows(), 1):
        total.absorb(pickle.loads(row["result"]))
        progress(done, len(parts))
    del results
    if partials := total.files.pop("staging", []):
        count = min(-(-sum(file.rows for file in partials) // 20_000), MOST_REDUCERS)
        reduce = ray.remote(max_retries=RETRIES)(finish_rollups)
        for result in ray.get([reduce.remote(shared, partials, index, count) for index in range(count)]):
            total.absorb(result)
        plan.staging.delete()
    return total
