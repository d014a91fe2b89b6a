"""From a stored value of any type to the two forms that are interpreted: text, and a value that is typed already."""

from collections.abc import Sequence

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from lisa_dist.panel.sources.piece import Kind

SPARK_TYPES = {"text": "string", "number": "double", "time": "timestamp"}
MOMENTS = (T.DateType, T.TimestampType, T.TimestampNTZType)
SPACES = r"[\h\v\ufeff\u200b]+"


def is_workbook_cell(stored: T.DataType) -> bool:
    return isinstance(stored, T.StructType) and stored.names == ["text", "number"]


def is_scalar(stored: T.DataType) -> bool:
    return is_workbook_cell(stored) or not isinstance(stored, T.ArrayType | T.MapType | T.StructType | T.VariantType)


def forms(cell: Column, stored: T.DataType, kind: Kind) -> tuple[Column, Column]:
    """The cell as (text, typed value). At most one of the two is not null."""
    no_text, no_value = F.lit(None).cast("string"), F.lit(None).cast(SPARK_TYPES[kind])
    if is_workbook_cell(stored):
        if kind == "number":
            return F.when(cell["number"].isNull(), cell["text"]), cell["number"]
        return cell["text"], no_value
    if kind == "time" and isinstance(stored, MOMENTS):
        return no_text, cell.cast("timestamp")
    if kind == "number" and isinstance(stored, T.NumericType | T.BooleanType):
        return no_text, cell.cast("double")
    return _text(cell, stored), no_value


def _text(cell: Column, stored: T.DataType) -> Column:
    text = cell.cast("string")
    if isinstance(stored, T.DecimalType):
        return F.regexp_replace(text, r"\.0*$|(\.\d*[1-9])0+$", "$1")
    if isinstance(stored, T.FractionalType):
        whole = cell.try_cast("long")  # Spark would write 12345678.0 as 1.2345678E7
        return F.when(whole == cell, whole.cast("string")).when(~F.isnan(cell), text)
    if isinstance(stored, MOMENTS):
        return F.regexp_replace(text, " 00:00:00$", "")
    return text


def tidy(text: Column, missing: Sequence[str]) -> Column:
    """Trimmed, and null where empty. The test comes first because the expression that trims is slow."""
    stored = text.cast("binary")
    ends = (F.substring(stored, 1, 1), F.substring(stored, -1, 1))
    first, last = (end.between(F.lit(b"!"), F.lit(b"~")) for end in ends)
    trimmed = F.when(first & last, text).otherwise(
        F.nullif(F.regexp_replace(text, f"^{SPACES}|{SPACES}$", ""), F.lit(""))
    )
    return F.when(~trimmed.isin([word.strip() for word in missing]), trimmed) if missing else trimmed


def key_text(text: Column) -> Column:
    """pandas writes 42 as 42.0 once its column has a gap."""
    return F.when(text.endswith(".0"), F.regexp_replace(text, r"^(-?(0|[1-9]\d*))\.0$", "$1")).otherwise(text)


def is_rounded(text: Column) -> Column:
    """Excel saves a long article number as 4.00638E+12, which would merge it with its neighbours."""
    return text.contains("E+") & text.rlike(r"^\d([.,]\d+)?E\+\d\d$")
