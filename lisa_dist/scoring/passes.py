"""Scoring from top to bottom: the passes over the panel's parts, and the sums between them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lisa_dist.adjusting import shares
from lisa_dist.data.shard import UNIT
from lisa_dist.lake.panel import Part
from lisa_dist.lake.tables import DataFile
from lisa_dist.models.registry import draws_paths, is_trained
from lisa_dist.runtime.process_group import as_a_worker
from lisa_dist.scoring.buckets import finish_buckets
from lisa_dist.scoring.plan import Game, Plan, Result, split, split_networks
from lisa_dist.scoring.pool import Pool, is_small
from lisa_dist.scoring.reconciliation import find_moves
from lisa_dist.scoring.replays import Typical, demand_by_period, replay_part
from lisa_dist.scoring.scenarios import finish_rollups
from lisa_dist.scoring.staging import slice_count
from lisa_dist.scoring.worker import Scorer

Progress = Callable[[int, int], None]


def score(plan: Plan, units: Sequence[str], pool: Pool, progress: Progress) -> Result:
    cards, manifest = [vintage.model.card for vintage in plan.vintages], plan.panel.manifest
    scorers = _for_models(pool, plan)
    # A forecast's last digit follows its batch, so a job that may run anywhere is always cut the same way.
    small = is_small(plan.config, manifest.series, plan.horizon, draws_paths(plan.config.model.kind))
    workers, group_by = 2 if small else max(1, scorers.size()), plan.grouping
    moves = max(len(plan.reconciliations(index)) * card.shape.horizon for index, card in enumerate(cards))
    held, networks = moves * plan.config.forecast.samples or 1, []
    parts = split(manifest, units, workers, group_by, held)
    if plan.stock and not plan.holds_networks(group_by):
        networks = split_networks(manifest, plan.config.network_keys, workers, held)
    progress(0, count := len(parts) + len(networks))

    if moves:
        # A group's total needs all of its items, even those that are not being scored.
        spanning = networks or any(UNIT not in columns for columns in plan.rollups)
        source = (plan.reconciled_by or plan.panel).manifest
        surveyed = split(source, list(source.units), workers, group_by) if spanning or plan.reconciled_by else parts
        shared = pool.shared(plan)
        found = scorers.results(_survey, [(shared, part, scorers.device) for part in surveyed])
        partials = [file for result in found for file in result.files["staging"]]
        plan = replace(plan, moves=_by_slices(pool, _moves, shared, partials).files.get("staging", []))
        for file in partials:
            (plan.staging.parent / file.path).delete()

    if plan.adjustments and plan.adjustments.units:
        # Likewise, a share needs all of its row's items.
        others = split(manifest, sorted(plan.adjustments.units - set(units)), workers, group_by, held)
        plan = _weighed(scorers, plan, [part for part in parts if part.unit in plan.adjustments.units] + others)

    shared, total = pool.shared(plan), Result()
    calls = [(shared, part, scorers.device) for part in networks + parts]
    for done, (_, result) in enumerate(scorers.run(_score, calls), 1):
        total.absorb(result)
        progress(done, count)
    total.absorb(_by_slices(pool, _totals, shared, total.files.pop("staging", [])))
    plan.staging.delete()
    return total


def replay(plan: Plan, games: Sequence[Game], pool: Pool, progress: Progress) -> pd.DataFrame:
    """Each part's sums. The seasons that the cover rule knows are those of a whole business unit."""
    players, manifest = _for_models(pool, plan), plan.panel.manifest
    parts = split(manifest, list(manifest.units), workers := max(1, players.size()), plan.grouping)
    demand = {unit: np.zeros((2, manifest.length)) for unit in manifest.units}
    for index, sums in pool.run(demand_by_period, [(plan.panel, part) for part in parts]):
        demand[str(parts[index].unit)] += sums
    typical = {unit: total / np.where(known > 0, known, np.nan) for unit, (total, known) in demand.items()}
    if not plan.holds_networks(plan.grouping):
        parts = split_networks(manifest, plan.config.network_keys, workers)
    shared, played, found = pool.shared(plan), pool.shared(games), {}
    for index, rows in players.run(_replay, [(shared, part, played, typical, players.device) for part in parts]):
        found[index] = rows
        progress(len(found), len(parts))
    return pd.concat([found[index] for index in sorted(found) if len(found[index])] or [pd.DataFrame()])


def _for_models(pool: Pool, plan: Plan) -> Pool:
    trained = any(is_trained(vintage.model.card.settings.kind) for vintage in plan.vintages)
    return pool.with_gpus() if trained and plan.config.train.gpu is not False else pool


def _weighed(pool: Pool, plan: Plan, parts: Sequence[Part]) -> Plan:
    assert plan.adjustments is not None
    shared, (vintage,) = pool.shared(plan), plan.vintages
    found = pool.results(_weigh, [(shared, part, pool.device) for part in parts])
    if not (weighed := [own for own in found if own is not None]):
        return plan  # the rows lie beyond the model's reach
    sums, card = shares.summed(weighed), vintage.model.card
    rates = shares.rates(sums, plan.adjustments.rows, card.calendar, vintage.origin, card.shape.horizon)
    return replace(plan, adjustments=replace(plan.adjustments, rates=rates))


def _by_slices(pool: Pool, work: Callable[..., Result], plan: Any, partials: Sequence[DataFile]) -> Result:
    count, total = slice_count(partials), Result()
    for result in pool.results(work, [(plan, partials, index, count) for index in range(count)]):
        total.absorb(result)
    return total


@as_a_worker()
def _survey(plan: Plan, part: Part, device: str) -> Result:
    return Scorer(plan, device).survey(part)


@as_a_worker()
def _moves(plan: Plan, partials: Sequence[DataFile], index: int, count: int) -> Result:
    return find_moves(plan, partials, index, count)


@as_a_worker()
def _weigh(plan: Plan, part: Part, device: str) -> pd.DataFrame | None:
    return Scorer(plan, device).weigh(part)


@as_a_worker()
def _score(plan: Plan, part: Part, device: str) -> Result:
    scorer = Scorer(plan, device)
    return scorer.order(part) if part.spanning else scorer.score(part)


@as_a_worker()
def _totals(plan: Plan, partials: Sequence[DataFile], index: int, count: int) -> Result:
    result = finish_rollups(plan, partials, index, count)
    if plan.config.scenarios.buckets and not plan.backtest:
        result.absorb(finish_buckets(plan, partials, index, count))
    return result


@as_a_worker()
def _replay(plan: Plan, part: Part, games: Sequence[Game], typical: Typical, device: str) -> pd.DataFrame:
    return replay_part(plan, part, games, typical, device)
