"""The checks between a refresh and the orders that are placed from it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from lisa_dist.changes.findings import HISTORY_CHECKS
from lisa_dist.errors import LisaError
from lisa_dist.kpis import FEWEST_CELLS, validation_loss
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.tables import data_files, open_table
from lisa_dist.periods import now_in
from lisa_dist.pipeline.run import Run

if TYPE_CHECKING:
    from lisa_dist.lake.models import Card, Validation

RECENT, FEWEST_PERIODS = 6, 4
LONG_RUN, NEAR_NOTHING, SMALL_COUNT = 12, 0.1, 30
ALL_UNITS = "all units together"
INPUT_CHECKS = ("collapsed", "unit_gone", "stale")
OF_THE_EXTRACT = {"collapsed", "unit_gone", *HISTORY_CHECKS}


def enforce(run: Run, checks: Sequence[str], problems: Mapping[str, str]) -> None:
    """Stops the run unless every problem, by the name of its check, is overridden."""
    blocking = {name: text for name, text in problems.items() if name not in run.config.gate.override}
    for name in checks:
        verdict = "stopped" if name in blocking else "overridden" if name in problems else "passed"
        run.facts["gate"][name] = {"verdict": verdict, "reason": problems.get(name)}
    if blocking:
        needed = dict.fromkeys([*run.facts.get("overridden", {}), *problems])
        raise LisaError(
            f"The gate stopped this refresh, and the published forecasts are unchanged. {' '.join(blocking.values())} "
            f"To publish regardless, set gate.override: [{', '.join(needed)}] for this one run, with --set."
        )
    for name, text in problems.items():
        run.console.note(f"Gate overridden ({name}): {text}")
        run.facts.setdefault("overridden", {})[name] = text


def collapse(totals: Sequence[float | None], season: int, share: float) -> float | None:
    """The normal level, if the last total is below that share of it and too far below to be noise."""
    values = np.nan_to_num(np.array(totals, dtype=float))
    before = np.trim_zeros(values[:-1], "f")  # the time before a unit's launch says nothing of what is normal
    if len(before) < FEWEST_PERIODS:
        return None
    last = values[-1]
    normal = np.median(before[-max(RECENT, season if season <= 24 else 0) :])
    if len(before) >= season:  # a quiet Sunday, or a quiet January, is normal
        normal = min(normal, np.median(before[-season::-season]))
    # Counts cannot be steadier than Poisson, however steady a few of them happen to look.
    counts = (values == values.round()).all()
    noise = np.sqrt(normal) if counts else 0
    # However lumpy a unit is, nothing at all is no noise if it has never come near it.
    never_near_zero = len(before) >= LONG_RUN and before.min() >= NEAR_NOTHING * normal
    if last or not never_near_zero or (counts and normal < SMALL_COUNT):
        noise = max(noise, np.median(np.abs(np.diff(before))))
    return float(normal) if last < share * normal and normal - last > 3 * noise else None


def last_period_problems(run: Run, manifest: Manifest, units: Sequence[str] | None = None) -> dict[str, str]:
    """For some business units or all."""
    settings, calendar = run.config.gate, manifest.calendar
    problems: dict[str, str] = {}
    origin = calendar.label(manifest.origin)
    demand = {repr(unit): manifest.units[unit].recent_demand for unit in units or manifest.units}
    if len(demand) > 1:  # the sum shows an incomplete period that each unit's own noise would hide
        periods = zip_longest(*demand.values())
        demand[ALL_UNITS] = [sum(total or 0 for total in period) for period in periods]
    for unit, totals in demand.items():
        if unit == ALL_UNITS and problems:
            break
        if not manifest.data.deliveries and (normal := collapse(totals, calendar.season, settings.min_last_period)):
            name = "collapsed" if totals[-1] else "stale" if manifest.last_with_data < manifest.origin else "unit_gone"
            problems[name] = problems.get(name) or (
                f"Demand in {unit} for the period from {origin} is {totals[-1] or 0:,.7g} where {normal:,.7g} is "
                "normal. If that period is incomplete, load the rest or use --as-of for the one before."
                + _if_renamed(manifest)
                * (name == "unit_gone" and unit != ALL_UNITS)
            )
    return problems


def _if_renamed(manifest: Manifest) -> str:
    column = manifest.data.business_unit
    return f" If it has a new name, set data.rename: {{{column}: {{OLD: NEW}}}}." if column else ""


def input_problems(run: Run, manifest: Manifest, units: Sequence[str] | None = None) -> dict[str, str]:
    """Those that need no engine."""
    settings, calendar, problems = run.config.gate, manifest.calendar, last_period_problems(run, manifest, units)
    origin = calendar.label(manifest.origin)
    age = calendar.index(now_in(run.config.data.time_zone)) - manifest.origin - manifest.running
    if run.as_of is None and settings.max_age is not None and age > settings.max_age:
        problems["stale"] = (
            f"The data ends at {origin}, {age} periods ago; gate.max_age is {settings.max_age}. Load newer data."
        )
    table = open_table(run.workspace / "forecasts")
    published = (
        [(file.partition["origin"], file.partition["business_unit"]) for file in data_files(table)] if table else []
    )
    if published and run.as_of is None and max(published)[0] > origin:
        problems["stale"] = (
            f"The data ends at {origin}, before the published vintage {max(published)[0]}. Load newer data."
        )
    previous = max((when for when, _ in published if when <= origin), default=None)
    form = partial(manifest.data.names.identity, manifest.data.business_unit or "")
    present = set(map(form, manifest.units))
    gone = sorted(unit for when, unit in published if when == previous and form(unit) not in present)
    if gone and not units:
        problems["unit_gone"] = (
            f"The business unit {gone[0]!r} of the vintage {previous} is not in the data. Check the extract."
            + _if_renamed(manifest)
        )
    return problems


def model_checks(card: Card) -> list[str]:
    """None without enough validation to judge by."""
    return ["worse_than_naive"] if _judged(card) else []


def _judged(card: Card) -> list[Validation]:
    return [own for own in (card.validation, card.finished) if own and (own.kpis.get("cells") or 0) >= FEWEST_CELLS]


def model_problems(run: Run, card: Card) -> dict[str, str]:
    """Training goes on after the validation, so the weights that it ended with are judged too."""
    for check in _judged(card):
        scores = (check.kpis, check.naive_kpis, check.prior_kpis, check.parent_kpis)
        ours, naive, prior, parent = (validation_loss(own) or 0 for own in scores)
        # Just after a shift in level, naive beats any careful model. The prior, which nothing spoils, shows that.
        if naive and ours > run.config.gate.max_loss_ratio * max(naive, prior):
            against = f"{naive:.3f} for repeating the last value"
        elif parent and ours > run.config.gate.max_loss_ratio * parent:
            against = f"{parent:.3f} before it was trained further"
        else:
            continue
        scored = "validates at" if check is card.validation else "ended its training at"
        said = f"The model {card.model_id} {scored} wspl_m5_known {ours:.3f}, against {against}."
        return {"worse_than_naive": " ".join([said, *_cures(run, card, check.origin, prior)])}
    return {}


def _cures(run: Run, card: Card, origin: str, prior: float) -> Iterator[str]:
    if given := [name for name in ("steps", "learning_rate") if getattr(run.config.train, name)]:
        yield f"Training may have failed: remove {' and '.join(f'train.{name}' for name in given)}."
    if card.lineage.get("parent"):
        yield "It was continued from an earlier model: set train.start: fresh."
    if prior:
        yield f"The untrained prior scores {prior:.3f} there: model.kind: prior publishes its forecast at once."
    if card.settings.kind != "auto":
        yield "model.kind: auto starts from that network, and is harder to spoil."
    yield f"If the periods after {origin} say nothing of demand, list them in data.exclude."


def fallback_note(card: Card) -> str | None:
    """What to say of a stored ensemble that fell back on one of its members."""
    check = card.validation
    if not check or not check.leaned_on:
        return None
    ensemble, naive, member = (part["wspl_m5"] for part in (check.ensemble_kpis, check.naive_kpis, check.kpis))
    return (
        f"After {check.origin} the ensemble validated badly, at wspl_m5 {ensemble:.3f} against naive's {naive:.3f}. "
        f"This model uses its member {check.leaned_on!r} alone, which scored {member:.3f}. "
        "Demand may have turned: look at the largest changes before ordering."
    )


def require_finite(run: Run, series: int) -> None:
    problem = f"{series:,} series have non-finite forecasts. Train the model again."
    enforce(run, ["non_finite"], {"non_finite": problem} if series else {})
