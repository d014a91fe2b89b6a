"""Number columns in Spark."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from lisa_dist.config.sources import DecimalMark
from lisa_dist.sources.values.marks import MINUS, PATTERNS, WORDS, Evidence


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
