"""Which work goes to Ray: all of it, but for a job so small that it is done before Ray would have started."""

from collections.abc import Sequence

from lisa_dist.config import Config
from lisa_dist.lake.manifest import Manifest
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime.ray import is_embedded, would_embed
from lisa_dist.scoring.pool import Pool, is_small


def may_do_without_ray(config: Config) -> bool:
    """Not if a Ray is running, or if any setting asks for one."""
    return would_embed(config.runtime) and not _asks_for_ray(config)


def _asks_for_ray(config: Config) -> bool:
    return bool(config.runtime.ray_address or config.train.gpu)


def may_score_alone(config: Config, manifest: Manifest, drawn: bool = False) -> bool:
    return may_do_without_ray(config) and is_small(config, manifest.series, config.forecast.horizon, drawn)


def scores_alone(config: Config, manifest: Manifest) -> bool:
    from lisa_dist.models.registry import draws_paths

    return may_score_alone(config, manifest, draws_paths(config.model.kind))


def trains_alone(configs: Sequence[Config], manifest: Manifest) -> bool:
    """Whether Ray Train would start a single worker with one CPU, on this machine."""
    import torch

    from lisa_dist.fitting.effort import useful_workers

    train, cells = configs[0].train, manifest.findings.cells - manifest.findings.unknown
    embedded = would_embed(configs[0].runtime) or is_embedded()
    if not embedded or _asks_for_ray(configs[0]) or train.workers or train.cpus_per_worker:
        return False
    return max(useful_workers(own, cells) for own in configs) == 1 and (
        train.gpu is False or not torch.cuda.is_available()
    )


def pool_for(run: Run, manifest: Manifest) -> Pool:
    return Pool() if scores_alone(run.config, manifest) else ray_pool(run)


def ray_pool(run: Run) -> Pool:
    run.start_ray()
    from lisa_dist.cluster.pool import RayPool

    return RayPool(run.console.line)
