"""A small table that people keep by hand. It is read like any other source, but without Spark."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

import pandas as pd

from lisa_dist.config.sources import DecimalMark, Source
from lisa_dist.errors import LisaError, suggestion
from lisa_dist.sources.fetching import Grid, fetch
from lisa_dist.sources.piece import fold
from lisa_dist.sources.row_rules import account, comparable
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.values.flaws import IS_ERROR
from lisa_dist.sources.values.marks import Evidence, choose_mark, doubt
from lisa_dist.sources.values.plain import PADDING, Misfit, Times, evidence_of, key_of, number_of, without_zero_decimal
from lisa_dist.sources.values.untyped import cell_text
from lisa_dist.sources.workbooks.formulas import UNCALCULATED

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Cell = str | float | None  # a number only where one is asked for, and is stored as one
DTYPES = {"text": "object", "number": "float64", "time": "datetime64[ns]", "end": "datetime64[ns]"}


def open_small(source: Source, setting: str, marks: Sequence[str], spark: Callable[[], SparkSession]) -> SmallTable:
    """`marks` are titles that identify the header. `spark` is called only for what nothing else can read."""
    return SmallTable(*fetch(source, setting, Shape(keys=marks), spark), source, setting)


class SmallTable:
    def __init__(self, name: str, grids: list[Grid], notes: list[str], source: Source, setting: str) -> None:
        self.name, self._grids, self._notes, self._source, self._setting = name, grids, notes, source, setting
        self._rows = [
            (grid, at)
            for grid in grids
            for at in range(len(grid.rows))
            if any(_cell(column[at]) for column in grid.cells)
        ]
        for column, texts in source.leave_out.items():
            self._leave_out(column, texts)

    def _leave_out(self, name: str, texts: Sequence[str]) -> None:
        setting, unwanted = self._setting, set(map(comparable, texts))
        columns = {id(grid): grid.cells[grid.position(name, f"{setting}.leave_out")] for grid in self._grids}
        values = [without_zero_decimal(str(_cell(columns[id(grid)][at]) or "")) for grid, at in self._rows]
        counts = Counter(values)
        dropped = Counter({value: rows for value, rows in counts.items() if comparable(value) in unwanted})
        self._rows = [row for row, value in zip(self._rows, values, strict=True) if value not in dropped]
        if texts and values:
            self._notes.append(account(name, texts, dropped, lambda: dict(counts.most_common()), setting).text)

    @property
    def description(self) -> str:
        """What was understood. Spellings are added as columns are read."""
        return ", ".join(dict.fromkeys(self._notes))

    @property
    def columns(self) -> list[str]:
        names = dict[str, str]()
        for title in (title for grid in self._grids for title in grid.header if title):
            names.setdefault(fold(title), title)
        return list(names.values())

    @property
    def has_untitled(self) -> bool:
        """Whether a column holds something, and has no title."""
        columns = (
            own for grid in self._grids for title, own in zip(grid.header, grid.cells, strict=False) if not title
        )
        return any(map(_cell, chain.from_iterable(columns)))

    def has(self, name: str) -> bool:
        return fold(name) in map(fold, self.columns)

    def where(self, position: int) -> str:
        """Of the row at this position in what `read` gives."""
        grid, at = self._rows[position]
        return f"{grid.files[at]}, {grid.unit} {grid.rows[at]}"

    def read(self, kinds: Mapping[str, str]) -> pd.DataFrame:
        """The named columns, each as `text`, `number`, `time` (its first moment) or `end` (its last second).

        The index has the numbers that the user sees beside the rows. Each file of a folder means what it would alone:
        a column that it lacks is empty.
        """
        cells = {name: self._cells(name, kind) for name, kind in kinds.items()}
        mark = self._mark({name: cells[name] for name, kind in kinds.items() if kind == "number"})
        dates = (cell for name, kind in kinds.items() if kind in ("time", "end") for cell in cells[name])
        times = Times((cell for cell in dates if isinstance(cell, str)), self._source, self.name, self._setting)
        self._notes += [f"dates as {' and '.join(times.spellings)}"] if times.spellings else []
        meaning: dict[str, Callable[[str], object]]
        meaning = {"text": key_of, "number": partial(number_of, mark=mark), "time": times.first, "end": times.last}
        index = pd.Index([grid.rows[at] for grid, at in self._rows], dtype="int64")
        values = {name: self._values(name, cells[name], meaning[kind]) for name, kind in kinds.items()}
        frame = pd.DataFrame({name: pd.Series(values[name], dtype=DTYPES[kinds[name]]) for name in kinds})
        return frame.reindex(range(len(index))).set_axis(index)

    def _cells(self, name: str, kind: str) -> list[Cell]:
        if not self.has(name):
            raise LisaError(f"{self._setting}: {self.name} has no column {name!r}. {suggestion(name, self.columns)}")
        columns = {id(grid): grid.cells[grid.position(name, self._setting)] for grid in self._grids if grid.has(name)}
        stored = [columns[id(grid)][at] if id(grid) in columns else None for grid, at in self._rows]
        if any(isinstance(cell, list) for cell in stored):
            raise LisaError(
                f"{self._setting}: the column {name!r} of {self.name} does not hold plain values. "
                "Export it as text, numbers or dates."
            )
        missing = {word.strip() for word in self._source.missing}
        cells = (_cell(cell, typed=kind == "number") for cell in stored)
        return [None if cell in missing else cell for cell in cells]

    def _mark(self, columns: Mapping[str, list[Cell]]) -> DecimalMark:
        firsts = dict[Evidence, tuple[str, str]]()
        for name, cells in columns.items():
            for text in (cell for cell in dict.fromkeys(cells) if isinstance(cell, str)):
                firsts.setdefault(evidence_of(text), (name, text))
        marked = [firsts[kind] for kind in (Evidence.POINT, Evidence.COMMA, Evidence.EITHER) if kind in firsts]
        if (mark := self._source.decimal or choose_mark(firsts.keys())) is None:
            places = (f"{self.where(columns[name].index(text))}, column {name!r}" for name, text in marked[:2])
            examples = {kind: text for kind, (_, text) in firsts.items()}
            raise LisaError(f"{' and '.join(places)}: {doubt(examples, self._setting)}")
        self._notes += [f"decimal {mark}"] if marked else []
        return mark

    def _values(self, name: str, cells: list[Cell], meaning: Callable[[str], object]) -> list[object]:
        found: dict[Cell, object] = {}
        for cell in dict.fromkeys(cells):
            try:
                if cell == UNCALCULATED:
                    raise Misfit(IS_ERROR, "Open the workbook in a spreadsheet program, and save it again.")
                if cell in (math.inf, -math.inf):
                    raise Misfit("is infinite", "Correct it.")
                found[cell] = meaning(cell) if isinstance(cell, str) else cell
            except Misfit as misfit:
                reason, *cure = misfit.args
                place = f"{self.where(cells.index(cell))}, column {name!r}"
                raise LisaError(f"{place}: {cell!r} {reason}. {cure[0] if cure else self._cure(str(cell))}") from None
        return [found[cell] for cell in cells]

    def _cure(self, text: str) -> str:
        if any(digit in text for digit in "12345678") or text.startswith("#"):
            return "Correct it."
        listed = json.dumps([text], ensure_ascii=False)
        return f"Correct it, or if such a cell is meant to be empty, set {self._setting}.missing: {listed}."


def _cell(stored: object, *, typed: bool = False) -> Cell:
    """Trimmed text, or None where it is empty. With `typed`, a number stays one."""
    if isinstance(stored, str):
        return stored.strip(PADDING) or None
    if stored is None or stored == [] or (isinstance(stored, float) and math.isnan(stored)):
        return None
    if typed and isinstance(stored, int | float | Decimal):
        return float(stored)
    if isinstance(stored, Decimal):
        return f"{stored:f}".rstrip("0").rstrip(".") if stored % 1 else str(int(stored))
    return cell_text(stored).removesuffix(" 00:00:00" if isinstance(stored, datetime) else "")
