"""Spreads scoring over Ray tasks. Workers write the files; only their descriptions come back.

Tasks, since a task of a lost node runs again on any other, where an actor's would wait for that actor.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import ray
import torch

from lisa_dist.cluster.devices import prepare_worker, use_gpus
from lisa_dist.cluster.nodes import Vigil, alive
from lisa_dist.features.shard import UNIT
from lisa_dist.lake.panel import Part
from lisa_dist.lake.tables import DataFile
from lisa_dist.models.registry import is_joint, is_trained
from lisa_dist.scoring.plan import Plan, Result, split
from lisa_dist.scoring.reconciliation import find_moves
from lisa_dist.scoring.scenarios import finish_rollups
from lisa_dist.scoring.worker import Scorer

MOST_REDUCERS, RETRIES = 64, 3
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Pool:
    say: Callable[[str], None]
    gpu: bool = False

    def size(self) -> int:
        return int(sum(min(node.cpus, node.gpus) if self.gpu else node.cpus for node in alive()))

    def run(self, work: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """Each call's position and result, as it ends."""
        # Ray would start a new process for each task that has a GPU.
        task = ray.remote(max_retries=RETRIES, num_gpus=int(self.gpu), max_calls=0)(work)
        pending = {task.remote(*call): index for index, call in enumerate(calls)}
        vigil = Vigil(lambda: self.size() > 0, self.say)
        try:
            while pending:
                ended, _ = ray.wait(list(pending), timeout=2)
                if not ended:
                    vigil.keep()
                for answer in ended:
                    yield pending.pop(answer), ray.get(answer)
        finally:
            for answer in pending:
                ray.cancel(answer)


def score(plan: Plan, units: Sequence[str], progress: Progress) -> Result:
    cards, manifest = [vintage.model.card for vintage in plan.vintages], plan.panel.manifest
    may_use_gpus = plan.config.train.gpu is not False and any(is_trained(card.settings.kind) for card in cards)
    pool = Pool(lambda news: progress(news, 0, 0), gpu=may_use_gpus and use_gpus(None))
    workers, device = max(1, pool.size()), "cuda" if pool.gpu else "cpu"
    group_by = next((card.settings.group_by for card in cards if is_joint(card.settings.kind)), None)
    moves = max(len(plan.leanings(index)) * card.shape.horizon for index, card in enumerate(cards))
    parts = split(manifest, units, workers, group_by, moves * plan.config.forecast.samples or 1)
    progress("parts", 0, len(parts))

    if moves:
        # A group's total needs all of its items, even those that are not being scored.
        spanning = any(UNIT not in columns for columns in plan.rollups)
        surveyed = split(manifest, list(manifest.units), workers, group_by) if spanning else parts
        shared = ray.put(plan)
        calls = [(shared, part, device) for part in surveyed]
        # In the parts' order, so that the sums do not depend on which ended first.
        partials = [file for _, result in sorted(pool.run(_survey, calls)) for file in result.files["staging"]]
        plan = replace(plan, moves=_by_slices(pool, find_moves, shared, partials).files.get("staging", []))

    shared, total = ray.put(plan), Result()
    for done, (_, result) in enumerate(pool.run(_score, [(shared, part, device) for part in parts]), 1):
        total.absorb(result)
        progress("parts", done, len(parts))
    total.absorb(_by_slices(pool, finish_rollups, shared, total.files.pop("staging", [])))
    if plan.rollups:
        plan.staging.delete()
    return total


def _scorer(plan: Plan, device: str) -> Scorer:
    prepare_worker()
    torch.set_num_threads(1)
    return Scorer(plan, device)


def _survey(plan: Plan, part: Part, device: str) -> Result:
    return _scorer(plan, device).survey(part)


def _score(plan: Plan, part: Part, device: str) -> Result:
    return _scorer(plan, device).score(part)


def _by_slices(pool: Pool, work: Callable[..., Result], plan: ray.ObjectRef, partials: Sequence[DataFile]) -> Result:
    count, total = min(-(-sum(file.rows for file in partials) // 20_000), MOST_REDUCERS), Result()
    calls = [(plan, partials, index, count) for index in range(count)]
    for _, result in sorted(replace(pool, gpu=False).run(work, calls)):
        total.absorb(result)
    return total
