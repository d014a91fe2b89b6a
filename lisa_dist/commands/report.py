"""`report`, and the forecast page that a refresh ends with."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.config.data import Data
from lisa_dist.copula.model import Copula
from lisa_dist.data.shard import UNIT
from lisa_dist.errors import LisaError, last_line
from lisa_dist.lake.manifest import MANIFEST_FORMAT
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.renaming import unit_today
from lisa_dist.lake.schemas import key_columns, order_columns, quantile_column, quantile_level
from lisa_dist.lake.tables import DataFile, data_files, filled, is_quantile, open_table, read_file, require_known_format
from lisa_dist.pipeline import live
from lisa_dist.pipeline.published import name_for, of_units, orders_beside
from lisa_dist.pipeline.run import Run
from lisa_dist.reporting import page as backtest_page
from lisa_dist.reporting.forecast import page as forecast_page
from lisa_dist.reporting.forecast.digest import Digest, digest
from lisa_dist.reporting.forecast.vintage import Files, Request
from lisa_dist.reporting.summary import Summary
from lisa_dist.reporting.value_added import Section, sections
from lisa_dist.scoring.value_added import value_added
from lisa_dist.scoring.vintages import in_batches

MOST_PAST, ROWS_FOR_THE_DRIVER = 400, 2_000_000
T = TypeVar("T")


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
    if run.ray_on_spark and _is_large(Publications(run.workspace).vintages[origin]):
        # Ray has had to stop, and the driver would be slow.
        run.written.append(("forecast page", "`lisa report` writes it"))
        return
    try:
        with run.stage("page"):
            write_forecast_page(run, panel, origin, on_ray=True)
    except Exception as error:
        run.warn(f"The forecast page could not be written ({last_line(error)}). `lisa report` tries again.")


def write_forecast_page(
    run: Run, panel: Panel, origin: str, items: Sequence[str] = (), units: Sequence[str] = (), on_ray: bool = False
) -> str:
    vintages = (published := Publications(run.workspace)).vintages
    files = by_unit(of_units(vintages[origin], units, origin))
    earlier = {unit: _previous(vintages, origin, panel.manifest.data, unit) for unit in files}
    orders = by_unit(orders_beside(run, published, origin, units))
    request, models = _request(run, panel, origin, [own[0] for own in files.values()], items)
    shared = []
    if orders and (keys := _stock_keys(run, panel, next(iter(orders.values()))[0])) != panel.manifest.data.keys:
        request, shared = replace(request, stock_keys=keys), published.beside("orders", origin).files
    calls = [
        (request, Files(batch, earlier[unit], shared or orders.get(unit, [])))
        for unit, own in files.items()
        for batch in in_batches(own)
    ]
    whole, on_ray = Digest(), on_ray and _is_large(vintages[origin])
    for part in _results(run, digest, calls, on_ray):
        whole.absorb(part, request.most)
    if not whole.items:
        asked = f"has all the words of {' or '.join(map(repr, items))} in its keys" if items else "is in the panel"
        raise LisaError(f"No item of the vintage {origin} {asked}. `lisa export` lists its items.")
    before = max((earlier[unit][0].partition["origin"] for unit in files if earlier[unit]), default=None)
    about = forecast_page.About(
        models=models,
        previous=None if before is None else panel.manifest.calendar.index(datetime.fromisoformat(before)),
        has_orders=bool(orders),
        exact_bands=_exact_bands(published, request, origin),
        selection=" in ".join(" or ".join(map(repr, names)) for names in (items, units) if names),
        comparisons=[] if items or units else _comparisons(run, panel, request.origin, on_ray),
    )
    page = run.workspace / "reports" / f"forecast-{origin[:13]}{name_for(units)}{name_for(items, 'item')}.html"
    page.write(forecast_page.render(whole, request, about).encode())
    run.written.append(("forecast page", str(page)))
    return str(page)


def _stock_keys(run: Run, panel: Panel, orders: DataFile) -> list[str]:
    columns = order_columns(panel.manifest.data.keys)
    held = filled(read_file(run.workspace / "orders", orders), columns.values())
    return [key for key, name in columns.items() if name in held]


def _previous(vintages: Mapping[str, Sequence[DataFile]], origin: str, data: Data, unit: str) -> list[DataFile]:
    """Of the last vintage before that has the unit, under any name."""
    for files in (by_unit(vintages[name]) for name in reversed([*vintages]) if name < origin):
        if own := [name for name in files if unit_today(data, name) == unit_today(data, unit)]:
            return [file for name in own for file in files[name]]
    return []


def _is_large(files: Sequence[DataFile]) -> bool:
    return sum(file.rows for file in files) > ROWS_FOR_THE_DRIVER


def _comparisons(run: Run, panel: Panel, origin: int, on_ray: bool) -> list[Section]:
    """Of the earlier vintages, so that trouble with one of them does not cost the page."""
    try:
        sums = _results(run, value_added, [(share,) for share in live.to_compare(run, panel, origin)], on_ray)
        return sections(live.comparisons(sums, panel.manifest.calendar), priced=panel.manifest.data.price is not None)
    except LisaError as error:
        run.console.note(f"The page does not say how earlier vintages did. {error}")
        return []


def _results(run: Run, work: Callable[..., T], calls: Sequence[tuple[Any, ...]], on_ray: bool) -> Iterable[T]:
    if not on_ray:
        return (work(*call) for call in calls)
    from lisa_dist.cluster.scoring import Pool

    return (part for _, part in Pool(run.console.line).run(work, calls))


def _request(
    run: Run, panel: Panel, origin: str, firsts: Sequence[DataFile], items: Sequence[str]
) -> tuple[Request, list[str]]:
    """From one file of each business unit, since units that were scored apart may differ. Also names their models."""
    place, manifest = run.workspace / "forecasts", panel.manifest
    steps, models = 0, set[str]()
    for file in firsts:
        rows = read_file(place, file, ["step", "model_id"])
        steps, models = max(steps, pc.max(rows["step"]).as_py()), models | {rows["model_id"][0].as_py()}
    rows = read_file(place, min(firsts, key=lambda file: file.rows))
    if not set(key_columns(manifest.data.keys)) <= set(rows.column_names):
        raise LisaError("The panel has other keys than the forecasts. Run `lisa run` again.")
    held = [quantile_level(name) for name in rows.column_names if is_quantile(name) and not rows[name].null_count]
    period, store = manifest.calendar.index(datetime.fromisoformat(origin)), ModelStore(run.workspace)
    past = max(1, min(max(run.config.context, 2 * steps), MOST_PAST, period - manifest.first + 1))
    dependence = store.card(max(models)).dependence if max(models) in store.ids() else Copula()
    most = forecast_page.most_items(past, steps)
    return Request(run.workspace, panel, period, steps, past, _bands(held), dependence, most, items), sorted(models)


def _bands(levels: Sequence[float]) -> list[float]:
    """The nearest to p10, p30, p70 and p90, as far as there are such."""
    lower, upper = [level for level in levels if level < 0.5], [level for level in levels if level >= 0.5]
    lower, upper = (lower, upper) if lower else (upper[:1], upper[1:])
    if not upper or not lower:
        return []
    aims = ((lower, 0.1), (lower, 0.3), (upper, 0.7), (upper, 0.9))
    nearest = [min(own, key=lambda level: abs(level - aim)) for own, aim in aims]
    return nearest if len(set(nearest)) == 4 else [nearest[0], nearest[-1]]


def _exact_bands(published: Publications, request: Request, origin: str) -> dict[str, np.ndarray]:
    """From the roll-up by business unit, for those that have not been scored again since."""
    place, found = published.workspace / "rollups", dict[str, np.ndarray]()
    columns = [*map(quantile_column, request.levels)]
    for file in published.beside("rollups", origin).files if columns else []:
        if UNIT not in read_file(place, file, ["rollup"])["rollup"].unique().to_pylist():
            continue
        rows = read_file(place, file).filter(pc.field("rollup") == UNIT)
        frame = rows.to_pandas().assign(unit=lambda frame: [labels[0][1] for labels in frame["labels"]])
        for unit, own in frame.sort_values("step").groupby("unit") if set(columns) <= set(frame) else ():
            found |= (
                {unit: own[columns].to_numpy()}
                if len(own) == request.steps and published.is_whole(origin, unit)
                else {}
            )
    return found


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
