"""Spellings of a day, a week, a month or a quarter, and the choice of one for a whole column.

A column holds few distinct days however long it is, so this is plain Python over those.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from lisa_dist.config.sources import DateOrder
from lisa_dist.errors import LisaError

ISO = "YYYY-MM-DD"
EXCEL_EPOCH = datetime(1899, 12, 30)
# Groups: hour, minute, second, half of the day. Spark uses the pattern too.
CLOCK = (
    r"(?i)(?:T|,?\s+)([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:[.,]\d+)?)?"
    r"\s*(?:([AP])M)?\s*(?:Z|UTC|GMT)?(?:[+-]\d\d(?::?\d\d)?)?$"
)
MONTH_NAMES = [
    "jan january januar jän jänner",
    "feb february februar",
    "mar march mär märz mrz maerz",
    "apr april",
    "may mai",
    "jun june juni",
    "jul july juli",
    "aug august",
    "sep sept september",
    "oct october okt oktober",
    "nov november",
    "dec december dez dezember",
]
MONTHS = {name: number for number, names in enumerate(MONTH_NAMES, 1) for name in names.split()}
FIELDS = {
    "YYYY": r"(?P<year>\d{4})",
    "YY": r"(?P<year>\d\d)",
    "MMM": r"(?P<month>[a-zä]{3,9})\.?",
    "MM": r"(?P<month>\d\d?)",
    "DD": r"(?P<day>\d\d?)",
    "WW": r"(?P<week>\d\d?)",
    "Www": r"[kc]?w ?(?P<week>\d\d?)",
    "Qq": r"q(?P<quarter>[1-4])",
    " ": r"[-./, ]{0,2}",
}


@dataclass(frozen=True)
class Spelling:
    name: str
    pattern: re.Pattern[str]
    only_with: tuple[DateOrder | None, ...] | None  # the values of `date_order` that allow it; None for all

    def parse(self, text: str) -> datetime | None:
        if match := self.pattern.fullmatch(text):
            with suppress(ValueError, KeyError):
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
    Spelling("Excel serial numbers", re.compile(r"(?P<serial>[2-6]\d{4}([.,]\d+)?)", re.A), None),
]


def _moment(fields: Mapping[str, str]) -> datetime:
    if "serial" in fields:
        return EXCEL_EPOCH + timedelta(seconds=round(float(fields["serial"].replace(",", ".")) * 86400))
    year = int(fields["year"])
    if len(fields["year"]) == 2:
        year += 1900 if year >= 69 else 2000
    if "week" in fields:
        return datetime.fromisocalendar(year, int(fields["week"]), 1)
    if "quarter" in fields:
        return datetime(year, 3 * int(fields["quarter"]) - 2, 1)
    month = fields["month"]
    return datetime(year, int(month) if month.isdigit() else MONTHS[month.lower()], int(fields.get("day", 1)))


def readings(text: str, order: DateOrder | None = None) -> dict[str, datetime]:
    """What a text without time of day means in each spelling that fits it."""
    allowed = (spelling for spelling in SPELLINGS if spelling.only_with is None or order in spelling.only_with)
    return {spelling.name: moment for spelling in allowed if (moment := spelling.parse(text.lower()))}


@dataclass(frozen=True)
class Dates:
    """A column's spelling (None if no text is a date), and the meaning of the texts that follow it."""

    spelling: str | None
    moments: dict[str, datetime]


def choose_dates(counts: Mapping[str, int], order: DateOrder | None, where: str, setting: str) -> Dates:
    """The spelling that fits most rows. A second one is never mixed in: that is how swapped days and months look."""
    found: dict[str, dict[str, datetime]] = defaultdict(dict)
    rows: Counter[str] = Counter()
    for text in sorted(counts):
        for name, moment in readings(text, order).items():
            found[name][text] = moment
            rows[name] += counts[text]
    if not rows:
        return Dates(None, {})
    best = max(rows, key=rows.__getitem__)
    chosen = found[best]
    for name, rival in found.items():
        disputed = [text for text in rival if chosen.get(text, rival[text]) != rival[text]]
        # A rival is out once it fails on a text that the best one reads, unless the reverse happens too.
        if disputed and (rival.keys() == chosen.keys() or rival.keys() - chosen.keys()):
            text = disputed[0]
            raise LisaError(
                f"{where}: {text!r} can be {_spoken(chosen[text])} or {_spoken(rival[text])}, and the other values "
                f"do not settle it. Set {setting}.date_order to {_order(best)} or {_order(name)}."
            )
    return Dates(best, chosen)


def _spoken(moment: datetime) -> str:
    return f"{moment.day} {moment:%B %Y}"


def _order(spelling: str) -> str:
    return "".join(dict.fromkeys(re.findall("[dmy]", spelling.lower())))
