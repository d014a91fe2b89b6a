"""Which percentiles an export has: the same for all items, or one for each by a column."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from lisa_dist.errors import LisaError, some
from lisa_dist.lake.schemas import quantile_column
from lisa_dist.names import loose
from lisa_dist.sources.values.untyped import cell_text

FORM = "as in class:A=97,C=90,95, where the last is for all others, or only a column that holds the level"


def percentile_column(given: object) -> str:
    """Of 97.5, p97_5 or mean."""
    return "mean" if given == "mean" else f"p{str(given).lstrip('p').replace('.', '_')}"


def require_stored(name: str, available: Sequence[str], origin: str, whose: str = "") -> str:
    if name not in available:
        raise LisaError(
            f"The vintage {origin} has {', '.join(available)}, but no {name}{whose}. Add it to forecast.quantiles."
        )
    return name


class Choice:
    """`COLUMN[:CLASS=PERCENTILE,...][,DEFAULT]`. Without classes, the column holds the level itself."""

    def __init__(self, text: str, available: Sequence[str], origin: str) -> None:
        column, _, entries = text.partition(":")
        self.column, self._available, self._origin = column.strip(), available, origin
        self._classes: dict[str | None, str] = {}  # None for the default
        self._written: dict[str, str] = {}
        self._seen, self._rows = set[str](), Counter[str]()
        for entry in next(csv.reader([entries.replace("\n", " ")], skipinitialspace=True)):
            name, paired, level = entry.rpartition("=")
            if (percentile := _percentile(level)) is None or (key := loose(name) if paired else None) in self._classes:
                raise LisaError(f"--percentile-by cannot take {entry!r}. Give each class one percentile, {FORM}.")
            self._classes[key] = require_stored(percentile, available, origin)
            self._written |= {} if key is None else {key: name}

    def names(self, labels: pa.ChunkedArray) -> np.ndarray:
        """The percentile of each row."""
        coded = labels.combine_chunks().dictionary_encode(null_encoding="encode")
        texts = ["" if label is None else cell_text(label) for label in coded.dictionary.to_pylist()]
        self._seen |= set(map(loose, texts))
        names = np.array(list(map(self._of, texts)), object)[coded.indices.to_numpy()]
        self._rows.update(names)
        return names

    def notes(self) -> Iterator[str]:
        """Once all rows are through. A misspelt class would otherwise get the default without a word."""
        if unused := [name for key, name in self._written.items() if key not in self._seen]:
            yield f"No exported item has {some(unused)} as its {self.column!r}."

    @property
    def summary(self) -> str:
        shares = (f"{name} for {rows / self._rows.total():.0%}" for name, rows in self._rows.most_common())
        return f"By {self.column!r}: {', '.join(shares)} of the figures"

    def _of(self, text: str) -> str:
        if text and not self._written:
            if (name := _percentile(text)) is None:
                raise LisaError(
                    f"{self.column!r} has {text!r}, which is no level such as 0.97 or 97. Give each class its "
                    f"percentile, as in --percentile-by {self.column}:{text}=97."
                )
            return require_stored(name, self._available, self._origin, f", which {self.column!r} asks for")
        if (name := self._classes.get(loose(text)) or self._classes.get(None)) is None:
            which = f"{text!r} as their" if text else "no"
            raise LisaError(f"Some items have {which} {self.column!r}, and no percentile. Give --percentile-by {FORM}.")
        return name


def _percentile(text: str) -> str | None:
    """Of 0.97, 97, 97%, p97 or mean."""
    text = text.strip().lower()
    if not (found := re.fullmatch(r"(p)?(\d+(?:[.,_]\d+)?) ?(%)?", text, re.ASCII)):
        return text if text == "mean" else None
    level = float(re.sub("[,_]", ".", found[2]))
    return quantile_column(level if level < 1 and not found[1] and not found[3] else level / 100)
