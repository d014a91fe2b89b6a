"""Simulated years of adjustments whose true worth is known. `python -m benchmarks.verdicts` prints their verdicts."""

import warnings

import numpy as np
import pandas as pd
from scipy import signal, stats

from lisa_dist.kpis import DECILES, level_weights, pinball
from lisa_dist.periods import Calendar
from lisa_dist.scoring import verdicts

PERIODS, VINTAGES, SHARED = 12, 3, 0.3  # a row stands in so many vintages; so much of the variance is a period's
NORMAL = stats.norm.ppf(DECILES)
DEAL = np.where(np.array(DECILES) > 0.7, 10 + stats.norm.ppf(((np.array(DECILES) - 0.7) / 0.3).clip(0.1)), NORMAL)


def _sums(by, actual, before, after, levels, **columns):
    before, after = (2 * pinball(actual, own, levels) @ level_weights(levels) for own in (before, after))
    sums = {"by": by, "name": "", "row": "", "cells": 1, "demand": 1.0, "swing": 0.0, "age": 0.0}
    return pd.DataFrame(sums | columns | {"before": before, "after": after})


def _noise(random, period, persistence):
    shocks = signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], random.normal(size=50 + PERIODS))[50:]
    return np.sqrt(SHARED) * shocks[period] + np.sqrt(1 - SHARED) * random.normal(size=len(period))


def campaigns(random, true, rows=40, persistence=0.0):
    """Each row adds a standard deviation to 1 to 10 items for 1 to 3 periods, and demand rises by about `true`.

    At a half they are useless: the forecast is then as far too high as it was too low.
    """
    items, length = random.integers(1, 11, rows), random.integers(1, 4, rows)
    row = np.repeat(np.arange(rows), items * length)
    period = random.integers(0, PERIODS - length + 1)[row] + np.arange(len(row)) % length[row]
    actual = random.normal(true, 0.5, rows)[row] + _noise(random, period, persistence)
    sums = _sums("adjustments", actual, NORMAL, NORMAL + 1, DECILES, row=row.astype(str), cluster=row, period=period)
    return pd.concat([sums] * VINTAGES, ignore_index=True)


def deals(random, true, rows=40):
    """Each is ten standard deviations, is said to have a chance of 30%, and has the chance `true`."""
    row, period = np.arange(rows), random.integers(0, PERIODS, rows)
    actual = 10 * (random.random(rows) < true) + _noise(random, period, 0)
    swing = 2 * (DEAL - NORMAL) @ level_weights(DECILES) * np.sqrt(0.15 * 0.85)
    columns = {"row": row.astype(str), "cluster": row, "period": period, "swing": swing}
    return pd.concat([_sums("adjustments", actual, NORMAL, DEAL, DECILES, **columns)] * VINTAGES, ignore_index=True)


def plans(random, bias, items=100, persistence=0.0):
    """We are too low by half a standard deviation throughout, and the plan too high by `bias`."""
    item, period = np.divmod(np.arange(items * PERIODS), PERIODS)
    actual = _noise(random, period, persistence)
    sums = _sums("incumbent", actual, np.array([bias]), np.array([-0.5]), [0.5], cluster=item, period=period)
    return pd.concat([sums] * VINTAGES, ignore_index=True)


def shares(world, years, seed=0, **settings):
    """Of years with a good and with a bad verdict, and of those in which a t-test over cells would give one."""
    random, found = np.random.default_rng(seed), []
    for _ in range(years):
        sums = world(random, **settings)
        table = verdicts.against_incumbent(sums, Calendar("month")) if world is plans else verdicts.hands(sums)
        with warnings.catch_warnings(action="ignore"):  # of deals that all lost alike
            said, by_cells = table["verdict"].iloc[-1], stats.ttest_rel(sums["before"], sums["after"]).pvalue
        found.append([said in ("helped", "better"), said in ("hurt", "worse"), by_cells < 0.05])
    return dict(zip(["good", "bad", "t-test"], np.mean(found, 0).tolist(), strict=True))


CASES = [
    *((campaigns, {"true": true}) for true in (0.5, 1, 0)),
    *((campaigns, {"true": 0.5, "rows": rows}) for rows in (8, 400)),
    *((campaigns, {"true": 0.5, "rows": 400, "persistence": persistence}) for persistence in (0.5, 0.8)),
    *((campaigns, {"true": true}) for true in (1.5, -0.5)),
    *((deals, {"true": true, "rows": rows}) for rows in (10, 100) for true in (0.15, 0.3, 0)),
    *((plans, {"bias": 0.5, "persistence": persistence}) for persistence in (0, 0.5, 0.8)),
    (plans, {"bias": 1.5}),
]

if __name__ == "__main__":
    for world, settings in CASES:
        print(world.__name__, settings, shares(world, 1000, seed=1, **settings), flush=True)
