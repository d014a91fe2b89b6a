"""Spreads scoring over Ray tasks. Workers write the files; only their descriptions come back.

Tasks, since a task of a lost node runs again on any other, where an actor's would wait for that actor.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import ray
import torch
from ray.exceptions import RayTaskError

from lisa_dist.adjusting import shares
from lisa_dist.cluster.devices import prepare_worker, use_gpus
from lisa_dist.cluster.nodes import Vigil, alive
from lisa_dist.data.shard import UNIT
from lisa_dist.errors import LisaError
from lisa_dist.lake.panel import Part
from lisa_dist.lake.tables import DataFile
from lisa_dist.models.registry import is_joint, is_trained
from lisa_dist.scoring.buckets import finish_buckets
from lisa_dist.scoring.plan import Game, Plan, Result, split, split_networks
from lisa_dist.scoring.reconciliation import find_moves
from lisa_dist.scoring.replays import Typical, demand_by_period, replay_part
from lisa_dist.scoring.scenarios import finish_rollups
from lisa_dist.scoring.worker import Scorer

MOST_REDUCERS, RETRIES = 64, 3
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Pool:
    say: Callable[[str], None]
    gpu: bool = False
    cpus: int = 1  # for each call

    @property
    def device(self) -> str:
        return "cuda" if self.gpu else "cpu"

    def size(self) -> int:
        return int(sum(min(node.cpus, node.gpus) if self.gpu else node.cpus for node in alive()))

    def run(self, work: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """Each call's position and result, as it ends."""
        # Ray would start a new process for each task that has a GPU.
        task = ray.remote(max_retries=RETRIES, num_cpus=self.cpus, num_gpus=int(self.gpu), max_calls=0)(work)
        pending = {task.remote(*call): index for index, call in enumerate(calls)}
        vigil = Vigil(lambda: self.size() > 0, self.say)
        try:
            while pending:
                ended, _ = ray.wait(list(pending), timeout=2)
                if not ended:
                    vigil.keep()
                for answer in ended:
                    yield pending.pop(answer), ray.get(answer)
        except RayTaskError as error:
            if isinstance(error.cause, LisaError):  # its sentence, without the worker's traceback
                raise error.cause from None
            raise
        finally:
            for answer in pending:
                ray.cancel(answer)


def _pool(plan: Plan, progress: Progress) -> Pool:
    trained = any(is_trained(vintage.model.card.settings.kind) for vintage in plan.vintages)
    gpu = plan.config.train.gpu is not False and trained and use_gpus(None)
    return Pool(lambda news: progress(news, 0, 0), gpu)


def _grouping(plan: Plan) -> Sequence[str] | None:
    settings = (vintage.model.card.settings for vintage in plan.vintages)
    return next((model.group_by for model in settings if is_joint(model.kind)), None)


def score(plan: Plan, units: Sequence[str], progress: Progress) -> Result:
    cards, manifest = [vintage.model.card for vintage in plan.vintages], plan.panel.manifest
    pool, group_by = _pool(plan, progress), _grouping(plan)
    workers, device = max(1, pool.size()), pool.device
    moves = max(len(plan.reconciliations(index)) * card.shape.horizon for index, card in enumerate(cards))
    held, networks = moves * plan.config.forecast.samples or 1, []
    parts = split(manifest, units, workers, group_by, held)
    if plan.stock and plan.config.shares_stock:
        networks = split_networks(manifest, plan.config.network_keys, workers, held)
    progress("parts", 0, count := len(parts) + len(networks))

    if moves:
        # A group's total needs all of its items, even those that are not being scored.
        spanning = networks or any(UNIT not in columns for columns in plan.rollups)
        source = (plan.reconciled_by or plan.panel).manifest
        surveyed = split(source, list(source.units), workers, group_by) if spanning or plan.reconciled_by else parts
        shared = ray.put(plan)
        calls = [(shared, part, device) for part in surveyed]
        # In the parts' order, so that the sums do not depend on which ended first.
        partials = [file for _, result in sorted(pool.run(_survey, calls)) for file in result.files["staging"]]
        plan = replace(plan, moves=_by_slices(pool, find_moves, shared, partials).files.get("staging", []))

    if plan.adjustments and plan.adjustments.units:
        # Likewise, a share needs all of its row's items.
        others = split(manifest, sorted(plan.adjustments.units - set(units)), workers, group_by, held)
        plan = _weighed(pool, plan, [part for part in parts if part.unit in plan.adjustments.units] + others)

    shared, total = ray.put(plan), Result()
    for done, (_, result) in enumerate(pool.run(_score, [(shared, part, device) for part in networks + parts]), 1):
        total.absorb(result)
        progress("parts", done, count)
    total.absorb(_by_slices(pool, finish_rollups, shared, partials := total.files.pop("staging", [])))
    if plan.config.scenarios.buckets and not plan.backtest:
        total.absorb(_by_slices(pool, finish_buckets, shared, partials))
    plan.staging.delete()
    return total


def _weighed(pool: Pool, plan: Plan, parts: Sequence[Part]) -> Plan:
    assert plan.adjustments is not None
    shared, (vintage,) = ray.put(plan), plan.vintages
    found = dict(pool.run(_weigh, [(shared, part, pool.device) for part in parts]))
    if not (weighed := [own for index in sorted(found) if (own := found[index]) is not None]):
        return plan  # the rows lie beyond the model's reach
    sums, card = shares.summed(weighed), vintage.model.card
    rates = shares.rates(sums, plan.adjustments.rows, card.calendar, vintage.origin, card.shape.horizon)
    return replace(plan, adjustments=replace(plan.adjustments, rates=rates))


def replay(plan: Plan, games: Sequence[Game], progress: Progress) -> pd.DataFrame:
    """Each part's sums. The seasons that the cover rule knows are those of a whole business unit."""
    pool, manifest = _pool(plan, progress), plan.panel.manifest
    parts = split(manifest, list(manifest.units), max(1, pool.size()), _grouping(plan))
    demand = {unit: np.zeros((2, manifest.length)) for unit in manifest.units}
    for index, sums in replace(pool, gpu=False).run(demand_by_period, [(plan.panel, part) for part in parts]):
        demand[str(parts[index].unit)] += sums
    typical = {unit: total / np.where(known > 0, known, np.nan) for unit, (total, known) in demand.items()}
    if plan.config.shares_stock:
        parts = split_networks(manifest, plan.config.network_keys, max(1, pool.size()))
    shared, played, found = ray.put(plan), ray.put(games), {}
    for index, rows in pool.run(_replay, [(shared, part, played, typical, pool.device) for part in parts]):
        found[index] = rows
        progress("parts", len(found), len(parts))
    return pd.concat([found[index] for index in sorted(found) if len(found[index])] or [pd.DataFrame()])


def _replay(plan: Plan, part: Part, games: Sequence[Game], typical: Typical, device: str) -> pd.DataFrame:
    _prepare()
    return replay_part(plan, part, games, typical, device)


def _prepare() -> None:
    prepare_worker()
    torch.set_num_threads(1)


def _scorer(plan: Plan, device: str) -> Scorer:
    _prepare()
    return Scorer(plan, device)


def _survey(plan: Plan, part: Part, device: str) -> Result:
    return _scorer(plan, device).survey(part)


def _weigh(plan: Plan, part: Part, device: str) -> pd.DataFrame | None:
    return _scorer(plan, device).weigh(part)


def _score(plan: Plan, part: Part, device: str) -> Result:
    scorer = _scorer(plan, device)
    return scorer.order(part) if part.spanning else scorer.score(part)


def _by_slices(pool: Pool, work: Callable[..., Result], plan: ray.ObjectRef, partials: Sequence[DataFile]) -> Result:
    count, total = min(-(-sum(file.rows for file in partials) // 20_000), MOST_REDUCERS), Result()
    calls = [(plan, partials, index, count) for index in range(count)]
    for _, result in sorted(replace(pool, gpu=False).run(work, calls)):
        total.absorb(result)
    return total
