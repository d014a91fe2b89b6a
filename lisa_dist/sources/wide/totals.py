"""Rows and columns of totals. In a wide table such a row would pass for an item, and double the demand."""

from collections.abc import Sequence
from enum import IntEnum

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lisa_dist.sources.values.words import unaccented, words_of

WORDS = [
    "total", "totals", "subtotal", "subtotals", "sum", "result", "ytd", "summe", "zwischensumme", "gesamt",
    "gesamtsumme", "gesamtergebnis", "ergebnis", "insgesamt", "totale", "totali", "totaux", "somme", "totaal",
    "eindtotaal", "totalt", "summa", "suma", "razem", "celkem", "yhteensä", "összesen", "toplam", "итого", "всего",
]  # fmt: skip
_WORD = "(?:" + "|".join(WORDS) + ")"
_BESIDE = r"(?:\W|grand|sub|sous|overall|g[eé]n[eé]rale?|geral|complessivo|\d{4})*"
ROUNDING = 0.01


class Label(IntEnum):
    """How much a row's labels sound like a total's."""

    ITEM = 0
    MAYBE = 1  # `North Total`, but also `Total Care 100 ml`
    TOTAL = 2


def names_a_total(title: str) -> bool:
    return not set(map(unaccented, WORDS)).isdisjoint(words_of(title))


def label_of(cells: Sequence[Column]) -> Column:
    text = F.concat_ws(" ", *cells)
    return (
        F.when(~text.rlike(rf"(?iU)\b{_WORD}\b"), Label.ITEM.value)
        .when(text.rlike(rf"(?iU)^{_BESIDE}(?:{_WORD}{_BESIDE})+$"), Label.TOTAL.value)
        .otherwise(Label.MAYBE.value)
    )


def sums_among(cells: DataFrame) -> list[Label]:
    """The kinds of rows that are totals by their values too, from cells with `label`, `time` and `value`."""
    value, label = F.col("value"), F.col("label")
    periods = cells.groupBy("time").agg(*(F.sum(F.when(label == kind.value, value)).alias(kind.name) for kind in Label))

    def ratio(kind: Label, rest: Column) -> Column:
        """Over the periods that have such a row: only some sheets may."""
        return F.try_divide(F.sum(kind.name), F.sum(F.when(F.col(kind.name).isNotNull(), rest)))

    items = F.col(Label.ITEM.name)
    everything = F.coalesce(items, F.lit(0)) + F.coalesce(F.col(Label.MAYBE.name), F.lit(0))
    ratios = (ratio(Label.MAYBE, items), ratio(Label.TOTAL, items), ratio(Label.TOTAL, everything))
    maybe, of_items, of_all = periods.agg(*ratios).collect()[0]
    # Subtotals add up to the items once for each level.
    subtotals = maybe is not None and maybe > 0.5 and abs(maybe - round(maybe)) < ROUNDING
    total = of_items if subtotals else of_all
    # A typed total may be a little off, and one that was never calculated has no value. No item outweighs all others.
    return [Label.MAYBE] * subtotals + [Label.TOTAL] * (total is None or total > 0.9)
