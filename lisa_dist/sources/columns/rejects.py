"""What makes a row bad, and how the user is told."""

import json
from collections.abc import Iterator, Mapping, Sequence

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from lisa_dist.errors import LisaError
from lisa_dist.sources.columns.request import Wanted
from lisa_dist.sources.values.cells import is_error, is_rounded
from lisa_dist.sources.values.flaws import IS_ERROR, IS_ROUNDED, STRAY
from lisa_dist.sources.values.times import is_stray
from lisa_dist.sources.wide.totals import ONLY_TOTAL

FEW, FEW_ROWS = 0.05, 2  # more bad rows are a fault of the whole file, which rejecting them would hide

Flaw = tuple[Column, str]  # a test, and the reason given where it holds


class MostRowsBad(LisaError):
    """So many that the settings may not fit the table. The message's last line has the cures."""


def flaws(want: Wanted) -> Iterator[Flaw]:
    """What can be seen before the column's spelling is known."""
    if want.required:
        yield want.is_empty, "is empty"
    if want.kind == "text":
        yield is_rounded(want.text), IS_ROUNDED
        yield is_error(want.text), IS_ERROR
    elif want.kind == "number":
        yield F.abs(want.typed) == float("inf"), "is infinite"
        if want.required:
            yield F.lower(want.text) == "nan", "is empty"
    elif want.required:
        yield is_stray(want.typed), STRAY


def first_problem(tests: Mapping[Wanted, list[Flaw]], melted: Wanted | None) -> Column:
    """A struct of column, value and reason, or null for a good row. `melted` is named by its column's title."""

    def problem(name: Column, value: Column, reason: Column) -> Column:
        return F.struct(name.alias("column"), F.make_valid_utf8(value).alias("value"), reason.alias("reason"))

    shown = {want: F.coalesce(want.text, want.typed.cast("string")) for want in tests}
    whole_row = problem(F.lit(None).cast("string"), F.concat_ws(" | ", *shown.values()), F.col("fault"))
    found = F.when(F.col("fault").isNotNull(), whole_row)
    for want, own in tests.items():
        name = F.coalesce("title", F.lit(want.name)) if want == melted else F.lit(want.name)
        for test, reason in own:
            found = found.when(test, problem(name, shown[want], F.lit(reason)))
    return found


def rejects_of(judged: DataFrame) -> DataFrame:
    return judged.where(F.col("problem").isNotNull()).select("file", "row", "problem.*")


def complaint(
    rejects: DataFrame, count: int, rows: int, share: float | None, setting: str, causes: Sequence[str]
) -> str:
    """`causes` are those that were found, each with its cure."""
    # A wide row's fault stands once for each period.
    firsts = rejects.distinct().orderBy("file", "row", "column").limit(3).collect()
    examples = "".join(f"\n  {_describe(row)}" for row in firsts)
    allowed = f", more than the share of {share:g} allowed" if share else ""
    cures = ["Correct the data."]
    if words := _words_for_empty(rejects):
        listed = json.dumps(words, ensure_ascii=False)
        cures.append(f"If such a cell is meant to be empty, set {setting}.missing: {listed}.")
    if share is not None and count <= max(FEW * rows, FEW_ROWS):
        cures.append("To move bad rows to the rejects table, raise data.max_rejected_share.")
    found = f"{setting} has {count:,} bad {'row' if count == 1 else 'rows'} among {rows:,}{allowed}:{examples}"
    return f"{found}\n{' '.join(causes or cures)}"


def _words_for_empty(rejects: DataFrame) -> list[str]:
    """The commonest texts without a digit, such as `n/a`, that stand where a value should."""
    misfits = rejects.where(F.col("reason").startswith("is not a") & F.col("column").isNotNull())
    misfits = misfits.where(~F.col("value").rlike(ONLY_TOTAL))
    words = misfits.where(~F.col("value").rlike(r"[\p{Nd}&&[^0]]") & (F.length("value") <= 40)).groupBy("value").count()
    return [row["value"] for row in words.orderBy(F.desc("count"), "value").take(5)]


def _describe(reject: Row) -> str:
    place = reject["file"] + (f", row {reject['row']}" if reject["row"] else "")
    place += f", column {reject['column']!r}" if reject["column"] else ""
    subject = repr(reject["value"][:80]) if reject["value"] else "the value"
    if not reject["column"]:
        subject = f"the row with {subject}" if reject["value"] else "the row"
    return f"{place}: {subject} {reject['reason']}."
