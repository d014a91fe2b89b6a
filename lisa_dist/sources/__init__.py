"""Reading the user's tables as they were saved: to the same values as a clean file, or not at all.

Each format gives `Piece`s of raw cells. `Table.read` gathers the columns asked for, surveys them in one pass,
settles each column's spelling, and goes back for the bad rows only if there are any.
"""

from lisa_dist.sources.opening import open_source
from lisa_dist.sources.piece import column
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.table import Result, Table
from lisa_dist.sources.values.cells import SPARK_TYPES

__all__ = ["SPARK_TYPES", "Result", "Shape", "Table", "column", "open_source"]
