"""`report`, and the forecast page that a refresh ends with."""

import json
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from lisa_dist.errors import LisaError, last_line
from lisa_dist.lake.manifest import MANIFEST_FORMAT
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications
from lisa_dist.lake.tables import data_files, open_table, read_file, require_known_format
from lisa_dist.pipeline.forecast_page import is_large, write_forecast_page
from lisa_dist.pipeline.run import Run
from lisa_dist.reporting.backtest import page as backtest_page
from lisa_dist.reporting.backtest.summary import Summary


def report(run: Run, items: Sequence[str] = (), units: Sequence[str] = ()) -> str:
    """Returns the backtest's page if there is one and no selection is asked for, and else the forecast's."""
    selected, has_backtest = bool(items or units), (run.workspace / "evaluation" / "backtest.json").exists()
    until = run.as_of.isoformat() if run.as_of else None
    origins = [
        origin for origin in Publications(run.workspace).vintages if until is None or origin[: len(until)] <= until
    ]
    if not origins and (selected or not has_backtest):
        cure = "Run `lisa run` first." if selected else "Run `lisa backtest` first, or `lisa run`."
        raise LisaError(f"There are no forecasts{f' up to {until}' if until else ''} in {run.workspace}. {cure}")
    if selected or not has_backtest:
        return write_forecast_page(run, Panel.open(run.workspace), origins[-1], items, units)
    report = _write_backtest_page(run)
    try:
        if origins:
            write_forecast_page(run, Panel.open(run.workspace), origins[-1])
    except LisaError as error:
        run.console.note(f"There is no forecast page. {error}")
    return report


def after_refresh(run: Run, panel: Panel, origin: str) -> None:
    """The vintage is published by now, and a page that fails must not make the refresh look lost."""
    if run.ray_on_spark and is_large(Publications(run.workspace).vintages[origin]):
        # Ray has had to stop, and the driver would be slow.
        run.written.append(("forecast page", "`lisa report` writes it"))
        return
    try:
        with run.stage("page"):
            write_forecast_page(run, panel, origin, on_ray=True)
    except Exception as error:
        run.warn(f"The forecast page could not be written ({last_line(error)}). `lisa report` tries again.")


def _write_backtest_page(run: Run) -> str:
    place = run.workspace / "evaluation" / "backtest.json"
    stored = json.loads(place.read())
    require_known_format(stored["format_version"], str(place), MANIFEST_FORMAT)
    summary = Summary.model_validate(stored)
    replays = None if summary.replays_version is None else _whole(run, "replays", summary.replays_version)
    page = run.workspace / "reports" / f"backtest-{summary.manifest.calendar.label(summary.origins[-1])[:13]}.html"
    page.write(backtest_page.render(summary, _whole(run, "metrics", summary.metrics_version), replays).encode())
    run.written.append(("report", str(page)))
    return str(page)


def _whole(run: Run, name: str, version: int) -> pd.DataFrame:
    if (table := open_table(run.workspace / name, version)) is None:
        raise LisaError(f"{run.workspace / name} is gone. Run `lisa backtest` again.")
    return pa.concat_tables(read_file(run.workspace / name, file) for file in data_files(table)).to_pandas()
