"""From a stored value of any type to the two forms that are interpreted: text, and a value that is typed already."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import and_, or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from lisa_dist.sources.piece import Kind
from lisa_dist.sources.values.flaws import ERROR, ROUNDED
from lisa_dist.sources.values.times import midnight

SPARK_TYPES = {"text": "string", "number": "double", "time": "timestamp"}
MOMENTS = (T.DateType, T.TimestampType, T.TimestampNTZType)
SPACES = r"\h\v\ufeff\u200b"
SPACE = f"[{SPACES}]"
# Characters that no normal form changes, whatever stands beside them: Latin, Greek, Cyrillic, kana, CJK and Hangul.
SETTLED = (
    r" -~\u00a1-\u00ac\u00ae-\u02ff\u0388-\u0482\u1e00-\u1eff\u2010-\u2027\u20ac\u2122"
    r"\u3041-\u3096\u30a1-\u30ff\u4e00-\u9fff\uac00-\ud7a3"
)


def column(name: str) -> Column:
    """The column of exactly this name, whatever dots or backticks it holds."""
    return F.col("`" + name.replace("`", "``") + "`")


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
        return no_text, midnight(cell) if isinstance(stored, T.DateType) else cell.cast("timestamp")
    if kind == "number" and isinstance(stored, T.NumericType | T.BooleanType):
        return no_text, cell.cast("double")
    return _text(cell, stored), no_value


def texts_of(frame: DataFrame, positions: Iterable[int]) -> list[Column]:
    """Of a piece's cells."""
    return [forms(F.col(f"c{index}"), frame.schema[f"c{index}"].dataType, "text")[0] for index in positions]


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
    unpadded = (text >= "!") & (text < "\x7f") & _ends_visibly(text)
    trimmed = F.when(unpadded, text).when(
        text.rlike(f"[^{SPACES}]"), F.regexp_replace(text, f"^{SPACE}+|{SPACE}+$", "")
    )
    return F.when(~trimmed.isin([word.strip() for word in missing]), trimmed) if missing else trimmed


def key_text(text: Column) -> Column:
    """pandas writes 42 as 42.0 once its column has a gap."""
    return F.when(text.endswith(".0"), F.regexp_replace(text, r"^(-?(0|[1-9]\d*))\.0$", "$1")).otherwise(text)


def is_rounded(text: Column) -> Column:
    """Excel saves a long article number as 4.00638E+12, which would merge it with its neighbours."""
    return text.contains("E+") & text.rlike(f"^{ROUNDED}$")


def is_error(text: Column) -> Column:
    """What a failed lookup leaves in a cell. As a key it would gather many articles into one."""
    return text.startswith("#") & text.rlike(f"^{ERROR}$")


def are_bare_keys(texts: Sequence[Column], unusual: Sequence[Column]) -> Column:
    """Whether all are filled and none needs the functions above. Only odd keys pay for the pattern.

    `unusual` has `may_need_respelling` of each, which leaves three kinds of space to look for.
    """

    def is_plain(text: Column, odd: Column) -> Column:
        padded = text.endswith(" ") | text.endswith("\v") | text.endswith("\f")
        plain_code = (text >= "$") & ~text.endswith(".0") & ~text.contains("E+")
        return ~odd & ~padded & ((text >= "A") | plain_code)

    key = rf"(?!{SPACE}|{ROUNDED}|{ERROR})[^\x00]++(?<!{SPACE})(?<!\.0)"
    exact = F.concat_ws("\0", *texts).rlike("^" + r"\x00".join([key] * len(texts)) + r"\z")
    return F.when(reduce(and_, map(is_plain, texts, unusual), F.lit(True)), True).otherwise(exact)


def may_need_respelling(text: Column, *, one_line: bool = False) -> Column:
    """False only if the text is as `names.plain` would have it. Only one that is not ASCII pays for the pattern."""
    spaced = reduce(or_, map(text.contains, ["  ", "\t"] if one_line else ["  ", "\t", "\n", "\r"]))
    return spaced | ((F.octet_length(text) != F.length(text)) & text.rlike(f"[^{SETTLED}]"))


def _ends_visibly(text: Column) -> Column:
    """Whether the last byte is a printable ASCII character other than the space."""
    return F.substring(text.cast("binary"), -1, 1).between(F.lit(b"!"), F.lit(b"~"))
