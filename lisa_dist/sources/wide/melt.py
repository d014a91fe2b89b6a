"""Which columns of a piece become rows."""

from collections.abc import Sequence
from dataclasses import dataclass

from lisa_dist.config.sources import DateOrder
from lisa_dist.errors import LisaError, some
from lisa_dist.sources.piece import Piece, fold
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.values.parts import BETWEEN
from lisa_dist.sources.values.words import unit_of
from lisa_dist.sources.wide.periods import checked, is_total, marked, period_columns, refuse_restart, yearless


@dataclass(frozen=True)
class Melt:
    """The titles go into the column `into`, and the cells beneath them into the shape's value."""

    into: str
    titles: dict[int, str]  # by position
    by_period: bool = True  # or else by item
    year: int | None = None  # the column that has it, where the titles do not

    def beside(self, header: Sequence[str]) -> list[int]:
        """The other columns, from the first period on."""
        return [index for index in range(min(self.titles), len(header)) if index not in self.titles]

    def totals(self, header: Sequence[str]) -> list[int]:
        return [index for index, title in enumerate(header) if index not in self.titles and is_total(title)]


Wide = Sequence[tuple[Piece, Melt]]


def melt_of(piece: Piece, shape: Shape, order: DateOrder | None) -> Melt | None:
    if shape.series:
        if piece.has(shape.keys[0]):
            raise LisaError(
                f"{piece.name} has a column {shape.keys[0]!r}, but the first key is to name data.series_columns. "
                "Put a new name first in data.keys."
            )
        titles = {piece.position(name, "data.series_columns"): name for name in shape.series}
        return Melt(shape.keys[0], titles, by_period=False)
    header = piece.header
    if not shape.may_be_wide or (shape.is_long(header) and not any(BETWEEN in title for title in header)):
        return None
    if periods := period_columns(header, order, piece.name):
        return Melt(shape.time_name, {index: header[index] for index in periods})
    if shape.is_long(header) or not (periods := yearless(header)):
        return None
    times = list(map(fold, shape.time))
    years = [index for index, title in enumerate(header) if fold(title) in times or unit_of(title) == "year"]
    years = [index for index in years if not is_total(header[index])]
    if len(years) != 1:
        raise LisaError(
            f"{piece.name} has the periods {some([header[index] for index in periods], 3)}, but not their year. "
            "Put the calendar year alone in a row above them or in a column titled Year. The sheet's name serves if no "
            "title names another. Days need their whole date."
        )
    refuse_restart([header[index] for index in periods], piece.name)
    hints = shape.time if len(shape.time) > 1 else ()
    titles = {index: marked(header[index], hints) for index in checked(header, periods, piece.name)}
    return Melt(shape.time_name, titles, year=years[0])
