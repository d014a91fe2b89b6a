import json
import math
from pathlib import Path

import numpy as np
import pytest

from lisa_dist import kpis
from lisa_dist.config.schema import LEVELS, Kpi

EXAMPLE = Path(__file__).parents[2] / "shared" / "kpi_example.json"
ALL = kpis.required_levels(Kpi())


def outcome(rows=slice(None)):
    """With gaps, a series that never changes, and one that stops selling."""
    random = np.random.default_rng(0)
    rate = np.geomspace(0.3, 200, 9)[:, None]
    history, actual = random.poisson(rate, (9, 30)).astype(float), random.poisson(rate, (9, 6)).astype(float)
    history[1], history[4, 20], actual[2], actual[5, 3] = 3, np.nan, 0, np.nan
    paths = random.poisson(1.2 * rate[..., None], (9, 6, 50)).astype(float)
    quantiles, price = np.quantile(paths, ALL, 2).transpose(1, 2, 0), random.uniform(1, 9, 9)
    return kpis.Outcome(
        history[rows], actual[rows], price[rows], ALL, quantiles[rows], paths.mean(2)[rows], paths[rows]
    )


def pinball(z, q, u):
    return u * (z - q) if z >= q else (1 - u) * (q - z)


def slow_kpis(o, complete=all):
    """The definitions, one number at a time."""

    def past(values):
        weights = [0.95 ** (24 - t) for t in range(2, 25)]
        return sum(w * v for w, v in zip(weights, values, strict=True)) / sum(weights)

    def q(i, h, u):
        return o.quantiles[i, h, ALL.index(u)]

    complete = [i for i in range(9) if complete(~np.isnan(o.actual[i]))]
    cells = [(i, h) for i in range(9) for h in range(6) if not np.isnan(o.actual[i, h])]
    recent = np.nan_to_num(o.history[:, -24:])
    scaled = [i for i in complete if len(set(recent[i])) > 1]
    weight = {i: o.price[i] * past(recent[i, 1:]) for i in scaled}
    volume = sum(o.actual[cell] for cell in cells)

    def weighted(score):
        return sum(weight[i] * score(i) for i in scaled) / sum(weight.values())

    def point(f):
        at_lag = [i for i in complete if (i, 2) in cells]
        errors = {
            i: 0 if f(i, 2) == o.actual[i, 2] else f(i, 2) / o.actual[i, 2] - 1 if o.actual[i, 2] else math.inf
            for i in at_lag
        }
        value = {i: o.price[i] * (o.actual[i, 2] + f(i, 2)) / 2 for i in at_lag}
        fca = 100 * max(1 - sum(value[i] * min(abs(errors[i]), 1.3) for i in at_lag) / sum(value.values()), 0)
        fcb = 100 * sum(value[i] * min(errors[i], 1.3) for i in at_lag) / sum(value.values())
        mse = {i: np.nanmean([(o.actual[i, h] - f(i, h)) ** 2 for h in range(6)]) for i in scaled}
        return weighted(lambda i: math.sqrt(mse[i] / past(np.diff(recent[i]) ** 2))), fca, fcb

    def spl(i, u):
        losses = [pinball(o.actual[i, h], q(i, h, u), u) for h in range(6)]
        return np.nanmean(losses) / past(np.abs(np.diff(recent[i])))

    def quantile_loss(levels):
        return np.mean([2 * sum(pinball(o.actual[c], q(*c, u), u) for c in cells) / volume for u in levels])

    def miss(u):
        below, at = (np.mean([test(o.actual[c], q(*c, u)) for c in cells]) for test in (np.less, np.less_equal))
        return max(below - u, u - at, 0)

    (wrmsse, fca, fcb), (naive_wrmsse, naive_fca, _) = (
        point(lambda i, h: q(i, h, 0.5)),
        point(lambda i, h: recent[i, -1]),
    )
    change = {i: np.diff(np.nan_to_num(o.history[i])) for i in range(9) if i != 1}
    error = o.quantiles[..., ALL.index(0.5)] - o.actual
    totals = [
        (sum(o.actual[c] for c in cells if c[1] == h), sum(o.paths[c] for c in cells if c[1] == h)) for h in range(6)
    ]
    mse = np.mean([(o.mean[c] - o.actual[c]) ** 2 for c in cells])
    return {
        "wrmsse": wrmsse,
        "fca": fca,
        "fcb": fcb,
        "owe": (wrmsse / naive_wrmsse + (100 - fca) / (100 - naive_fca)) / 2,
        "wspl": weighted(lambda i: np.mean([math.sqrt(spl(i, u)) for u in LEVELS])),
        "wspl_m5": weighted(lambda i: np.mean([spl(i, u) for u in LEVELS])),
        "wql": quantile_loss(LEVELS[:9]),
        "crps": quantile_loss(kpis.CRPS_LEVELS),
        "crps_sum": np.mean(
            [2 * sum(pinball(z, np.quantile(p, u), u) for z, p in totals) / volume for u in kpis.CRPS_LEVELS]
        ),
        "coverage_miss": max(map(miss, LEVELS)),
        "mrmsse": np.mean([math.sqrt(np.nanmean(error[i] ** 2) / np.mean(c**2)) for i, c in change.items()]),
        "mmase": np.mean([np.nanmean(np.abs(error[i])) / np.mean(np.abs(c)) for i, c in change.items()]),
        "mse": mse,
        "nd": sum(abs(o.mean[c] - o.actual[c]) for c in cells) / volume,
        "nrmse": math.sqrt(mse) / (volume / len(cells)),
        "mse_sum": np.mean([(p.mean() - z) ** 2 for z, p in totals]),
        "nd_sum": sum(abs(p.mean() - z) for z, p in totals) / volume,
        "series_without_scale": 1,
        "series_with_unknown_actuals": 1,
    }


@pytest.mark.parametrize("parts", [[slice(None)], [slice(0, 2), slice(2, 2), slice(2, 6), slice(6, 9)]])
def test_kpis_equal_their_definitions_however_the_series_are_split(parts):
    found = kpis.finish(kpis.merge(kpis.summarise(outcome(rows), Kpi(), 24) for rows in parts), ALL, Kpi())
    expected, by_known = slow_kpis(outcome()), slow_kpis(outcome(), any)
    expected |= {f"{name}_known": by_known[name] for name in ("wrmsse", "fca", "fcb", "owe", "wspl", "wspl_m5")}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_where_every_series_has_an_unknown_actual_only_the_scores_of_known_cells_remain():
    (o := outcome()).actual[np.arange(9), np.arange(9) % 6] = np.nan
    found = kpis.finish(kpis.summarise(o, Kpi(), 24), ALL, Kpi())
    assert np.isnan(found["wspl_m5"]) and kpis.validation_loss(found) == pytest.approx(slow_kpis(o, any)["wspl_m5"])
    assert found["fca_known"] == pytest.approx(slow_kpis(o, any)["fca"])


def test_tau_risk_takes_its_quantile_from_summed_paths():
    o = outcome(slice(6, 9))
    expected = 2 * np.mean(
        [pinball(z.sum(), np.quantile(p.sum(0), 0.9), 0.9) for z, p in zip(o.actual, o.paths, strict=True)]
    )
    assert kpis.by_level(kpis.summarise(o, Kpi(), 24))["tau_risk"][ALL.index(0.9)] == pytest.approx(expected)


@pytest.mark.parametrize("rate", [0.05, 3, 500])
def test_a_right_forecast_of_totals_covers_eighty_percent_even_with_ties(rate):
    draws = np.random.default_rng(0).poisson(rate, (5000, 201))
    count, _, _, covered = kpis.summarise_totals(draws[:, 1:], draws[:, 0].astype(float))
    assert covered / count == pytest.approx(0.8, abs=0.02)


def test_a_revision_compares_the_same_periods_of_the_items_that_both_vintages_have():
    earlier = np.array([[99, 10, 20], [99, 0, 4], [np.nan] * 3])
    median = np.array([[12, 20, 99], [0, 2, 99], [99, 99, 99]])
    parts = (kpis.summarise_revision(median[rows], earlier[rows]) for rows in ([0], [1, 2]))
    overall, by_step = kpis.revision(kpis.merge(parts))
    assert overall == pytest.approx(4 / 34)
    np.testing.assert_allclose(by_step, [2 / 11, 2 / 23, np.nan])
    assert kpis.revision(kpis.summarise_revision(median[:1], earlier[:1], age=2))[0] == 8 / 16


@pytest.mark.skipif(not EXAMPLE.exists(), reason="the worked example is in ../shared, which is absent")
def test_the_worked_example_is_reproduced():
    case = json.loads(EXAMPLE.read_text())
    history, actual, price, quantiles = (
        np.array(case[name], float) for name in ("history", "actual", "price", "forecast")
    )
    example = kpis.Outcome(history, actual, price, case["levels"], quantiles, quantiles[..., 4])
    found = kpis.finish(kpis.summarise(example, Kpi(), 24), case["levels"], Kpi())
    assert {name: found[name] for name in case["expected"]} == pytest.approx(case["expected"], abs=1e-7)
