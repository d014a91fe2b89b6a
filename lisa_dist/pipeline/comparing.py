"""The checks that know last month: of the extract before training, and of the plan before its commit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from lisa_dist.changes import history, plans, summary
from lisa_dist.changes.checks import extract as extract_checks
from lisa_dist.changes.checks import plan as plan_checks
from lisa_dist.changes.extracts import Extract
from lisa_dist.changes.findings import HISTORY_CHECKS, PLAN_CHECKS, Findings
from lisa_dist.changes.labels import describe, unit_column
from lisa_dist.errors import SHOWN, Damaged, LisaError, listed
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.pipeline import gate
from lisa_dist.pipeline.baselines import Baseline, baselines, identities
from lisa_dist.pipeline.engines import pool_for
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.pool import Pool

Choices = Sequence[Sequence[Baseline]]


def check_extract(run: Run, panel: Panel, origin: int, units: Sequence[str] = ()) -> None:
    manifest = panel.manifest
    if not (choices := baselines(Publications(run.workspace), manifest, origin, units)):
        return _enforce(run, HISTORY_CHECKS, None)
    same = [own for own in choices[-1] if own.period(manifest) == origin and own.is_from(panel)]
    published = identities(manifest, (unit for own in same for unit in own.stored))
    if published >= identities(manifest, units or manifest.units):  # this very extract has been accepted
        return _enforce(run, HISTORY_CHECKS, Findings())
    with run.stage("compare") as stage:
        labels, stage["rows"] = {name: len(own) for name, own in panel.distinct_labels().items()}, manifest.series
        # Training workers that were started ahead, for a panel of modest size, hold every CPU.
        pool = Pool() if run.workers else pool_for(run, manifest)
        found = compare_extract(run, Extract.of(panel, origin), choices, labels, pool, units)
        return _enforce(run, HISTORY_CHECKS, found)


def compare_extract(
    run: Run, now: Extract, choices: Choices, labels: Mapping[str, int], pool: Pool, units: Sequence[str] = ()
) -> Findings | None:
    """It leaves out what other checks say: a unit that is gone, and a last period that is incomplete."""
    manifest = now.manifest
    deals = by_hand.deals if (by_hand := run.adjustments.get((manifest.build, now.origin))) else None
    incomplete = now.origin == manifest.origin and bool(gate.last_period_problems(run, manifest, units))

    def against(group: Sequence[Baseline]) -> Findings:
        found = Findings()
        for own in group:
            # A deal that was announced is no surge. Earlier ones stay in, as they are in the earlier extract.
            new = deals.items[deals.items["t"] > own.period(manifest) - manifest.first] if deals else None
            plain = replace(now, deals=new)
            comparison = history.Comparison(plain, own.extract(manifest), run.config.gate, own.units, incomplete)
            parts = pool.results(history.examine, [(comparison, part) for part in comparison.slices(labels)])
            found.absorb(extract_checks.judge(history.Changes(comparison, parts)))
        return found

    return _mildest(run, "extract", choices, against)


def check_plan(run: Run, panel: Panel, rows: plans.Rows, units: Sequence[str]) -> None:
    """Also sums the plan up, for the run's record and its last lines."""
    manifest, label = panel.manifest, panel.manifest.calendar.label(rows.origin)
    if manifest.data.deliveries:
        return _enforce(run, PLAN_CHECKS, None)
    choices, pool = baselines(Publications(run.workspace), manifest, rows.origin, units), pool_for(run, manifest)
    networks = run.config.network_keys if run.config.shares_stock else None
    alone, summaries = plans.PlanComparison(rows, Extract.of(panel, rows.origin), network_keys=networks), []

    def against(group: Sequence[Baseline]) -> Findings:
        comparisons = [_beside(alone, own) for own in group]
        calls = [(own, part) for own, old in zip(comparisons, group, strict=True) for part in own.slices(old.units)]
        tallies = plans.merged(pool.results(plans.examine, calls))
        summaries.append(summary.summarise(tallies, run.config, label, group[0].origin, comparisons[0].shared))
        return plan_checks.judge(tallies, run.config, group[0].origin, manifest.findings.whole_numbers)

    with run.stage("plan") as stage:
        found, stage["rows"] = _mildest(run, "plan", choices, against), sum(file.rows for file in rows.forecasts)
        if not summaries:
            calls = [(alone, part) for part in alone.slices(identities(manifest, units or manifest.units))]
            tallies = plans.merged(pool.results(plans.examine, calls))
            summaries.append(summary.summarise(tallies, run.config, label, None, 0))
        run.facts["plan"] = summaries[0]
        # An extract that was accepted explains its plan, and a first vintage may be tried with any settings.
        if found and (run.facts.get("overridden", {}).keys() & gate.OF_THE_EXTRACT or choices[0][0].origin == label):
            found = Findings({}, [*found.problems.values(), *found.warnings])
        _enforce(run, PLAN_CHECKS, found)
        compared = (summaries[0]["periods_compared"], (summaries[0]["orders"] or {}).get("before") is not None)
        idle = [name for name, done in zip(PLAN_CHECKS, compared, strict=True) if not done]
        _enforce(run, [name for name in idle if run.facts["gate"][name]["verdict"] == "passed"], None)
    part = f" for {', '.join(map(repr, units))}" * bool(units)
    run.closing = {f"The plan from {label}{part}": [*summary.lines(summaries[0], run.config)]}
    return None


def _beside(alone: plans.PlanComparison, baseline: Baseline) -> plans.PlanComparison:
    then = baseline.rows(alone.extract.manifest)
    try:
        extract = baseline.extract(alone.extract.manifest)
    except Damaged:  # it only prices the items that are gone
        extract = None
    shared = min(alone.now.horizon, then.horizon - (alone.now.origin - then.origin))
    return replace(alone, then=then, extract_then=extract, shared=max(shared, 0))


def _mildest(
    run: Run, what: str, choices: Choices, against: Callable[[Sequence[Baseline]], Findings]
) -> Findings | None:
    """What agrees with the vintage that it replaces was accepted once. None if nothing could be compared."""
    first = None
    for group in choices:
        try:
            found = against(group)
        except Damaged as error:
            run.warn(
                f"The {what} could not be compared with the vintage {group[0].origin}, and the run goes on. {error}"
            )
            continue
        if not found.problems:
            return found
        first = first or found
    return first


def _enforce(run: Run, checks: Sequence[str], found: Findings | None) -> None:
    if found is None:
        run.facts["gate"] |= {name: {"verdict": "skipped", "reason": None} for name in checks}
        return
    for warning in found.warnings:
        run.warn(warning)
    gate.enforce(run, checks, found.problems)


def require_same_items(run: Run, panel: Panel, origin: int, units: Sequence[str]) -> None:
    """Scoring some units alone would publish twice an item that has come from another, and drop one that has left."""
    manifest, published = panel.manifest, Publications(run.workspace)
    label, data, extract = manifest.calendar.label(origin), manifest.data, Extract.of(panel, origin)
    stored = by_unit(published.vintages.get(label, []))
    if all(published.note(label, unit).get("panel_version") == panel.version for unit in stored):
        return
    rows = plans.Rows(origin, {"forecasts": run.workspace / "forecasts"}, published.vintages[label])
    slices = plans.PlanComparison(rows, extract).slices(identities(manifest, [*manifest.units, *stored]))
    calls = [(extract, rows, units, part) for part in slices]
    moved = pd.concat(pool_for(run, manifest).results(plans.moved_items, calls))
    if len(moved):
        keys = tuple(data.keys)
        cases = (
            f"{describe(keys, [*item[[*keys]]])}, from {left!r} to {item[unit_column(data)]!r}"
            for left, item in moved[:SHOWN].iterrows()
        )
        raise LisaError(
            f"Since the vintage {label} was published, items have changed their business unit: "
            f"{listed(cases, len(moved))}. They would be in it twice, or not at all. Score without --unit."
        )
