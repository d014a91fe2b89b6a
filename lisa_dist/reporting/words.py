"""Numbers and periods as a planner writes them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache

from lisa_dist.periods import Calendar

MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]  # whatever the locale
MOST_LISTED = 6


def amount(value: float) -> str:
    if abs(value) >= 9.95:
        return f"{value:,.0f}"
    return f"{float(f'{value:.2g}') + 0.0:.12f}".rstrip("0").rstrip(".")  # never with an exponent


def signed(value: float) -> str:
    return "+" * bool(value > 0) + amount(value)


def adds(change: float, written: Callable[[float], str] = amount) -> str:
    return f"{'takes off' if change < 0 else 'adds'} {written(abs(change))}"


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def period_name(calendar: Calendar) -> str:
    return calendar.freq.replace("_", " ")


@cache
def period_label(calendar: Calendar, period: int) -> str:
    start = datetime.fromisoformat(calendar.label(period))
    month = f"{MONTHS[start.month - 1]} {start.year}"
    return {
        "quarter": f"Q{(start.month + 2) // 3} {start.year}",
        "month": month,
        "hour": f"{start.day} {month} {start.hour:02}:00",
    }.get(calendar.freq, f"{start.day} {month}")


@dataclass(frozen=True)
class Steps:
    """The periods after an origin, of which step 1 is the first."""

    calendar: Calendar
    origin: int

    @property
    def noun(self) -> str:
        return period_name(self.calendar)

    def label(self, step: int) -> str:
        return period_label(self.calendar, self.origin + int(step))

    def at(self, step: int) -> str:
        words = {"hour": "at", "day": "on", "business_day": "on", "week": "in the week of"}
        return f"{words.get(self.calendar.freq, 'in')} {self.label(step)}"

    def count(self, periods: float) -> str:
        return f"{periods:.4g} {self.noun}{'s' * bool(periods != 1)}"

    def ranges(self, steps: Sequence[int]) -> str:
        """Of ascending steps."""
        present = set(steps)
        firsts, lasts = ([step for step in steps if step + side not in present] for side in (-1, 1))
        texts = [self.label(a) + f" to {self.label(b)}" * bool(b > a) for a, b in zip(firsts, lasts, strict=True)]
        return ", ".join(texts[:MOST_LISTED]) + " and later" * (len(texts) > MOST_LISTED)
