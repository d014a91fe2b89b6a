"""Spellings of a day, a week, a month or a quarter."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from lisa_dist.config.sources import DateOrder
from lisa_dist.periods import Freq
from lisa_dist.sources.values.words import month_of, unaccented

ISO, SERIALS = "YYYY-MM-DD", "Excel serial numbers"
EXCEL_EPOCH = datetime(1899, 12, 30)
# Groups: hour, minute, second, half of the day. Spark uses the pattern too.
CLOCK = (
    r"(?i)(?:T|,?\s+)([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:[.,]\d+)?)?"
    r"\s*(?:([AP])M)?\s*(?:Z|UTC|GMT)?(?:[+-]\d\d(?::?\d\d)?)?$"
)
FIELDS = {
    "YYYY": r"(?P<year>\d{4})",
    "YY": r"(?P<year>\d\d)",
    "MMM": r"(?P<month>(?u:[^\W\d_]){3,12})\.?",
    "MM": r"(?P<month>\d\d?)",
    "DD": r"(?P<day>\d\d?)",
    "WW": r"(?P<week>\d\d?)",
    "Www": r"[kc]?w ?(?P<week>\d\d?)",
    "Qq": r"q(?P<quarter>[1-4])",
    " ": r"(?: de )?[-./, ]{0,2}",
}


@dataclass(frozen=True)
class Spelling:
    name: str
    pattern: re.Pattern[str]
    only_with: tuple[DateOrder | None, ...] | None  # the values of `date_order` that allow it; None for all

    def parse(self, text: str) -> datetime | None:
        if match := self.pattern.fullmatch(text):
            with suppress(ValueError):
                return _moment(match.groupdict())
        return None


def _spelling(name: str, *only_with: DateOrder | None) -> Spelling:
    pattern = re.sub("|".join(FIELDS) + r"|\.", lambda part: FIELDS.get(part[0], r"\."), name)
    if re.fullmatch(r"(YY|MM|DD|WW)+", name) and "MMM" not in name:  # without separators, widths are fixed
        pattern = pattern.replace(r"\d\d?", r"\d\d")
    # A gap may be left out, except between two numbers.
    return Spelling(name, re.compile(pattern.replace("{0,2}", r"{0,2}(?!(?<=\d)\d)"), re.I | re.A), only_with or None)


MONTHLY: tuple[DateOrder | None, ...] = (None, "dmy", "mdy", "ymd")
SPELLINGS = [
    *(_spelling(f"YYYY{gap}MM{gap}DD") for gap in ("-", "/", ".", "")),
    *(_spelling(f"DD{gap}MM{gap}{year}", None, "dmy", "yw") for gap in "./-" for year in ("YYYY", "YY")),
    *(_spelling(f"MM{gap}DD{gap}{year}", None, "mdy", "yw") for gap in "./-" for year in ("YYYY", "YY")),
    *(_spelling(f"YY{gap}MM{gap}DD", None, "ymd") for gap in "/-"),
    _spelling("YY.MM.DD", "ymd"),
    *map(_spelling, ["DD MMM YYYY", "DD MMM YY", "MMM DD YYYY", "YYYY MMM DD", "MMM YYYY", "MMM YY", "YYYY MMM"]),
    *map(_spelling, ["YYYY Www", "Www YYYY", "YYYY Qq", "Qq YYYY"]),
    # Weeks without a W must be asked for, or one mistyped month would turn all the others into weeks.
    *(_spelling(f"YYYY{gap}MM", *MONTHLY) for gap in ("-", "/", ".", "", "m")),
    *(_spelling(f"MM{gap}YYYY", *MONTHLY) for gap in "./-"),
    *(_spelling(f"YYYY{gap}WW", "yw") for gap in ("-", "/", ".", "")),
    *(_spelling(f"WW{gap}YYYY", "yw") for gap in "./-"),
    Spelling(SERIALS, re.compile(r"(?P<serial>[2-6]\d{4}([.,]\d+)?)", re.A), None),
]


def _moment(fields: Mapping[str, str]) -> datetime:
    if "serial" in fields:
        return EXCEL_EPOCH + timedelta(seconds=round(float(fields["serial"].replace(",", ".")) * 86400))
    year = full_year(int(fields["year"])) if len(fields["year"]) == 2 else int(fields["year"])
    if "week" in fields:
        return datetime.fromisocalendar(year, int(fields["week"]), 1)
    if "quarter" in fields:
        return datetime(year, 3 * int(fields["quarter"]) - 2, 1)
    month = int(fields["month"]) if fields["month"].isdigit() else month_of(fields["month"])
    return datetime(year, month or 0, int(fields.get("day", 1)))


def full_year(year: int) -> int:
    return year if year > 99 else year + (1900 if year >= 69 else 2000)


def day_of(text: str) -> str:
    """Without its time of day."""
    return re.sub(CLOCK, "", text) if ":" in text else text


def readings(text: str, order: DateOrder | None = None) -> dict[str, datetime]:
    """What a text without time of day means in each spelling that fits it."""
    allowed = (spelling for spelling in SPELLINGS if spelling.only_with is None or order in spelling.only_with)
    text = unaccented(text)
    return {spelling.name: moment for spelling in allowed if (moment := spelling.parse(text))}


def grain(spelling: str) -> Freq:
    if "DD" in spelling or spelling == SERIALS:
        return "day"
    return "week" if "W" in spelling else "quarter" if "Q" in spelling else "month"
