"""Rows and columns of totals. In a wide table such a row would pass for an item, and double the demand."""

import re
from enum import IntEnum

from lisa_dist.sources.values.words import unaccented, words_of

WORDS = [
    "total", "totals", "subtotal", "subtotals", "sum", "result", "ytd", "summe", "zwischensumme", "gesamt",
    "gesamtsumme", "gesamtergebnis", "ergebnis", "insgesamt", "totale", "totali", "totaux", "somme", "totaal",
    "eindtotaal", "totalt", "summa", "suma", "razem", "celkem", "yhteensä", "összesen", "toplam", "итого", "всего",
]  # fmt: skip
_WORD = "(?:" + "|".join(WORDS) + ")"
_BESIDE = r"(?:\W|grand|sub|sous|overall|g[eé]n[eé]rale?|geral|complessivo|\d{4})*"
_ALL = r"\*+|\(?alle?s?\)?|overall|average|avg|mean|durchschnitt|ø"  # SAP marks a sum with stars
ONLY_TOTAL = rf"(?i)^{_BESIDE}(?:{_WORD}{_BESIDE})+$"
MAYBE_TOTAL = rf"\b{_WORD}\b|^(?:{_ALL})$"


class Label(IntEnum):
    """How much a row's labels sound like a total's."""

    ITEM = 0
    MAYBE = 1  # `North Total`, but also `Total Care 100 ml`
    TOTAL = 2


def names_a_total(title: str) -> bool:
    return not set(map(unaccented, WORDS)).isdisjoint(words_of(title))


def is_only_total(text: str) -> bool:
    return re.match(ONLY_TOTAL, text) is not None
