"""`read`: a table of the workspace as a data frame. It starts no engine."""

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date, datetime

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.errors import LisaError, some, suggestion
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications, by_unit
from lisa_dist.lake.schemas import EVALUATION_TABLES, VINTAGE_TABLES, forecast_keys, order_keys
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile, conformed, data_files, filled, open_table, read_file
from lisa_dist.names import plain
from lisa_dist.pipeline.published import lacking, not_of_this_run

TABLES = (*VINTAGE_TABLES, *EVALUATION_TABLES, "rejects", "panel")
BY_SHELF = ("orders", "planned_orders")
GROUPS = ("model", "policy", "origin", "business_unit", "rollup")  # rows are sorted by these, the keys and the step


def read(
    workspace: Place, name: str, origin: str | date | None, units: Sequence[str], keys: Mapping[str, object]
) -> pd.DataFrame:
    if name not in TABLES:
        raise LisaError(f"There is no table {name!r}. {suggestion(str(name), TABLES)}")
    if not isinstance(keys, Mapping):
        raise LisaError("`keys` takes a mapping from a key's name to its values, such as {'article': ['0042']}.")
    published = Publications(workspace) if name in VINTAGE_TABLES else None  # first, as it is committed last
    if (table := open_table(workspace / name)) is None:
        there = [other for other in TABLES if (workspace / other / "_delta_log").exists()]
        cure = f"It has {some(there)}." if there else "Check the path, or run `lisa run` first."
        raise LisaError(f"The workspace {workspace} has no table {name!r}. {cure}")
    schema, files = pa.schema(table.schema().to_arrow()), data_files(table)
    if origin not in (None, "all") and "origin" not in schema.names:
        raise LisaError(f"The table {name!r} has no origins. Leave `origin` out.")
    if units and "business_unit" not in schema.names:
        raise LisaError(f"The table {name!r} is not divided by business unit. Leave `units` out.")
    wanted = {"business_unit": _texts(units)} if units else {}
    if published:
        files = _published(published, name, origin, wanted.get("business_unit", ()))
    elif origin not in (None, "all"):
        present = {
            text for file in files for text in read_file(workspace / name, file, ["origin"])["origin"].to_pylist()
        }
        wanted["origin"] = {_chosen(origin, present - {None}, name)}
    files = [
        file for file in files if all(plain(file.partition[k]) in wanted[k] for k in {*wanted} & {*file.partition})
    ]
    stored_keys = Panel.open(workspace, table.version()).manifest.data.keys if name == "panel" else []
    own_keys = _keys(name, schema, published)
    wanted |= {_column(key, name, [*stored_keys, *own_keys]): _texts(values) for key, values in keys.items()}
    parts = [_matching(conformed(read_file(workspace / name, file), schema), wanted, stored_keys) for file in files]
    rows = pa.concat_tables([schema.empty_table(), *parts])
    if name in BY_SHELF and len(rows):  # other vintages' stock may be held by other keys
        rows = rows.drop_columns([key for key in own_keys if key not in filled(rows, own_keys)])
    order = [column for column in [*GROUPS, *own_keys] if column in rows.column_names]
    order += ["step"] if "step" in schema.names and name != "rollups" else []
    rows = rows.sort_by([(column, "ascending") for column in order]) if order else rows
    return rows.to_pandas(date_as_object=False, coerce_temporal_nanoseconds=True, maps_as_pydicts="lossy")


def _published(published: Publications, name: str, origin: str | date | None, units: Collection[str]) -> list[DataFile]:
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


def _of_one_run(published: Publications, name: str, origin: str) -> list[DataFile]:
    if name == "forecasts":
        return published.vintages[origin]
    found = published.beside(name, origin)
    if found.left_out:
        _warn(f"Vintage {origin}: {not_of_this_run(name, found.left_out)}")
    spanned = by_unit(published.vintages[origin]) if name == "rollups" and found.files else {}
    if apart := [unit for unit in spanned if not published.is_whole(origin, unit)]:
        _warn(f"The roll-ups of {origin} are from before {some(apart)} was scored again. `lisa score` renews them.")
    return found.files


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


def _keys(name: str, schema: pa.Schema, published: Publications | None) -> list[str]:
    if name in BY_SHELF and published:
        return [key for key in order_keys(published.keys) if key in schema.names]
    return forecast_keys(schema.names) if name in ("forecasts", "lead_times", "paths", "backtests") else []


def _column(key: str, name: str, known: Sequence[str]) -> str:
    """A key that is named like a column of ours has `key_` in front."""
    for column in (f"key_{key}", key):
        if column in known or (name == "rollups" and column == key):
            return column
    raise LisaError(f"The table {name!r} has no key {key!r}. " + (suggestion(key, known) if known else "It has none."))


def _texts(values: object) -> set[str]:
    """Keys are text, in which 42 and 42.0 are one."""
    several = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return {plain(str(int(own) if isinstance(own, float) and own.is_integer() else own)) for own in several}


def _matching(rows: pa.Table, wanted: Mapping[str, Collection[str]], stored_keys: Sequence[str]) -> pa.Table:
    for name, texts in wanted.items():
        if name in stored_keys:
            column = pc.list_element(rows["keys"], stored_keys.index(name))
        elif "rollup" in rows.column_names:
            column = pc.map_lookup(rows["labels"], name, "first") if name != "origin" else rows[name]
        else:
            column = rows[name]
        found = [text for text in column.unique().drop_null().to_pylist() if plain(text) in texts]
        rows = rows.filter(pc.is_in(column, pa.array(found, pa.string())))
    return rows
