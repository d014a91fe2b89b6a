"""Reading large text files line by line, split across the cluster.

Spark's CSV reader is not used: it hides rows with too many cells, knows no Windows-1252 and gives no line numbers.
"""

import re

from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from lisa_dist.runtime.stores import spark_pattern
from lisa_dist.sources.archives import Member
from lisa_dist.sources.files import GZIP, File, spark_can_see
from lisa_dist.sources.paths import file_name
from lisa_dist.sources.piece import OPEN_QUOTE
from lisa_dist.sources.text.dialect import Dialect
from lisa_dist.sources.text.records import END_OF_FILE, wrong_encoding, wrong_width

SINGLE_BYTE = re.compile(r"cp125\d|iso8859-\d+|cp437|cp85\d|mac-roman")
UNIT_SEPARATOR = "\x1f"


def can_split(file: File, dialect: Dialect) -> bool:
    """Whether a line end is a single byte, and Spark, which goes by the name, would unpack the file rightly."""
    plain = dialect.encoding == "utf-8" or SINGLE_BYTE.fullmatch(dialect.encoding) is not None
    plain = plain and not isinstance(file, Member)
    return plain and spark_can_see(file.uri) and file.stored_head().startswith(GZIP) == file.uri.endswith(".gz")


def read_lines(spark: SparkSession, files: dict[File, Dialect], setting: str, numbered: bool = False) -> DataFrame:
    """The frame of a Piece, from files of one dialect."""
    dialect = next(iter(files.values()))
    width, line, quoted = len(dialect.header), F.col("line"), F.col("quoted")
    text = spark.read.text([spark_pattern(file.uri) for file in files])
    if numbered:
        text = _numbered(text).withColumn("file", file_name(F.col("path"), next(iter(files))))
    else:  # a path on every line slows the scan, even if it is never used
        text = text.withColumns({"file": F.lit(None).cast("string"), "row": F.lit(None).cast("long")})
    text = text.withColumn("line", _decoded(F.col("value"), dialect.encoding))
    not_rows = {"", END_OF_FILE, *(above for each in files.values() for above in each.preamble)}
    rows = text.where(~line.isin(sorted(not_rows))).withColumn("quoted", line.contains('"'))
    cells = rows.withColumn("cells", _split(line, quoted, dialect.delimiter))
    overhang = F.array_join(F.slice("cells", width + 1, F.size("cells")), "")
    fault = (
        F.when(quoted & ~line.rlike(_whole_line(dialect.delimiter)), OPEN_QUOTE)
        .when(~F.is_valid_utf8(line) | line.contains("\0"), wrong_encoding(dialect, setting))
        .when((F.size("cells") < width) | ((F.size("cells") > width) & overhang.rlike(r"\S")), wrong_width(width))
    )
    return cells.select(
        *(F.expr(f"get(cells, {index}) AS c{index}") for index in range(width)),
        "file",
        "row",
        F.array_join("cells", "").rlike(r"^[\h\v]*(-{8,}\h*)?$").alias("blank"),
        fault.alias("fault"),
    )


def _decoded(raw: Column, encoding: str) -> Column:
    """Latin-1 maps bytes to characters one to one, so every other single-byte code page is a translation of it."""
    if encoding == "utf-8":
        return raw
    upper = bytes(range(128, 256))
    return F.translate(
        F.decode(raw.cast("binary"), "ISO-8859-1"), upper.decode("latin-1"), upper.decode(encoding, "replace")
    )


def _cell(delimiter: str) -> str:
    return rf'(?: *+"((?:[^"]++|"")*+)"|(?! *")([^{re.escape(delimiter)}]*+))'


def _whole_line(delimiter: str) -> str:
    return rf"^{_cell(delimiter)}(?:{re.escape(delimiter)}{_cell(delimiter)})*+$"


def _split(line: Column, quoted: Column, delimiter: str) -> Column:
    """Only lines with quotation marks pay for a regular expression."""
    marked = F.regexp_replace(
        F.concat(F.lit(delimiter), line), re.escape(delimiter) + _cell(delimiter), UNIT_SEPARATOR + "$1$2"
    )
    unquoted = F.replace(F.substr(marked, F.lit(2)), F.lit('""'), F.lit('"'))
    return F.when(quoted, F.split(unquoted, UNIT_SEPARATOR)).otherwise(F.split(line, re.escape(delimiter)))


def _numbered(text: DataFrame) -> DataFrame:
    """Adds line numbers without a sort: ids are consecutive within a block, and blocks are counted."""
    place = {"path": F.col("_metadata.file_path"), "block": F.col("_metadata.file_block_start")}
    text = text.withColumns({**place, "id": F.monotonically_increasing_id()})
    blocks = text.groupBy("path", "block").agg(F.count("*").alias("lines"), F.max("id").alias("last"))
    through = F.sum("lines").over(Window.partitionBy("path").orderBy("block"))
    shifts = blocks.select("path", "block", (through - F.col("last")).alias("shift"))
    return text.join(F.broadcast(shifts), ["path", "block"]).withColumn("row", F.col("id") + F.col("shift"))
