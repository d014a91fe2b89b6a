"""Texts, numbers and times of a small table, in plain Python. Each distinct text is interpreted once."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import datetime, timedelta
from decimal import Decimal

import pandas as pd

from lisa_dist.config.sources import DecimalMark, Source
from lisa_dist.sources.values.dates import SWAPPABLE, choose_dates
from lisa_dist.sources.values.flaws import ERROR, FIRST_YEAR, IS_ERROR, IS_ROUNDED, LAST_YEAR, NO_DATE, ROUNDED, STRAY
from lisa_dist.sources.values.marks import MINUS, PATTERNS, SPACE, Evidence
from lisa_dist.sources.values.spellings import CLOCK, SERIALS, day_of, grain, readings

PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u180e\ufeff\u200b"
NUMBERS = {mark: re.compile(pattern, re.ASCII) for mark, pattern in PATTERNS.items()}
PERCENT = re.compile(rf"^%[{SPACE}]?|[{SPACE}]?%(?=[){MINUS}]?$)")
WORDS = {"true": 1.0, "false": 0.0, "nan": float("nan")}
LENGTHS = {
    "day": pd.DateOffset(days=1),
    "week": pd.DateOffset(weeks=1),
    "month": pd.DateOffset(months=1),
    "quarter": pd.DateOffset(months=3),
}


class Misfit(ValueError):
    """A cell's flaw, as the rest of a sentence that starts with the cell."""


def key_of(text: str) -> str:
    if re.fullmatch(ROUNDED, text):
        raise Misfit(IS_ROUNDED)
    if re.fullmatch(ERROR, text):
        raise Misfit(IS_ERROR)
    return without_zero_decimal(text)


def without_zero_decimal(text: str) -> str:
    """pandas writes 42 as 42.0 once its column has a gap."""
    return re.sub(r"^(-?(0|[1-9]\d*))\.0$", r"\1", text) if text.endswith(".0") else text


def evidence_of(text: str) -> Evidence:
    bare = PERCENT.sub("", text, count=1)
    point, comma = (NUMBERS[mark].match(bare) for mark in ("point", "comma"))
    if point and comma:
        return Evidence.EITHER if re.search("[.,]", bare) else Evidence.NONE
    return Evidence.POINT if point else Evidence.COMMA if comma else Evidence.NOT_A_NUMBER


def number_of(text: str, mark: DecimalMark) -> float:
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    bare, percent = PERCENT.subn("", text, count=1)
    if not NUMBERS[mark].match(bare):
        raise Misfit("is not a number" + f" with a decimal {mark}" * (evidence_of(text) != Evidence.NOT_A_NUMBER))
    unsigned = re.sub(rf"[^\d{'.' if mark == 'point' else ','}eE-]|(?<![eE])-", "", bare).replace(",", ".")
    size = float(Decimal(unsigned).scaleb(-2 * percent))  # 1.1% is 0.011 to the last bit
    return -size if re.search(rf"(?<![eE])[({MINUS}]", bare) else size


class Times:
    """What a table's dates mean. Days, weeks, months and quarters may stand side by side.

    So may several spellings of one, unless a day could pass for a month or a number for a day.
    """

    def __init__(self, texts: Iterable[str], source: Source, where: str, setting: str) -> None:
        self._spans: dict[str, tuple[datetime, str]] = {}
        self._others: dict[str, str] = {}  # what to say of those in a second spelling
        self.spellings: list[str] = []
        counts, doubtful = defaultdict[str, dict[str, int]](dict), set()
        for day, rows in Counter(map(day_of, texts)).items():
            if spellings := list(readings(day, source.date_order)):
                counts[unit := grain(spellings[0])][day] = rows
                if any(name == SERIALS or SWAPPABLE.match(name) for name in spellings):
                    doubtful.add(unit)
        for length, own in counts.items():
            dates = choose_dates(own, source.date_order, where, setting, source.mixed_dates or length not in doubtful)
            self._spans |= {day: (moment, length) for day, moment in dates.moments.items()}
            self._others |= dict.fromkeys(own.keys() - dates.moments.keys(), dates.other or "")
            self.spellings.append(str(dates.spelling))

    def first(self, text: str) -> datetime:
        start = self._span(text)[0]
        if not (clock := re.search(CLOCK, text) if ":" in text else None):
            return start
        hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
        hour = hour % 12 + 12 * (clock[4] in "pP") if clock[4] else hour
        return start + timedelta(hours=hour, minutes=minute, seconds=second)

    def last(self, text: str) -> datetime:
        """The last second of what is written. With a time of day, that is the moment itself."""
        start, length = self._span(text)
        if day_of(text) != text or start.time() != datetime.min.time():
            return self.first(text)
        return start + LENGTHS[length] - timedelta(seconds=1)

    def _span(self, text: str) -> tuple[datetime, str]:
        if (day := day_of(text)) in self._others:
            raise Misfit("is not spelt like the other dates", self._others[day])
        if day not in self._spans:
            raise Misfit(NO_DATE)
        if not FIRST_YEAR <= self._spans[day][0].year <= LAST_YEAR:
            raise Misfit(STRAY)
        return self._spans[day]
