"""The names of months and of units of time in Europe's main languages, from Unicode's locale data."""

import re
import unicodedata
from collections import defaultdict
from functools import cache
from typing import Literal, get_args

from babel import Locale
from babel.units import format_unit

Unit = Literal["year", "quarter", "month", "week", "day", "hour"]

# Not Croatian: its `listopad` is October, and the Polish and Czech one November.
LANGUAGES = (
    "en", "de", "de_AT", "fr", "es", "it", "pt", "nl", "pl", "cs", "sk", "sl", "sv", "da", "nb", "fi", "hu", "ro",
    "bg", "el", "ru", "uk", "tr",
)  # fmt: skip
COMMON = LANGUAGES[:2]  # tried first, since loading them all takes a third of a second
OTHER_MONTHS = {"mrz": 3, "maerz": 3}  # Excel's and SAP's
OTHER_UNITS: dict[str, Unit] = {
    "yr": "year", "annee": "year", "qtr": "quarter", "mo": "month", "mon": "month", "mth": "month", "mnth": "month",
    "wk": "week", "cw": "week", "kw": "week", "hr": "hour", "zeit": "hour",
}  # fmt: skip
# What a label says where its row holds demand, and where it holds something else.
DEMAND = {"units", "quantity", "qty", "pcs", "pieces", "demand", "sales", "actual", "actuals", "menge", "stück", "ist"}
MEASURES = {
    "revenue", "turnover", "value", "price", "margin", "stock", "inventory", "plan", "budget", "forecast",
    "umsatz", "wert", "preis", "bestand", "prognose", "soll", "eur", "usd", "gbp", "chf", "€", "$", "£",
}  # fmt: skip


def unaccented(text: str) -> str:
    """In lower case. Old systems write `FEVRIER` and `Marz`."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\u0131", "i"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def month_of(word: str) -> int | None:
    word = unaccented(word).removesuffix(".")
    if len(word) < 3 or not word.isalpha():
        return None
    return month_names(COMMON).get(word) or month_names(LANGUAGES).get(word)


@cache
def month_names(languages: tuple[str, ...]) -> dict[str, int]:
    """Whole and abbreviated, and cut to three letters where that leaves no doubt."""
    names, cut = dict(OTHER_MONTHS), defaultdict(set)
    for language in languages:
        for widths in Locale.parse(language).months.values():
            for number, name in [*widths["wide"].items(), *widths["abbreviated"].items()]:
                word = unaccented(name).removesuffix(".")
                names.setdefault(word, number)
                cut[word[:3]].add(number)
    return {word: min(numbers) for word, numbers in cut.items() if len(numbers) == 1} | names


def words_of(title: str) -> list[str]:
    """Of `WeekOfYear` or `order_date`."""
    return re.findall(r"[^\W\d_]+", unaccented(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))


def unit_of(title: str) -> Unit | None:
    """What a column with this title counts: `Monat`, `Kalenderwoche`, `hour of day`, `Years`."""
    units = _unit_names()
    for word in words_of(title):
        if unit := units.get(word) or units.get(word.removesuffix("s")):
            return unit
        if ending := [name for name in ("jahr", "monat", "woche", "zeit") if word.endswith(name)]:
            return units[ending[0]]
    return None


@cache
def _unit_names() -> dict[str, Unit]:
    return OTHER_UNITS | {
        words_of(format_unit(1, f"duration-{unit}", locale=language))[0]: unit
        for language in LANGUAGES
        for unit in get_args(Unit)
    }
