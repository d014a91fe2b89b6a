"""Spreads scoring over a Ray Data actor pool. Workers write the files; only their descriptions come back."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import ray
import ray.data
import torch

from lisa_dist.features.shard import UNIT
from lisa_dist.lake.panel import Part
from lisa_dist.lake.tables import DataFile
from lisa_dist.models.registry import is_joint, is_trained
from lisa_dist.runtime.host import keep_freed_memory
from lisa_dist.scoring.plan import Plan, Result, split
from lisa_dist.scoring.reconciliation import find_moves
from lisa_dist.scoring.scenarios import finish_rollups
from lisa_dist.scoring.worker import Scorer

MOST_REDUCERS, RETRIES = 64, 3


def _scorer(plan: Plan, device: str) -> Scorer:
    keep_freed_memory()
    torch.set_num_threads(1)
    return Scorer(plan, device)


class _Actor:
    def __init__(self, plan: list[ray.ObjectRef], device: str) -> None:
        self.scorer = _scorer(ray.get(plan[0]), device)

    def __call__(self, batch: dict[str, Any]) -> dict[str, list[bytes]]:
        return {"result": [pickle.dumps(self.scorer.score(pickle.loads(part))) for part in batch["part"]]}


def score(plan: Plan, units: Sequence[str], progress: Callable[[int, int], None]) -> Result:
    resources, cards = ray.cluster_resources(), [vintage.model.card for vintage in plan.vintages]
    gpu = resources.get("GPU", 0) >= 1 and plan.config.train.gpu is not False
    gpu = gpu and any(is_trained(card.settings.kind) for card in cards)
    workers = max(1, int(min(resources.get("CPU", 0), resources["GPU"]) if gpu else resources.get("CPU", 0)))
    group_by = next((card.settings.group_by for card in cards if is_joint(card.settings.kind)), None)
    moves = max(len(plan.leanings(index)) * card.shape.horizon for index, card in enumerate(cards))
    parts = split(plan.panel.manifest, units, workers, group_by, moves * plan.config.forecast.samples or 1)

    if moves:
        # A group's total needs all of its items, even those that are not being scored.
        spanning = any(UNIT not in columns for columns in plan.rollups)
        surveyed = split(plan.panel.manifest, list(plan.panel.manifest.units), workers, group_by) if spanning else parts
        plan = replace(plan, moves=_find_moves(plan, surveyed, gpu))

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
    total.absorb(_by_slices(finish_rollups, shared, total.files.pop("staging", [])))
    if plan.rollups:
        plan.staging.delete()
    return total


def _find_moves(plan: Plan, parts: Sequence[Part], gpu: bool) -> list[DataFile]:
    shared, survey = ray.put(plan), ray.remote(max_retries=RETRIES, num_gpus=int(gpu))(_survey)
    results = ray.get([survey.remote(shared, part, "cuda" if gpu else "cpu") for part in parts])
    partials = [file for result in results for file in result.files["staging"]]
    return _by_slices(find_moves, shared, partials).files.get("staging", [])


def _survey(plan: Plan, part: Part, device: str) -> Result:
    return _scorer(plan, device).survey(part)


def _by_slices(work: Callable[..., Result], plan: ray.ObjectRef, partials: Sequence[DataFile]) -> Result:
    count, total = min(-(-sum(file.rows for file in partials) // 20_000), MOST_REDUCERS), Result()
    reduce = ray.remote(max_retries=RETRIES)(work)
    for result in ray.get([reduce.remote(plan, partials, index, count) for index in range(count)]):
        total.absorb(result)
    return total
