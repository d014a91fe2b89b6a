"""Spellings of numbers, and the choice of a decimal mark for a whole column."""

from collections.abc import Set
from enum import IntEnum

from pyspark.sql import Column
from pyspark.sql import functions as F

from lisa_dist.config.sources import DecimalMark

MINUS = r"\-\u2212\u2013"
SPACE = " \u00a0\u202f\u2009"
WORDS = r"(?i)^(true|false|nan)$"


class Evidence(IntEnum):
    """What one text says about its column's decimal mark. The values are bits, so that Spark can OR them."""

    NONE = 0
    POINT = 1
    COMMA = 2
    EITHER = 4  # 1.234
    NOT_A_NUMBER = 8
    ORNATE = 16  # beside one of the above: a cast alone may not read it


def _pattern(mark: DecimalMark) -> str:
    point, group = (r"\.", ",") if mark == "point" else (",", r"\.")
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}\d{{3}}){{1,9}}|(?:['\u2019{SPACE}]\d{{3}}){{1,9}})"
    lakhs = r"|[1-9]\d?(?:,\d\d){1,9},\d{3}" if mark == "point" else ""
    digits = rf"(?:(?:\d{{1,99}}|{grouped}{lakhs})(?:{point}\d*)?|{point}\d+)"
    exponent = r"(?:[eE](?:-\d{1,3}|\+?[01]?\d\d?))?"  # bounded, so that no text reads as infinity
    currency, gap = "[$€£]", f"[{SPACE}]?"
    amount = rf"(?:{currency}{gap})?{digits}{exponent}"
    unit = f"(?:{gap}{currency})?"
    signed = rf"(?:{currency}{gap})?[+{MINUS}]{gap}{amount}|{amount}(?:{gap}[{MINUS}])?|\({amount}{unit}\)"
    return rf"^(?:{signed}){unit}$"


PATTERNS: dict[DecimalMark, str] = {"point": _pattern("point"), "comma": _pattern("comma")}


def _marks(text: Column) -> Column:
    """Empty for 12 and the mark for 1.5. Most numbers are that simple, and patterns cost several times as much."""
    return F.when(F.octet_length(text) < 99, F.btrim(text, F.lit("0123456789")))


def evidence(text: Column) -> Column:
    point, comma = text.rlike(PATTERNS["point"]), text.rlike(PATTERNS["comma"])
    both = F.when(text.rlike("[.,]"), Evidence.EITHER.value).otherwise(Evidence.NONE.value)
    by_pattern = (
        F.when(point, F.when(comma, both).otherwise(Evidence.POINT.value))
        .when(comma, Evidence.COMMA.value)
        .when(text.rlike(WORDS), Evidence.NONE.value)
        .otherwise(Evidence.NOT_A_NUMBER.value)
    )
    return (
        F.when(text.isNull() | (_marks(text) == ""), Evidence.NONE.value)
        .when((_marks(text) == ".") & (text != ".") & (F.substring(text, -4, 1) != "."), Evidence.POINT.value)
        .otherwise(by_pattern + Evidence.ORNATE.value)
    )


def choose_mark(seen: Set[Evidence]) -> DecimalMark | None:
    """None where the column does not settle it: it shows both marks, or only numbers like 1.234."""
    if Evidence.COMMA in seen:
        return None if Evidence.POINT in seen else "comma"
    return "point" if Evidence.POINT in seen or Evidence.EITHER not in seen else None


def misfits(mark: DecimalMark) -> set[Evidence]:
    return {Evidence.NOT_A_NUMBER, Evidence.COMMA if mark == "point" else Evidence.POINT}


def parse_number(text: Column, mark: DecimalMark) -> Column:
    """The value, NaN for the text NaN, and null for what is not a number."""
    point = "." if mark == "point" else ","
    unsigned = F.regexp_replace(text, rf"[^\d{point}eE-]|(?<![eE])-", "")
    sign = F.when(text.rlike(rf"(?<![eE])[({MINUS}]"), -1.0).otherwise(1.0)
    return (
        F.when(_marks(text).isin(["", "."] if mark == "point" else [""]), text.try_cast("double"))
        .when(text.rlike(PATTERNS[mark]), sign * F.translate(unsigned, ",", ".").try_cast("double"))
        .when(text.rlike(WORDS), F.coalesce(text.try_cast("boolean").cast("double"), F.lit(float("nan"))))
    )
