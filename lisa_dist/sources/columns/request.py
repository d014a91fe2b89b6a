"""The columns that a caller asks for, gathered from a piece into one long frame."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.errors import LisaError
from lisa_dist.sources.piece import Kind, Piece, fold
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.values.cells import SPARK_TYPES, forms, is_scalar, texts_of, tidy
from lisa_dist.sources.values.parts import BETWEEN
from lisa_dist.sources.wide.melt import Melt
from lisa_dist.sources.wide.review import label_of, row_name
from lisa_dist.sources.wide.totals import Label

Forms = tuple[Column, Column | None]  # a cell's text, and its value if it is typed


@dataclass(frozen=True)
class Wanted:
    """One column asked for. Inside, it goes by its slot, so that no name of the user's can clash with ours."""

    slot: int
    name: str
    kind: Kind
    required: bool

    @property
    def is_key(self) -> bool:
        return self.kind == "text" and self.required

    @property
    def raw(self) -> Column:
        """The text as stored, before trimming."""
        return F.col(f"raw{self.slot}")

    @property
    def text(self) -> Column:
        return F.col(f"text{self.slot}")

    @property
    def typed(self) -> Column:
        return F.col(f"typed{self.slot}")

    @property
    def is_empty(self) -> Column:
        no_value = self.typed.isNull() | F.isnan(self.typed) if self.kind == "number" else self.typed.isNull()
        return self.text.isNull() & no_value


def gather(
    piece: Piece, melt: Melt | None, shape: Shape, wanted: Sequence[Wanted], missing: Sequence[str], setting: str
) -> DataFrame:
    """`raw0`, `text0`, `typed0`, `raw1`, ... and the piece's own `file`, `row`, `blank` and `fault`.

    A melted cell also has its column's `title`, and its row's `name` and `label`, by which totals are told.
    """
    frame, types = piece.frame, {field.name: field.dataType for field in piece.frame.schema}

    def cell(position: int, kind: Kind) -> tuple[Column, Column]:
        if not is_scalar(types[f"c{position}"]):
            raise LisaError(
                f"{setting}: the column {piece.header[position]!r} of {piece.name} does not hold plain values. "
                "Export it as text, numbers or dates."
            )
        return forms(F.col(f"c{position}"), types[f"c{position}"], kind)

    def joined(*parts: Column) -> Forms:
        return F.concat(*[text for part in parts for text in (F.lit(BETWEEN), tidy(part, missing))][1:]), None

    value, made = fold(shape.value or ""), dict[str, Forms]()
    unlabelled = {"name": F.lit(""), "label": F.lit(Label.ITEM.value)}
    if melt:
        kind: Kind = next((want.kind for want in wanted if fold(want.name) == value), "number")
        frame = _with_row_faults(piece, melt, shape) if melt.by_period else frame.withColumns(unlabelled)
        frame = _melted(frame, [(title, *cell(index, kind)) for index, title in melt.titles.items()])
        title = F.col("title")
        made[fold(melt.into)] = (title, None) if melt.year is None else joined(cell(melt.year, "text")[0], title)
        made[value] = (F.col("text"), F.col("typed"))
    else:
        frame = frame.withColumns({"title": F.lit(None).cast("string"), **unlabelled})
    if shape.counted:
        made[value] = (F.lit(None).cast("string"), F.lit(1.0))
    if len(shape.time) > 1 and fold(shape.time_name) not in made:
        parts = (cell(piece.position(name, setting), "text")[0] for name in shape.time)
        made[fold(shape.time_name)] = joined(*parts)
    columns = []
    for want in wanted:
        text, typed = made.get(fold(want.name)) or cell(piece.position(want.name, setting), want.kind)
        typed = F.lit(None).cast(SPARK_TYPES[want.kind]) if typed is None else typed
        # A key is never missing by its spelling: `NA` may be an empty quantity and a region in one file.
        absent = [] if want.is_key or (shape.counted and fold(want.name) == value) else missing
        if want.kind == "number" and (codes := _numbers_among(absent)):
            typed = F.when(~typed.isin(codes), typed)
        named = {"raw": text, "text": tidy(text, absent), "typed": typed}
        columns += [part.alias(f"{name}{want.slot}") for name, part in named.items()]
    return frame.select(*columns, "file", "row", "blank", "fault", "title", "name", "label")


def _with_row_faults(piece: Piece, melt: Melt, shape: Shape) -> DataFrame:
    def text(index: int) -> Column:
        return tidy(texts_of(piece.frame, [index])[0], ())

    fault, header = F.when(F.col("fault").isNotNull(), F.col("fault")), piece.header
    for index in melt.beside(header):
        if not header[index] and index < max(melt.titles):
            fault = fault.when(text(index).isNotNull(), f"has a value in column {index + 1}, which has no header")
    for index, title in enumerate(header):
        if fold(title) in map(fold, shape.keys[:1]) and is_scalar(piece.frame.schema[f"c{index}"].dataType):
            fault = fault.when(text(index) == title, "is a second header; give its table a sheet of its own")
    name = row_name(piece, melt, shape.keys)
    return piece.frame.withColumns({"fault": fault, "name": name, "label": label_of(name)})


def _melted(frame: DataFrame, cells: Sequence[tuple[str, Column, Column]]) -> DataFrame:
    entries = [
        F.struct(F.lit(title).alias("title"), text.alias("text"), typed.alias("typed")) for title, text, typed in cells
    ]
    return frame.where(~F.col("blank")).select("*", F.inline(F.array(*entries)))


def _numbers_among(texts: Sequence[str]) -> list[float]:
    return [float(text) for text in texts if text.removeprefix("-").replace(".", "", 1).isdecimal()]
