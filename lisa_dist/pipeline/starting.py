"""What can be done for the later stages while Spark starts."""

from importlib import import_module

from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.sizing import most_rows
from lisa_dist.runtime.embedded_spark import FEW_ROWS
from lisa_dist.runtime.ray import would_embed


def for_the_models(run: Run) -> None:
    """Another's cluster is left alone until there is work for it."""
    if would_embed(run.config.runtime):
        run.start_ray()
        from lisa_dist.cluster.warming import warm_up

        warm_up(small=most_rows(run.config) < FEW_ROWS)
    import_module("lisa_dist.pipeline.publishing")
