"""What a time column's texts mean, whether they are whole dates or parts."""

from collections.abc import Mapping, Sequence

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.periods import Freq
from lisa_dist.sources.values.dates import Dates, choose_dates
from lisa_dist.sources.values.parts import BETWEEN, choose_parts


def choose_times(
    counts: Mapping[str, int], titles: Sequence[str], freq: Freq, source: Source, where: str, setting: str
) -> Dates:
    """`titles` name the parts, if texts can have several. A list of sheets may have texts of both kinds."""

    def whole(texts: Mapping[str, int]) -> Dates:
        return choose_dates(texts, source.date_order, where, setting, source.mixed_dates)

    in_parts = {text: rows for text, rows in counts.items() if len(titles) > 1 and BETWEEN.rstrip() in text}
    dates = whole({text: rows for text, rows in counts.items() if text not in in_parts})
    if not in_parts:
        return dates
    try:
        parts = choose_parts(in_parts, titles, freq, whole)
    except LisaError as error:
        raise LisaError(str(error) if str(error).startswith(where) else f"{where}: {error}") from None
    return Dates(parts.spelling, dates.moments | parts.moments, parts.other or dates.other)
