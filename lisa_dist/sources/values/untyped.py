"""Columns in which each cell has a type of its own, as in a workbook or a pandas column of objects."""

from collections.abc import Iterable
from datetime import datetime

import pyarrow as pa

# A number cell keeps its value beside its text, so that 1.234 never raises the question of the decimal mark.
CELL = pa.struct([("text", pa.string()), ("number", pa.float64())])


def cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime):
        return cell.replace(tzinfo=None).isoformat(" ", "seconds")
    return str(cell)


def cell_array(cells: Iterable[object]) -> pa.Array:
    filled = ("" if cell is None else cell for cell in cells)
    return pa.array(
        [(cell_text(cell), float(cell) if isinstance(cell, int | float) else None) for cell in filled], CELL
    )
