"""A caller's data frame, as a setting."""

import math
from typing import Any

CLASSES = {"DataFrame", "LazyFrame", "Series", "Table", "RecordBatch", "RecordBatchReader"}
LIBRARIES = {"pyspark": "Spark", "pandas": "pandas", "polars": "Polars", "pyarrow": "Arrow"}


def library_of(value: object) -> str | None:
    """None if it is no frame. By its class's name, so that no library is imported to ask."""
    for kind in type(value).__mro__:
        if kind.__name__ in CLASSES and (library := LIBRARIES.get(kind.__module__.partition(".")[0])):
            return library
    return "Arrow" if hasattr(type(value), "__arrow_c_stream__") else None


class Frame:
    """Settings are copied, stored and sent to workers. The rows never are: only the frame's name goes along."""

    def __init__(self, rows: Any, library: str) -> None:
        self.rows, self.library = rows, library
        self.zone = "UTC"  # in which its owner sees a Spark frame's timestamps; a run works in UTC
        if library == "Spark" and rows is not None:
            # One of pandas on Spark keeps its named index.
            if hasattr(type(rows), "to_spark"):
                self.rows = (rows.reset_index() if any(rows.index.names) else rows).to_spark()
            self.zone = self.rows.sparkSession.conf.get("spark.sql.session.timeZone")

    @property
    def cells(self) -> float:
        """Infinite for a frame that has not been computed."""
        return math.prod(self.rows.shape) if hasattr(type(self.rows), "shape") else math.inf

    def __repr__(self) -> str:
        return f"<{self.library} frame>"

    def __deepcopy__(self, memo: object) -> "Frame":
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return Frame, (None, self.library)


STORED_NAMES = {repr(Frame(None, library)) for library in LIBRARIES.values()}
