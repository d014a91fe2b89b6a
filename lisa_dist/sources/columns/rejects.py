"""What makes a row bad, and how the user is told."""

from collections.abc import Iterator, Mapping

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from lisa_dist.sources.columns.request import Wanted
from lisa_dist.sources.values.cells import is_error, is_rounded
from lisa_dist.sources.values.times import FIRST_YEAR, LAST_YEAR, is_stray

STRAY = f"is outside the years {FIRST_YEAR} to {LAST_YEAR}"

Flaw = tuple[Column, str]  # a test, and the reason given where it holds


def flaws(want: Wanted) -> Iterator[Flaw]:
    """What can be seen before the column's spelling is known."""
    if want.required:
        yield want.is_empty, "is empty"
    if want.kind == "text":
        yield is_rounded(want.text), "is a number that Excel has rounded; format the column as text and export again"
        yield is_error(want.text), "is a spreadsheet error"
    elif want.kind == "number":
        yield F.abs(want.typed) == float("inf"), "is infinite"
        if want.required:
            yield F.lower(want.text) == "nan", "is empty"
    elif want.required:
        yield is_stray(want.typed), STRAY


def first_problem(tests: Mapping[Wanted, list[Flaw]], melted: Wanted | None) -> Column:
    """A struct of column, value and reason, or null for a good row. `melted` is named by its period's header."""

    def problem(name: Column, value: Column, reason: Column) -> Column:
        return F.struct(name.alias("column"), F.make_valid_utf8(value).alias("value"), reason.alias("reason"))

    shown = {want: F.coalesce(want.text, want.typed.cast("string")) for want in tests}
    whole_row = problem(F.lit(None).cast("string"), F.concat_ws(" | ", *shown.values()), F.col("fault"))
    found = F.when(F.col("fault").isNotNull(), whole_row)
    for want, own in tests.items():
        name = F.coalesce("period", F.lit(want.name)) if want == melted else F.lit(want.name)
        for test, reason in own:
            found = found.when(test, problem(name, shown[want], F.lit(reason)))
    return found


def rejects_of(judged: DataFrame) -> DataFrame:
    return judged.where(F.col("problem").isNotNull()).select("file", "row", "problem.*")


def complaint(rejects: DataFrame, count: int, rows: int, share: float | None, setting: str) -> str:
    examples = "".join(f"\n  {_describe(row)}" for row in rejects.orderBy("file", "row").limit(3).collect())
    allowed = f", more than the share of {share:g} allowed" if share else ""
    listing = f"list texts that mean empty in {setting}.missing"
    moving = "raise data.max_rejected_share to move bad rows to the rejects table"
    return (
        f"{setting} has {count:,} bad {'row' if count == 1 else 'rows'} among {rows:,}{allowed}:{examples}\n"
        f"Correct the data, {f'or {listing}' if share is None else f'{listing}, or {moving}'}."
    )


def _describe(reject: Row) -> str:
    place = reject["file"] + (f", row {reject['row']}" if reject["row"] else "")
    place += f", column {reject['column']!r}" if reject["column"] else ""
    subject = repr(reject["value"][:80]) if reject["value"] else "the value"
    if not reject["column"]:
        subject = f"the row with {subject}" if reject["value"] else "the row"
    return f"{place}: {subject} {reject['reason']}."
