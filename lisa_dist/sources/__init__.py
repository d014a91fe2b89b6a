"""Reading the user's tables as they were saved: to the same values as a clean file, or not at all.

Each format gives `Piece`s of raw cells. `Table.read` gathers the columns asked for, surveys them in one pass,
settles each column's spelling, and goes back for the bad rows only if there are any. `small` does the same without
Spark, which is why the names below are imported only when they are asked for.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lisa_dist.sources.shape import Shape

if TYPE_CHECKING:
    from lisa_dist.sources.opening import open_source
    from lisa_dist.sources.table import Result, Table
    from lisa_dist.sources.values.cells import SPARK_TYPES, column
else:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(name)
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


_HOMES = {
    "open_source": "opening",
    "Result": "table",
    "Table": "table",
    "SPARK_TYPES": "values.cells",
    "column": "values.cells",
}
__all__ = ["SPARK_TYPES", "Result", "Shape", "Table", "column", "open_source"]
