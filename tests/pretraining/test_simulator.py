import numpy as np
import pytest

from lisa_dist.periods import SEASON
from lisa_dist.pretraining.randomness import RandomSource
from lisa_dist.pretraining.simulator import simulate

random = np.random.default_rng


@pytest.mark.parametrize("freq", SEASON)
def test_demand_follows_from_the_seed_is_never_negative_and_begins_with_a_sale(freq):
    sales = simulate(random(0), freq, 25, 150).series
    np.testing.assert_array_equal(sales, simulate(random(0), freq, 25, 150).series)
    assert not np.array_equal(sales, simulate(random(1), freq, 25, 150).series, equal_nan=True)
    assert np.nanmin(sales) == 0 and np.isfinite(np.nanmax(sales))
    first = sales[np.arange(200), (~np.isnan(sales)).argmax(1)]
    assert (first[~np.isnan(first)] > 0).mean() > 0.95  # but for those whose first sale fell in a gap


def test_it_holds_what_planners_meet():
    sales = simulate(random(0), "month", 500, 96).series
    whole = sales[~np.isnan(sales).any(1)]
    sold, years = whole > 0, whole.reshape(len(whole), 8, 12)
    middle = np.median(whole, 1)
    found = {
        "launches": (np.isnan(sales[:, :48]).all(1) & (sales[:, -1] > 0)).sum(),
        "gaps": (np.isnan(sales[:, 1:]) & ~np.isnan(sales[:, :-1])).any(1).sum(),
        "slow movers": (sold.mean(1) < 0.3).sum(),
        "real values": (whole % 1 > 0).any(1).sum(),
        "phase-outs": (sold[:, :24].all(1) & ~sold[:, -12:].any(1)).sum(),
        "recoveries": ((middle > 20) & ~sold[:, 1:-12].all(1) & sold[:, -12:].all(1)).sum(),
        "spikes": ((middle > 0) & (whole.max(1) > 50 * middle)).sum(),
        "short seasons": (((years == 0).all(1).sum(1) >= 6) & (years > 0).all(1).any(1)).sum(),
        "standing orders": (((np.diff(whole) == 0) & sold[:, 1:]).mean(1) > 0.8).sum(),
    }
    assert not {name for name, count in found.items() if count < 5}


def test_some_shops_close_on_the_same_day_each_week():
    weeks = np.nan_to_num(simulate(random(0), "day", 64, 140).series).reshape(512, 20, 7)
    assert ((weeks == 0).all(1).any(1) & (weeks > 0).all(1).any(1)).sum() >= 5


def test_a_span_counts_by_the_share_of_each_period_that_it_covers():
    spans = RandomSource(random(0), "month", 1, 6).spans(
        np.array([[0.5, 4]]), np.array([[2.25, 9]]), np.array([[1, 3]])
    )
    assert spans.tolist() == [[0.5, 1, 0.75, 0, 3, 3]]


def test_a_series_moves_with_its_own_totals_and_not_with_another_panels():
    panels = simulate(random(0), "month", 400, 60)

    def likeness(totals):
        changes = [
            np.diff(np.log1p(part)) for part in (panels.series, totals.repeat(len(panels.series) // len(totals), 0))
        ]
        return np.nanmean(np.sign(changes[0] * changes[1]))

    assert likeness(panels.articles) > likeness(panels.units) > 0.1 > abs(likeness(panels.units[::-1])) * 4
