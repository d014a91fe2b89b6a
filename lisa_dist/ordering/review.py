"""Why a person should look at an order before it is released."""

import numpy as np

from lisa_dist.ordering.rules import window
from lisa_dist.ordering.terms import Terms
from lisa_dist.periods import PER_YEAR, Calendar

TIMES_THE_RECORD, TIMES_THE_PLAN = 3, 3


def reasons(
    quantity: np.ndarray,
    stock: np.ndarray,
    history: np.ndarray,
    scheduled: np.ndarray,
    terms: Terms,
    calendar: Calendar,
) -> np.ndarray:
    """A text for each item, or None. `stock` includes what is on order, and `scheduled` is NaN where nothing was."""
    length, year, noun = history.shape[1], PER_YEAR[calendar.freq], calendar.freq.replace("_", " ")
    sold, covered = history > 0, terms.usual_lead + terms.review
    age, idle = (length - sold.argmax(1)) * sold.any(1), sold[:, ::-1].argmax(1)
    record = _record(np.nan_to_num(history), covered) * np.maximum(covered / age.clip(min=1), 1)
    rate = np.nansum(history[:, -year:], 1) / age.clip(1, year)
    young = age <= window(calendar)
    # A slow mover's order comes a period sooner or later than planned, and that is no news.
    usual = np.maximum(TIMES_THE_PLAN * rate * terms.review, 2 * terms.smallest_lot)
    larger, smaller = np.maximum(quantity, scheduled), np.minimum(quantity, scheduled)

    def periods(count: int) -> str:
        return f"{count:,} {noun}{'s' * int(count != 1)}"

    cases = [
        (
            (quantity > 0) & young,
            lambda row: f"young: first sold {periods(age[row])} ago" if age[row] else "young: it has never sold",
        ),
        ((quantity > 0) & (idle >= year), lambda row: f"dormant: no sale in {periods(idle[row])}"),
        (
            (quantity > 0) & (age > 0) & (stock + quantity > TIMES_THE_RECORD * record),
            lambda row: (
                f"large: it brings stock and orders to {_amount(stock[row] + quantity[row])}, and at most "
                f"{_amount(record[row])} ever sold in {periods(covered[row])}"
            ),
        ),
        (
            (larger > TIMES_THE_PLAN * smaller) & (larger - smaller > usual),
            lambda row: f"off schedule: the last one had {_amount(scheduled[row])}",
        ),
    ]
    found = np.full(len(quantity), None, object)
    for chosen, text in cases:
        for row in np.flatnonzero(chosen):
            found[row] = "; ".join(filter(None, [found[row], text(row)]))
    return found


def _record(history: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The most that each item has sold in so many periods in a row."""
    so_far = np.pad(history, ((0, 0), (1, 0))).cumsum(1, np.float64)
    earlier = (np.arange(so_far.shape[1]) - periods[:, None]).clip(min=0)
    return (so_far - np.take_along_axis(so_far, earlier, 1)).max(1)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
