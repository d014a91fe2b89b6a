"""When two spellings of a key are one name."""

import re
import unicodedata

INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
TRAILING = " .,;:!?*_/-\u3001\u3002\u00b7\u2013\u2014"


def legible(text: str) -> str:
    """With accents joined to their letters, ordinary spaces, and nothing invisible."""
    return re.sub(r"\s", " ", unicodedata.normalize("NFC", INVISIBLE.sub("", text))).strip() or text


def plain(text: str) -> str:
    """The same for spellings that nobody would tell apart."""
    return " ".join(legible(text).split()) or text


def loose(text: str) -> str:
    """The same for those that differ in case, width or trailing punctuation, which may be meant."""
    folded = text.lower() if text.isascii() else unicodedata.normalize("NFKC", legible(text)).casefold()
    return " ".join(folded.split()).rstrip(TRAILING) or folded
