"""A published table as the rows of an export."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lisa_dist.errors import LisaError
from lisa_dist.lake.schemas import beside_keys, key_columns
from lisa_dist.lake.tables import conformed, is_quantile, read_file
from lisa_dist.pipeline.attributes import Lookup
from lisa_dist.pipeline.percentiles import Choice
from lisa_dist.pipeline.published import Stored, has_labels, in_order
from lisa_dist.pipeline.rounding import rounded
from lisa_dist.pipeline.sheets import Row, iso, tuples

INTERNAL = {"step", "model_id", "cold_start"}


@dataclass(frozen=True)
class TableSheet:
    """Gives its header, and then its rows, one file at a time."""

    stored: Stored
    values: list[str]  # the mean and the percentiles that are wanted
    lookup: Lookup
    attributes: Sequence[str] = ()
    choice: Choice | None = None

    def long(self) -> Iterator[Row]:
        for index, rows in enumerate(self._tables()):
            if not index:
                yield (header := rows.column_names)
            if rows.column_names != header:
                raise self._differing()
            yield from tuples(rows)

    def wide(self) -> Iterator[Row]:
        """A column for each period, and a row for each percentile."""
        each = [read_file(place, file, ["period"])["period"].unique().to_pylist() for place, file in self.stored.files]
        periods = sorted({period for own in each for period in own})
        if self.stored.name == "forecasts" and any(len(own) < len(periods) for own in each):
            raise self._differing()
        for index, rows in enumerate(self._tables()):
            item, values = rows.column_names[: rows.column_names.index("period")], self.values
            if not index:
                yield [*item, "percentile", *map(iso, periods)]
            chosen, figure = rows.column_names[-2:]
            item, values = ([*item, chosen], [figure]) if self.choice else (item, values)
            for labels, steps in groupby(tuples(rows.select([*item, "period", *values])), itemgetter(slice(len(item)))):
                found = {row[len(item)]: row[len(item) + 1 :] for row in steps}
                by_value = zip(*(found.get(period, [None] * len(values)) for period in periods), strict=True)
                for name, numbers in zip(values, by_value, strict=True):
                    yield (*labels, *numbers) if self.choice else (*labels, name, *numbers)

    def _tables(self) -> Iterator[pa.Table]:
        """Each file's rows: what they are of, the attributes, the period, and the figures."""
        stored, labels = self.stored, self._label_names()
        for place, file in stored.files:
            rows = read_file(place, file)
            if set(self.values) - set(rows.column_names):
                raise self._differing()
            rows = _flat(rounded(in_order(conformed(rows, stored.schema), stored.name, stored.keys)), labels)
            yield self._with_attributes(rows.select(self._header(rows)), file.partition.get("business_unit", ""))

    def _with_attributes(self, sheet: pa.Table, unit: str) -> pa.Table:
        keys = dict(enumerate(self.stored.keys))
        if self.choice:
            sheet = self._chosen(sheet, self.choice.names(self.lookup.of(sheet, unit, keys, [self.choice.column])[0]))
        return self.lookup.added(sheet, unit, keys, self.attributes)

    def _header(self, rows: pa.Table) -> list[str]:
        names = [
            name for name in rows.column_names if name not in INTERNAL and name != "mean" and not is_quantile(name)
        ]
        if scenario := self.stored.scenario if "period" in names else None:  # it tells rows apart, as a key does
            names.insert(names.index("period"), names.pop(names.index(scenario)))
        return [*names, *self.values]

    def _chosen(self, sheet: pa.Table, names: np.ndarray) -> pa.Table:
        figures = np.full(len(sheet), np.nan)
        for name in set(names):
            figures[names == name] = sheet[name].to_numpy()[names == name]
        sheet = sheet.drop_columns(self.values)
        for title, column in [("percentile", pa.array(names, pa.string())), ("forecast", pa.array(figures))]:
            sheet = sheet.append_column(beside_keys(title, sheet.column_names), column)
        return sheet

    def _label_names(self) -> list[str]:
        files = self.stored.files if has_labels(self.stored.schema) else []
        maps = (read_file(place, file, ["labels"])["labels"].combine_chunks() for place, file in files)
        return sorted({name for own in maps for name in own.keys.unique().to_pylist()})

    def _differing(self) -> LisaError:
        parts, flag = ("scenarios", "--scenario") if self.stored.scenario else ("business units", "--unit")
        return LisaError(f"This vintage's {parts} differ in horizon or percentiles. Export each with {flag}.")


def _flat(rows: pa.Table, labels: Sequence[str]) -> pa.Table:
    """A column for each label, and for each sample."""
    columns: dict[str, object] = {}
    for name, column in zip(rows.column_names, rows.columns, strict=True):
        if pa.types.is_map(column.type):
            named = key_columns(labels, {*rows.column_names, "percentile"})
            columns |= {
                title: pc.map_lookup(column, label, "first") for label, title in zip(labels, named, strict=True)
            }
        elif name == "samples":
            samples = pc.list_flatten(column).to_numpy().reshape(len(rows), -1).T
            columns |= {beside_keys(f"sample_{at}", rows.column_names): own for at, own in enumerate(samples, 1)}
        else:
            columns[name] = column
    return pa.table(columns)
