"""Gathers a vintage for its page, a few files at a time: on Ray if it is large and a refresh has Ray running."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pyarrow.compute as pc

from lisa_dist.copula.model import Copula
from lisa_dist.errors import LisaError
from lisa_dist.explaining.orders import stock_keys
from lisa_dist.explaining.published import Published
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.schemas import key_columns, quantile_level
from lisa_dist.lake.tables import DataFile, is_quantile, read_file
from lisa_dist.models.registry import draws_paths
from lisa_dist.periods import PER_YEAR
from lisa_dist.pipeline import live
from lisa_dist.pipeline.engines import ray_pool
from lisa_dist.pipeline.published import LATEST, name_for, of_units, orders_beside
from lisa_dist.pipeline.run import Run
from lisa_dist.reporting.forecast import page, planners, shelves, totals
from lisa_dist.reporting.forecast.details import Details, details, most_explained
from lisa_dist.reporting.forecast.digest import Digest, digest, most_items
from lisa_dist.reporting.forecast.ranking import Rows
from lisa_dist.reporting.forecast.request import Request
from lisa_dist.reporting.forecast.vintage import Files
from lisa_dist.reporting.value_added import Section, sections
from lisa_dist.scoring.overlaps import ROWS_AT_ONCE, Overlaps
from lisa_dist.scoring.pool import Pool
from lisa_dist.scoring.value_added import value_added

MOST_PAST, ROWS_FOR_THE_DRIVER, SCHEDULED_CELLS = 400, 2_000_000, 100_000


def is_large(files: Sequence[DataFile]) -> bool:
    return sum(file.rows for file in files) > ROWS_FOR_THE_DRIVER


def write_forecast_page(
    run: Run, panel: Panel, origin: str, items: Sequence[str] = (), units: Sequence[str] = (), on_ray: bool = False
) -> str:
    """The whole page of the latest vintage is also written under a name that stays, for bookmarks."""
    published = Publications(run.workspace)
    several = sum(file.rows for file in published.vintages[origin]) > ROWS_AT_ONCE
    pool = ray_pool(run) if on_ray and several and not run.ray_on_spark else Pool()
    content = page.render(_gathered(run, pool, published, panel, origin, items, units)).encode()
    place = run.workspace / "reports" / f"forecast-{origin[:13]}{name_for(units)}{name_for(items, 'item')}.html"
    place.write(content)
    if not items and not units and origin == max(published.vintages):
        (place.parent / LATEST).write(content)
    run.written.append(("forecast page", str(place)))
    return str(place)


def _gathered(
    run: Run, pool: Pool, published: Publications, panel: Panel, origin: str, items: Sequence[str], units: Sequence[str]
) -> page.Gathered:
    data, calendar = panel.manifest.data, panel.manifest.calendar
    files = by_unit(of_units(published.vintages[origin], units, origin))
    records = {run.id: run.stored_settings}
    vintage = Published(published, origin, list(files), data, records)
    before = {unit: replace(vintage, units=[unit]).before() for unit in files}
    earlier = {unit: [file for own in before[unit] for file in own.of_units("forecasts")] for unit in files}
    last_origins = {unit: own[0].origin for unit, own in before.items() if own}
    stored = totals.Stored({}, {}) if items else totals.Stored.read(published, origin, data, units)
    what_ifs = planners.what_ifs(published, origin, data)
    if len(what_ifs) > planners.MOST_WHAT_IFS:
        run.console.note(f"The page shows the latest {planners.MOST_WHAT_IFS} of {len(what_ifs)} what-ifs.")
        what_ifs = what_ifs[: planners.MOST_WHAT_IFS]
    request, models = _request(run, panel, origin, [min(own, key=lambda file: file.rows) for own in files.values()])
    store = ModelStore(run.workspace)
    card = store.card(max(models)) if max(models) in store else None
    rollups = dict.fromkeys([(), (data.business_unit,) if data.business_unit else (), *stored.columns])
    request = replace(
        request,
        wanted=items,
        records=records,
        rollups=[own for own in rollups if set(own) <= set(request.columns)],
        stock_keys=stock_keys(vintage),
        draws_paths=card is not None and draws_paths(card.settings.kind),
    )
    overlaps = Overlaps(pool, panel, [file for own in files.values() for file in own])
    beside = [("forecasts", earlier), ("statistical", by_unit(vintage.files("statistical")))]
    beside += [("what_ifs", by_unit(own.files)) for own in what_ifs]
    near = (overlaps.among(table, [own.get(unit, []) for unit in overlaps.units]) for table, own in beside)
    calls = [
        (replace(request, panel=own), Files(batch, previous, statistical, tried))
        for own, batch, previous, statistical, *tried in zip(overlaps.panels(), overlaps.batches, *near, strict=True)
    ]
    whole = Digest()
    for _, part in pool.run(digest, calls):
        whole.absorb(part, most_items(request))
    if not whole.items:
        asked = f"has all the words of {' or '.join(map(repr, items))} in its keys" if items else "is in the panel"
        raise LisaError(f"No item of the vintage {origin} {asked}. `lisa export` lists its items.")

    last = max(last_origins.values(), default=None)
    scenarios = vintage.settings.get("scenarios", {})
    listed = {file.partition["business_unit"] for file in orders_beside(run, published, origin, units)}
    found = _shelves(pool, request, by_unit(vintage.files("orders")), whole.items, () if items else listed)
    return page.Gathered(
        request=request,
        digest=whole,
        details=_details(pool, request, whole.items, vintage, last_origins),
        shelves=found,
        stored=stored,
        adjustments=planners.adjustments(published, origin, data, calendar, units),
        what_ifs=[planners.differences(published, own, units) for own in what_ifs],
        comparisons=[] if items or units else _comparisons(run, pool, panel, request.origin),
        models=models,
        dependence=card.dependence if card else Copula(),
        previous=None if last is None else calendar.index(datetime.fromisoformat(last)),
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        year_starts=scenarios.get("year_starts", run.config.scenarios.year_starts),
        selection=" in ".join(" or ".join(map(repr, names)) for names in (items, units) if names),
    )


def _request(run: Run, panel: Panel, origin: str, firsts: Sequence[DataFile]) -> tuple[Request, list[str]]:
    """From one file of each business unit, since units that were scored apart may differ. Also names their models."""
    place, manifest = run.workspace / "forecasts", panel.manifest
    horizons, models, held = [], set[str](), list[set[str]]()
    for file in firsts:
        rows = read_file(place, file)
        horizons.append(pc.max(rows["step"]).as_py())
        models.add(rows["model_id"][0].as_py())
        held.append({name for name in rows.column_names if not rows[name].null_count})
    if not set(key_columns(manifest.data.keys)) <= (columns := set.intersection(*held)):
        raise LisaError("The panel has other keys than the forecasts. Run `lisa run` again.")
    steps, levels = max(horizons), sorted(quantile_level(name) for name in columns if is_quantile(name))
    period = manifest.calendar.index(datetime.fromisoformat(origin))
    past = max(2 * steps, min(2 * PER_YEAR[manifest.calendar.freq], 56))  # two years, a year of weeks, or eight weeks
    past = max(1, min(past, MOST_PAST, period - manifest.first + 1))
    return Request(run.workspace, panel, period, steps, min(horizons), past, levels), sorted(models)


def _by_unit(units: np.ndarray) -> list[tuple[str, np.ndarray]]:
    return [(unit, np.flatnonzero(units == unit)) for unit in sorted(set(units))]


def _details(
    pool: Pool, request: Request, items: Rows, vintage: Published, last_origins: Mapping[str, str]
) -> list[Details]:
    """In the driver, units with the same two vintages are explained together: each call costs over a second."""
    units, alike = items["unit"][: most_explained(request)], dict[object, list[str]]()
    for together in replace(vintage, units=sorted(set(units))).by_commit():
        for unit in together.units:
            alike.setdefault(unit if pool.size() > 1 else (together.units[0], last_origins.get(unit)), []).append(unit)
    parts = [(own, np.flatnonzero(np.isin(units, own))) for own in alike.values()]
    calls = [(request, own, items["labels"][rows, : len(request.data.keys)]) for own, rows in parts]
    return [replace(own, rows=parts[at][1][own.rows]) for at, own in enumerate(pool.results(details, calls))]


def _shelves(
    pool: Pool, request: Request, files: Mapping[str, list[DataFile]], items: Rows, units: Iterable[str]
) -> shelves.Shelves:
    """Those of the items, wherever they are listed, and the first of the others in these units; and some schedules."""
    found, wanted = shelves.Shelves(), request.shelf_ids(items["labels"])
    for _, part in pool.run(
        shelves.find_shelves, [(request, own, wanted, unit in units) for unit, own in files.items()]
    ):
        found.absorb(part, shelves.spare(request))
    if not found.rows or not len(ids := found.rows["id"]):
        return shelves.Shelves()
    scheduled = np.isin(ids, wanted[: most_explained(request)]) | (
        np.arange(len(ids)) < SCHEDULED_CELLS // request.steps
    )
    parts = [(unit, rows[np.argsort(~scheduled[rows], kind="stable")]) for unit, rows in _by_unit(found.rows["unit"])]
    calls = [(request, unit, found.rows["stored"][rows], int(scheduled[rows].sum())) for unit, rows in parts]
    found.rows |= {name: np.empty(len(ids), object) for name in ("sentences", "parts")}
    schedules = []
    for at, told in pool.run(shelves.explain_shelves, calls):
        rows = parts[at][1]
        found.rows["sentences"][rows], found.rows["parts"][rows] = told["sentences"], told["parts"]
        schedules.append((rows[scheduled[rows]], told["schedule"]))
    rows, values = map(np.concatenate, zip(*schedules, strict=True))
    return replace(found, schedules=(rows, values))


def _comparisons(run: Run, pool: Pool, panel: Panel, origin: int) -> list[Section]:
    """Of the earlier vintages, so that trouble with one of them does not cost the page."""
    try:
        sums = pool.run(value_added, [(share,) for share in live.to_compare(run, panel, origin, pool)])
        tables = live.comparisons((own for _, own in sums), panel.manifest.calendar)
        return sections(tables, priced=panel.manifest.data.price is not None)
    except LisaError as error:
        run.console.note(f"The page does not say how earlier vintages did. {error}")
        return []
