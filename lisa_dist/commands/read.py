"""`read`: a table of the workspace as a data frame. It starts no engine."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import date, datetime
from operator import itemgetter

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.errors import LisaError, some, suggestion
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.schemas import EVALUATION_TABLES, VINTAGE_TABLES, WHAT_IF_TABLES, order_keys
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import conformed, filled, read_file
from lisa_dist.names import plain
from lisa_dist.pipeline.published import BY_SHELF, Files, Stored, has_labels, in_order, lacking, of_one_run

TABLES = (*VINTAGE_TABLES, *WHAT_IF_TABLES, *EVALUATION_TABLES, "rejects", "panel")
Getter = Callable[[pa.Table], pa.ChunkedArray]


def read(
    workspace: Place,
    name: str,
    origin: str | date | None,
    units: Sequence[str],
    keys: Mapping[str, object],
    scenarios: Sequence[str] = (),
) -> pd.DataFrame:
    if name not in TABLES:
        raise LisaError(f"There is no table {name!r}. {suggestion(str(name), TABLES)}")
    if not isinstance(keys, Mapping):
        raise LisaError("`keys` takes a mapping from a key's name to its values, such as {'article': ['0042']}.")
    published = Publications(workspace) if name in VINTAGE_TABLES else None  # first, as it is committed last
    if (stored := Stored.open(workspace, name)) is None:
        there = [other for other in TABLES if (workspace / other / "_delta_log").exists()]
        cure = f"It has {some(there)}." if there else "Check the path, or run `lisa run` first."
        raise LisaError(f"The workspace {workspace} has no table {name!r}. {cure}")
    stored = stored.of_scenarios(scenarios)
    schema, files = stored.schema, stored.files
    if origin not in (None, "all") and "origin" not in schema.names:
        raise LisaError(f"The table {name!r} has no origins. Leave `origin` out.")
    if units and "business_unit" not in schema.names:
        raise LisaError(f"The table {name!r} is not divided by business unit. Leave `units` out.")
    wanted = {"business_unit": _texts(units)} if units else {}
    if published:
        files = _published(published, name, origin, wanted.get("business_unit", ()))
    elif name in WHAT_IF_TABLES and origin != "all" and files:
        files = stored.of_origin(_chosen(origin, stored.origins, name) if origin else stored.origins[-1]).files
    elif origin not in (None, "all"):
        present = {text for own in files for text in read_file(*own, ["origin"])["origin"].to_pylist()}
        wanted["origin"] = {_chosen(origin, present - {None}, name)}
    files = [
        (place, file)
        for place, file in files
        if all(plain(file.partition[column]) in wanted[column] for column in {*wanted} & {*file.partition})
    ]
    own_keys = [key for key in order_keys(published.keys) if key in schema.names] if published else []
    own_keys = own_keys if name in BY_SHELF else stored.keys
    panel_keys = Panel.open(workspace, stored.version).manifest.data.keys if name == "panel" else []
    tests: list[tuple[Getter, set[str]]] = [(itemgetter(column), texts) for column, texts in wanted.items()]
    tests += [(_key(key, stored, own_keys, panel_keys), _texts(values)) for key, values in keys.items()]
    parts = [_matching(conformed(read_file(*own), schema), tests) for own in files]
    rows = pa.concat_tables([schema.empty_table(), *parts])
    if name in BY_SHELF and len(rows):  # other vintages' stock may be held by other keys
        rows = rows.drop_columns([key for key in own_keys if key not in filled(rows, own_keys)])
    if name == "rollups":  # each keeps its stored order, as it has since the first release
        rows = rows.sort_by([("origin", "ascending"), ("rollup", "ascending")])
    else:
        rows = in_order(rows, name, own_keys, stored.scenario)
    return rows.to_pandas(date_as_object=False, coerce_temporal_nanoseconds=True, maps_as_pydicts="lossy")


def _published(published: Publications, name: str, origin: str | date | None, units: Collection[str]) -> Files:
    """The latest is that of the forecasts, so that last month's orders never pass for this month's."""
    if origin == "all":
        return [file for own in published.vintages for file in _of_one_run(published, name, own)]
    if not (vintages := published.vintages):
        raise LisaError(f"There are no forecasts in {published.workspace}. Run `lisa run` first.")
    chosen = max(vintages) if origin is None else _chosen(origin, vintages, "forecasts")
    for unit in set(units) - set(map(plain, present := by_unit(vintages[chosen]))):
        raise LisaError(f"The vintage {chosen} has no business unit {unit!r}. {suggestion(unit, present)}")
    if not units and (note := lacking(published, chosen)):
        _warn(note)
    if not (own := _of_one_run(published, name, chosen)):
        raise LisaError(f"The vintage {chosen} has no {name}. Score again with settings that write them.")
    return own


def _of_one_run(published: Publications, name: str, origin: str) -> Files:
    files, notes = of_one_run(published, name, origin)
    for note in notes:
        _warn(note)
    return files


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=6)


def _chosen(origin: str | date | None, origins: Collection[str], name: str) -> str:
    try:
        moment = pd.Timestamp(origin).tz_localize(None)
    except (TypeError, ValueError):
        raise LisaError(f"origin is {origin!r}. Give a date such as '2024-01-01', or 'all'.") from None
    for known in origins:
        if datetime.fromisoformat(known) == moment:
            return known
    raise LisaError(f"The {name} have no origin {origin}. The latest are {some(sorted(origins, reverse=True), 6)}.")


def _key(key: str, stored: Stored, columns: Sequence[str], panel_keys: Sequence[str]) -> Getter:
    if has_labels(stored.schema):
        return lambda rows: pc.map_lookup(rows["labels"], key, "first")
    if key in panel_keys:
        return lambda rows: pc.list_element(rows["keys"], panel_keys.index(key))
    for column in (f"key_{key}", key):  # a key that is named like a column of ours has `key_` in front
        if column in columns:
            return itemgetter(column)
    cure = suggestion(key, known) if (known := [*panel_keys, *columns]) else "It has none."
    raise LisaError(f"The table {stored.name!r} has no key {key!r}. {cure}")


def _texts(values: object) -> set[str]:
    """Keys are text, in which 42 and 42.0 are one."""
    several = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return {plain(str(int(own) if isinstance(own, float) and own.is_integer() else own)) for own in several}


def _matching(rows: pa.Table, tests: Sequence[tuple[Getter, set[str]]]) -> pa.Table:
    for getter, texts in tests:
        column = getter(rows)
        found = [text for text in column.unique().drop_null().to_pylist() if plain(text) in texts]
        rows = rows.filter(pc.is_in(column, pa.array(found, pa.string())))
    return rows
