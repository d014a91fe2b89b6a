"""Reads the incumbent's plans while Spark is up: for a backtest, and for `status` to compare with later."""

from __future__ import annotations

from datetime import datetime
from typing import TYPE_CHECKING

from lisa_dist.errors import LisaError, last_line
from lisa_dist.lake.incumbent import plans_table
from lisa_dist.lake.ownership import require_own_tables
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications
from lisa_dist.lake.schemas import COVARIATES
from lisa_dist.lake.tables import DataFile, Table, data_files, open_table
from lisa_dist.pipeline.live import SCORED
from lisa_dist.pipeline.run import Run

if TYPE_CHECKING:
    from lisa_dist.panel.incumbent import Ages

UNDATED = (
    "The incumbent's plan has no dates, so it serves every origin and may have been made with hindsight. "
    "backtest.incumbent.origin names the column that says when it was made."
)


def plans_for_backtest(run: Run, panel: Panel, origins: list[int], lead_in: int) -> tuple[list[DataFile], list[str]]:
    """Their files, and what to say of their age."""
    from lisa_dist.panel.incumbent import Plans

    run.release_spark_workers()
    table, plans = Table(panel.folder / "incumbent", COVARIATES), Plans(run.spark, run.config, panel)
    require_own_tables([table.place])
    # A replay orders in every period, by the forecast that stood then.
    later = range(-lead_in, run.config.backtest.horizon if run.config.inventory else 1)
    frame = plans.for_backtest(sorted({origin + step for origin in origins for step in later}))
    stored = open_table(table.place, run.spark_committer.overwrite(table, frame, run.trace))
    dating = _dating(plans.ages(origins)) if plans.source.origin else [UNDATED]
    if not stored or not any(file.rows for file in data_files(stored)):
        first = panel.manifest.calendar.label(origins[0])
        problem = f"backtest.incumbent has no forecast for the periods after {first}. Check its dates."
        raise LisaError(" ".join([problem, *dating[1:]]))
    return data_files(stored), dating


def _dating(ages: Ages) -> list[str]:
    if ages.typical is None:
        said = ["None of the incumbent's plans was made in time for these origins."]
    else:
        days, side = round(abs(ages.typical), 1), "before" if ages.typical > 0 else "after"
        when = f"{days:g} day{'s' * (days != 1)} {side}"
        said = [f"The incumbent's median plan was made {when} the start of the first period forecast."]
    if ages.just_after > 0.5:
        said.append(
            f"{ages.just_after:.0%} of its plans are dated just after an origin and do not count for it, which "
            f"flatters the model. If they rest on the same actuals, set backtest.incumbent.offset: {ages.offset}."
        )
    return said


def keep_plans(run: Run, panel: Panel) -> None:
    """After a refresh's panel is built. The plans serve only a comparison, so their trouble stops nothing."""
    if run.config.backtest.incumbent:
        try:
            with run.stage("incumbent"):
                _keep_plans(run, panel)
        except Exception as error:
            cause = str(error) if isinstance(error, LisaError) else f"{last_line(error)}."
            run.warn(f"The incumbent's plan was not stored, and the run goes on. {cause}")


def _keep_plans(run: Run, panel: Panel) -> None:
    from lisa_dist.panel.incumbent import Plans

    plans, table = Plans(run.spark, run.config, panel), plans_table(run.workspace)
    calendar, origin = panel.manifest.calendar, panel.manifest.origin
    published = [calendar.index(datetime.fromisoformat(name)) for name in Publications(run.workspace).vintages]
    is_past = origin < max(published, default=origin) or (run.as_of and origin + 1 < calendar.index(datetime.now()))
    if is_past and not plans.source.origin:
        run.console.note("The incumbent's plan has no dates, so it is not stored for an origin in the past.")
        return
    require_own_tables([table.place])
    stored = data_files(before) if (before := open_table(table.place)) else []
    origins = sorted({*published[-SCORED:], origin}) if plans.source.origin else [origin]
    version = run.spark_committer.overwrite(table, plans.added_to(stored, origins), run.trace)
    run.written.append((f"the incumbent's plans, version {version}", str(table.place)))
