"""Some rows of a table as texts, and what each column's values look like."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd
from pyspark.sql import functions as F

from lisa_dist.config.sources import DateOrder
from lisa_dist.sources.piece import Piece, fold
from lisa_dist.sources.values.cells import is_scalar, key_text, texts_of, tidy
from lisa_dist.sources.values.dates import best_spelling
from lisa_dist.sources.values.marks import PATTERNS
from lisa_dist.sources.values.spellings import day_of

MOST_CELLS, TESTED = 8_000_000, 500  # of the sample, and the distinct texts by which a column's kind is told
MOSTLY, NEARLY_ALL = 0.9, 0.99  # of the rows: a few exceptions are slips
SOME_DIGITS, MANY_DIGITS, REPEATS = 5, 8, 4
NUMBER = re.compile("|".join(PATTERNS.values()))


@dataclass(frozen=True, eq=False)
class Sampled:
    """One column."""

    title: str
    codes: np.ndarray  # for each row, its position in `texts`, or -1 where it is empty
    texts: list[str]
    may_identify: bool = True  # false where the other columns already tell the rows apart

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.texts))

    @property
    def filled(self) -> float:
        return float((self.codes >= 0).mean())

    @property
    def _tested(self) -> dict[str, int]:
        return {self.texts[index]: self.counts[index] for index in np.argsort(-self.counts, kind="stable")[:TESTED]}

    def share(self, test: Callable[[str], object]) -> float:
        """Of its distinct texts. A placeholder such as `n/a` is only one of them, however often it stands."""
        return float(np.mean([bool(test(text)) for text in self._tested])) if self.texts else 0

    @cached_property
    def is_number(self) -> bool:
        return self.share(NUMBER.match) >= (MOSTLY if len(self.texts) > 30 else 0.6)

    @cached_property
    def is_whole(self) -> bool:
        return self.share(str.isdecimal) == 1

    @cached_property
    def numbers(self) -> np.ndarray:
        """For each row; NaN where it is not plainly written."""
        return np.append(pd.to_numeric(pd.Series(self.texts, dtype=object), errors="coerce"), np.nan)[self.codes]

    @cached_property
    def is_identifier(self) -> bool:
        """Many digits, one length and few distinct values, as an article's number has. Amounts are often round."""
        if not self.is_whole or len(self.texts) * REPEATS > len(self.codes):
            return False
        lengths = np.bincount([len(text) for text in self._tested])
        alike = self.may_identify and lengths.argmax() >= SOME_DIGITS and lengths.max() >= MOSTLY * lengths.sum()
        return (alike or not lengths[:MANY_DIGITS].any()) and self.share(lambda text: text.endswith("00")) < 0.5

    def rows_with(self, test: Callable[[str], object]) -> np.ndarray:
        return np.array([*(bool(test(text)) for text in self.texts), False])[self.codes]

    def where(self, kept: np.ndarray) -> "Sampled":
        used, codes = np.unique(np.append(self.codes[kept], -1), return_inverse=True)
        return Sampled(self.title, codes[:-1] - 1, [self.texts[code] for code in used[1:]])

    def days(self, order: DateOrder | None) -> tuple[str, list[datetime | None]] | None:
        """Its spelling and each text's day, if it holds dates."""
        tested = {day_of(text): rows for text, rows in self._tested.items()}
        found = best_spelling(tested, order)[1]
        least = MOSTLY if self.is_number else 0.3  # a second spelling is a matter for the reader's message
        if not found or sum(1950 <= day.year <= 2100 for day in found.values()) < least * len(tested):
            return None
        days = list(map(day_of, self.texts))
        spelling, moments, _ = best_spelling(dict.fromkeys(days, 1), order, regular=True)
        return str(spelling), list(map(moments.get, days))


@dataclass(frozen=True)
class Sample:
    columns: list[Sampled]
    share: float  # of the table's rows

    @property
    def rows(self) -> int:
        return len(self.columns[0].codes) if self.columns else 0


def take_sample(piece: Piece, positions: Iterable[int], missing: Sequence[str]) -> Sample:
    """At random from a large table, whose first rows may all be of one item."""
    titles = list(map(fold, piece.header))
    plain = (index for index in positions if is_scalar(piece.frame.schema[f"c{index}"].dataType))
    usable = [index for index in plain if titles[index] and titles.count(titles[index]) == 1]
    if not usable:
        return Sample([], 1)
    rows = piece.frame.where(~F.col("blank") & F.col("fault").isNull())
    share = min(1, MOST_CELLS / len(usable) / max(rows.count(), 1))
    texts = (key_text(tidy(text, missing)).alias(f"c{index}") for index, text in enumerate(texts_of(rows, usable)))
    table = (rows.sample(share, seed=0) if share < 1 else rows).select(*texts).toArrow()
    coded = [column.combine_chunks().dictionary_encode() for column in table.columns]
    columns = [
        Sampled(piece.header[index], own.indices.fill_null(-1).to_numpy(), own.dictionary.to_pylist())
        for index, own in zip(usable, coded, strict=True)
    ]
    return Sample(columns, share)


def combined(*codes: np.ndarray) -> np.ndarray:
    """A number from 0 for each row's combination."""
    together = np.zeros(len(codes[0]), np.int64)
    for own in codes:
        together = pd.factorize(together * (int(own.max(initial=0)) + 2) + own + 1)[0]
    return together


def distinct(*codes: np.ndarray) -> int:
    return int(combined(*codes).max(initial=-1)) + 1
