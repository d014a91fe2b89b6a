"""When two texts in a key are one name: by their spelling, or because the user has renamed one."""

import re
import unicodedata
from collections.abc import Collection, Mapping

INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
FORMULA = re.compile(r"'*[=+\-@\t\r]")  # with apostrophes of its own too, or `=1` and `'=1` would become one
PLAIN = "^[!-~]+( [!-~]+)*$"  # most texts, which `plain` leaves as they are
TRAILING = " .,;:!?*_/-\u3001\u3002\u00b7\u2013\u2014"


def legible(text: str) -> str:
    """With accents joined to their letters, ordinary spaces, and nothing invisible."""
    return re.sub(r"\s", " ", unicodedata.normalize("NFC", INVISIBLE.sub("", text))).strip() or text


def plain(text: str) -> str:
    """The same for spellings that nobody would tell apart."""
    usual = text.isascii() and text.isprintable()  # spares the millions of a large panel their normalising
    return " ".join((text if usual else legible(text)).split()) or text


def loose(text: str) -> str:
    """The same for those that differ in case, width or trailing punctuation, which may be meant."""
    folded = text.lower() if text.isascii() else unicodedata.normalize("NFKC", legible(text)).casefold()
    return " ".join(folded.split()).rstrip(TRAILING) or folded


def guarded(text: str) -> str:
    """For a CSV file, with an apostrophe before what a spreadsheet would take for a formula."""
    return f"'{text}" if FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


class Names:
    """What `data.rename` and `data.merge_keys` make of each column's labels."""

    def __init__(self, rename: Mapping[str, Mapping[str, str]], merged: Collection[str]) -> None:
        self._merged = merged
        self._new = {column: self._followed(column, pairs) for column, pairs in rename.items() if pairs}

    def renames(self, column: str | None) -> bool:
        return column in self._new

    def is_ruled(self, column: str) -> bool:
        return column in self._merged or self.renames(column)

    def form(self, column: str, text: str) -> str:
        """What a name's spellings share."""
        return loose(text) if column in self._merged else plain(text)

    def today(self, column: str, text: str) -> str:
        return self._new[column].get(self.form(column, text), text) if column in self._new else text

    def identity(self, column: str, text: str) -> str:
        """The same for all that a label was ever called."""
        return self.form(column, self.today(column, text))

    def _followed(self, column: str, pairs: Mapping[str, str]) -> dict[str, str]:
        """To the end of each chain, so that renaming twice is the same as renaming once."""
        steps, ends = {self.form(column, old): plain(new) for old, new in pairs.items()}, {}
        for old, new in steps.items():
            passed = {old}
            while (form := self.form(column, new)) in steps and steps[form] != new:
                if form in passed:
                    raise ValueError(f"rename.{column} goes in a circle through {new!r}; let it end at today's name")
                passed.add(form)
                new = steps[form]
            ends[old] = new
        return ends
