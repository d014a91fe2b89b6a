"""What can be done for the later stages while Spark starts."""

from importlib import import_module

from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.sizing import most_rows
from lisa_dist.runtime.embedded_spark import FEW_ROWS, MANY_ROWS
from lisa_dist.runtime.ray import would_embed


def for_the_models(run: Run) -> None:
    """Another's cluster is left alone until there is work for it, and a large job's Spark has all the memory."""
    if would_embed(run.config.runtime) and (rows := most_rows(run.config)) < MANY_ROWS:
        run.start_ray()
        from lisa_dist.cluster.warming import warm_up

        warm_up(small=rows < FEW_ROWS)
    import_module("lisa_dist.pipeline.publishing")
