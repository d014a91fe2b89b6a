"""Spellings of numbers, and the choice of a decimal mark for a whole column."""

from collections.abc import Mapping, Set
from enum import IntEnum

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


def choose_mark(seen: Set[Evidence]) -> DecimalMark | None:
    """None where the column does not settle it: it shows both marks, or only numbers like 1.234."""
    if Evidence.COMMA in seen:
        return None if Evidence.POINT in seen else "comma"
    return "point" if Evidence.POINT in seen or Evidence.EITHER not in seen else None


def misfits(mark: DecimalMark) -> set[Evidence]:
    return {Evidence.NOT_A_NUMBER, Evidence.COMMA if mark == "point" else Evidence.POINT}


def doubt(examples: Mapping[Evidence, str], setting: str) -> str:
    """What to say where no mark can be chosen."""
    if Evidence.POINT in examples:
        why = f"{examples[Evidence.POINT]!r} needs a decimal point and {examples[Evidence.COMMA]!r} a decimal comma"
    else:
        either = examples[Evidence.EITHER]
        why = f"the mark in {either!r} can set off decimals or thousands, and no other value settles it"
    return f"{why}. Set {setting}.decimal to point or comma."
