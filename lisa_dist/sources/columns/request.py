"""The columns that a caller asks for, gathered from a piece into one long frame."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.errors import LisaError
from lisa_dist.sources.columns.wide import TOTALS
from lisa_dist.sources.piece import Kind, Piece, fold
from lisa_dist.sources.values.cells import SPARK_TYPES, forms, is_scalar, tidy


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


@dataclass(frozen=True)
class Melt:
    """Turns the columns at `periods` into the two named here."""

    time: str
    value: str
    periods: list[int]


def gather(
    piece: Piece, melt: Melt | None, wanted: Sequence[Wanted], missing: Sequence[str], setting: str
) -> DataFrame:
    """`raw0`, `text0`, `typed0`, `raw1`, ..., the piece's own `file`, `row`, `blank` and `fault`, and `period`."""
    frame, types = piece.frame, {field.name: field.dataType for field in piece.frame.schema}

    def cell(position: int, kind: Kind) -> tuple[Column, Column]:
        if not is_scalar(types[f"c{position}"]):
            raise LisaError(
                f"{setting}: the column {piece.header[position]!r} of {piece.name} does not hold plain values. "
                "Export it as text, numbers or dates."
            )
        return forms(F.col(f"c{position}"), types[f"c{position}"], kind)

    melted = {}
    if melt:
        kind: Kind = next((want.kind for want in wanted if fold(want.name) == fold(melt.value)), "number")
        labels = [cell(index, "text")[0] for index in range(melt.periods[0]) if is_scalar(types[f"c{index}"])]
        frame = _melted(frame, {piece.header[index]: cell(index, kind) for index in melt.periods}, labels)
        melted = {fold(melt.time): (F.col("period"), None), fold(melt.value): (F.col("text"), F.col("typed"))}
    else:
        frame = frame.withColumn("period", F.lit(None).cast("string"))
    columns = []
    for want in wanted:
        text, typed = melted.get(fold(want.name)) or cell(piece.position(want.name, setting), want.kind)
        typed = F.lit(None).cast(SPARK_TYPES[want.kind]) if typed is None else typed
        # A key is never missing by its spelling: `NA` may be an empty quantity and a region in one file.
        absent = [] if want.is_key else missing
        if want.kind == "number" and (codes := _numbers_among(absent)):
            typed = F.when(~typed.isin(codes), typed)
        parts = {"raw": text, "text": tidy(text, absent), "typed": typed}
        columns += [part.alias(f"{name}{want.slot}") for name, part in parts.items()]
    return frame.select(*columns, "file", "row", "blank", "fault", "period")


def _melted(frame: DataFrame, cells: dict[str, tuple[Column, Column]], labels: list[Column]) -> DataFrame:
    # In the long layout a row of totals lacks its date. Here it would pass for a series and double the demand.
    totals = F.when(F.concat_ws(" ", *labels).rlike(TOTALS), "looks like a row of totals; remove it")
    entries = [
        F.struct(F.lit(title).alias("period"), text.alias("text"), typed.alias("typed"))
        for title, (text, typed) in cells.items()
    ]
    judged = frame.where(~F.col("blank")).withColumn("fault", F.coalesce("fault", totals))
    return judged.select("*", F.inline(F.array(*entries)))


def _numbers_among(texts: Sequence[str]) -> list[float]:
    return [float(text) for text in texts if text.removeprefix("-").replace(".", "", 1).isdecimal()]
