"""How the published vintages have done against the actuals that came in since."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

import pandas as pd

from lisa_dist.config import Config
from lisa_dist.errors import last_line
from lisa_dist.lake.incumbent import plans_table
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.tables import DataFile, data_files, open_table
from lisa_dist.periods import Calendar
from lisa_dist.pipeline.engines import pool_for
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring import verdicts
from lisa_dist.scoring.overlaps import Overlaps
from lisa_dist.scoring.pool import Pool
from lisa_dist.scoring.value_added import Share, added
from lisa_dist.scoring.vintages import Scored, score_vintage

SCORED, WATCHED = 12, 3  # of the latest vintages; an older one's drift is no news
SCORES = ["fca", "fcb", "wspl", "coverage_miss", "bias"]
KNOWN_SCORES = ["fca_known", "fcb_known", "wspl_known"]


def to_score(run: Run, panel: Panel, origin: int) -> dict[str, tuple[list[DataFile], Panel, Config, int]]:
    """The arguments of `score_vintage` but for its pool, for the latest vintages that have actuals by that origin."""
    until = min(origin, panel.manifest.last_with_data)
    vintages = Publications(run.workspace).vintages
    past = [(name, files) for name, files in vintages.items() if name < panel.manifest.calendar.label(until)]
    return {name: (files, panel, run.config, until) for name, files in past[-SCORED:]}


def to_compare(run: Run, panel: Panel, origin: int, pool: Pool) -> list[Share]:
    """Of the same vintages, the parts that were changed by hand or by open orders, or that may have a rival plan."""
    published, stored, shares = Publications(run.workspace), open_table(plans_table(run.workspace).place), []
    plans = data_files(stored) if stored and run.config.backtest.incumbent else []
    for name, (files, *_, until) in to_score(run, panel, origin).items():
        tables = [by_unit(published.beside(own, name).files) for own in ("statistical", "unadjusted", "adjustments")]
        period = panel.manifest.calendar.index(datetime.fromisoformat(name))
        files = [file for file in files if plans or file.partition["business_unit"] in tables[0]]
        overlaps = Overlaps(pool, panel, files)
        statistical, unadjusted, rows = ([table.get(unit, []) for unit in overlaps.units] for table in tables)
        beside = overlaps.among("statistical", statistical), overlaps.among("unadjusted", unadjusted), rows
        each = zip(overlaps.panels(), overlaps.batches, *beside, strict=True)
        shares += [Share(own[0], period, until, *own[1:], plans) for own in each]
    return shares


def comparisons(sums: Iterable[pd.DataFrame], calendar: Calendar) -> dict[str, pd.DataFrame]:
    """From the `value_added` of each share."""
    total = added([])
    for part in sums:
        total = added([total, part])
    return {"value_added": verdicts.hands(total), "incumbent": verdicts.against_incumbent(total, calendar)}


def scores(run: Run, scored: Scored) -> dict[str, Any]:
    found = {name: (scored.kpis or {}).get(name) for name in [*SCORES, *KNOWN_SCORES]}
    if scored.steps <= run.config.kpi.lag:  # not yet at the lag that defines them
        found |= dict.fromkeys(["fca", "fcb", "fca_known", "fcb_known"])
    return {"steps_scored": scored.steps, **found}


def drift_warnings(run: Run, scored: dict[str, Scored]) -> list[str]:
    watched = [origin for origin in sorted(scored) if scored[origin].steps][-WATCHED:]
    drifts, warnings = {origin: scored[origin].drift(run.config.gate) for origin in watched}, []
    if biased := [f"{drift['bias']:+.0%} for {origin}" for origin, drift in drifts.items() if "bias" in drift]:
        warnings.append(
            f"Live bias has drifted: against demand, the forecasts were {', '.join(biased)}. "
            "Look for a turn of the market, or a change in the extract."
        )
    if missed := {origin: drift["coverage_miss"] for origin, drift in drifts.items() if "coverage_miss" in drift}:
        points = ", ".join(f"{100 * miss:.0f} points for {origin}" for origin, miss in missed.items())
        warnings.append(
            f"Live coverage has drifted: a percentile missed its share of the actuals by {points}. "
            "Service levels that rest on it may not hold; `lisa backtest` shows which."
        )
    if blind := [origin for origin in sorted(scored)[-WATCHED:] if scored[origin].lacks_levels]:
        warnings.append(
            f"Drift cannot be watched for {', '.join(blind)}. Put 0.5 and at least one more in forecast.quantiles."
        )
    return warnings


def review(run: Run, panel: Panel, origin: int) -> None:
    """For a run's record. A past vintage that cannot be scored must not cost the new one."""
    run.facts["vintages"] = []
    try:
        if calls := to_score(run, panel, origin):
            with run.stage("review") as stage:
                pool = pool_for(run, panel.manifest)
                scored = {name: score_vintage(*call, pool) for name, call in calls.items()}
                stage["rows"] = sum(file.rows for files, *_ in calls.values() for file in files)
            run.facts["vintages"] = [{"origin": name, **scores(run, result)} for name, result in scored.items()]
            for warning in drift_warnings(run, scored):
                run.warn(warning)
    except Exception as error:
        run.warn(f"Past vintages could not be scored ({last_line(error)}); the run goes on.")
