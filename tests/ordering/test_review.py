import numpy as np
import pytest

from lisa_dist.ordering.review import reasons
from lisa_dist.periods import Calendar
from tests.ordering.shop import terms_of

STEADY, UNKNOWN = [10] * 48, np.nan


@pytest.mark.parametrize(
    ("history", "quantity", "scheduled", "reason"),
    [
        (STEADY, 45, 40, None),
        ([3, *[0] * 47], 238, UNKNOWN, "dormant: no sale in 47 months; large: it brings stock and orders to 238,"),
        ([3, *[0] * 47], 0, UNKNOWN, None),
        ([*[0] * 46, 23, 7], 20, UNKNOWN, "young: first sold 2 months ago"),
        ([0] * 48, 20, UNKNOWN, "young: it has never sold"),
        (STEADY, 91, UNKNOWN, "large: it brings stock and orders to 91, and at most 30 ever sold in 3 months"),
        ([*[0] * 10, 200, 200] * 4, 500, UNKNOWN, None),  # a season
        ([*STEADY[:44], *[UNKNOWN] * 4], 30, UNKNOWN, None),  # a stock-out
        (STEADY, 50, 10, "off schedule: the last one had 10"),
        (STEADY, 0, 60, "off schedule: the last one had 60"),
        ([0, 0, 0, 1] * 12, 1, 0, None),
    ],
)
def test_a_line_gets_its_reason(history, quantity, scheduled, reason):
    figures = (np.array([value], float) for value in (quantity, 0, history, scheduled))
    (found,) = reasons(*figures, terms_of(lead=2), Calendar("month"))
    assert found is None if reason is None else found.startswith(reason)
