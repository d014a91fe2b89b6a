"""Telling a text file's encoding from its bytes."""

import codecs
import re

import charset_normalizer

from lisa_dist.errors import LisaError

MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What other code pages look like through Windows-1252: runs of accents, or symbols in the middle of words.
FOREIGN = re.compile(
    r"[^\x00-\x7f\xa0]{4}|[A-Za-z][\u201a\u0192\u201e\u2020\u2021\u2030¡¢£¤¥¦¨¯±³\xb8¹¼¾¿][a-z]|[A-Za-z][ŠŽŸŒ][a-z]"
)


def encoding_of(sample: bytes, name: str, setting: str) -> str:
    """UTF-8, UTF-16 or Windows-1252. Other code pages cannot be told apart safely, so they must be named."""
    if marked := marked_encoding(sample):
        return marked
    if sample.count(0) > len(sample) / 8:
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    broken = text.count("\ufffd") - sample.count("\ufffd".encode())
    # Where most accents are sound UTF-8 the rest is damage, and reading will point at its line.
    if broken <= len(text) - len(text.encode("ascii", "ignore")) - broken:
        return "utf-8"
    western = sample.decode("cp1252", "replace")
    odd = re.search("\ufffd", western) or FOREIGN.search(western)
    if odd is None:
        return "cp1252"
    guess = charset_normalizer.from_bytes(sample).best()
    raise LisaError(
        f"{name} is not UTF-8, and as Windows-1252 it reads {western[max(0, odd.start() - 10) : odd.end() + 10]!r}. "
        f"Save it as UTF-8, or set {setting}.encoding" + (f" (perhaps to {guess.encoding})." if guess else ".")
    )


def marked_encoding(sample: bytes) -> str | None:
    return next((encoding for mark, encoding in MARKS.items() if sample.startswith(mark)), None)


def label(encoding: str) -> str:
    return re.sub(r"^CP(?=125)", "Windows-", encoding.upper())
