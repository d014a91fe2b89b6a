"""All that the prior knows about a frequency. One network serves them all through these few numbers."""

from dataclasses import dataclass

from lisa_dist.periods import Freq


@dataclass(frozen=True)
class Frequency:
    """In periods. Stored models depend on these, so a change needs a new model format."""

    memory: int  # how far back it looks
    short: int  # the season inside the long one: the week, or for hours the day; 1 if there is none
    long: float  # the year, or for hours the week
    blur: int  # how many neighbours are averaged to see the long season through the noise
    reach: int  # the furthest step that it is trained for; later ones keep the seasons, and that step's spread

    @property
    def cycles(self) -> int:
        return int(self.memory // self.long)


FREQUENCIES: dict[Freq, Frequency] = {
    "hour": Frequency(memory=840, short=24, long=168, blur=5, reach=336),
    "day": Frequency(memory=1120, short=7, long=365.25, blur=15, reach=400),
    "business_day": Frequency(memory=800, short=5, long=260.89, blur=11, reach=280),
    "week": Frequency(memory=264, short=1, long=52.18, blur=5, reach=104),
    "month": Frequency(memory=108, short=1, long=12, blur=3, reach=36),
    "quarter": Frequency(memory=40, short=1, long=4, blur=1, reach=12),
}
