"""Demand with known effects."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lisa_dist.data.shard import NEVER
from lisa_dist.explaining.factors import factors
from lisa_dist.periods import Calendar
from tests.launches.test_launches import with_lifecycle
from tests.support import shard_of

EFFECTS = ["season", "calendar", "promo", "price", "lifecycle"]


def generated(
    seed, freq="month", length=72, horizon=12, series=120, size=300, noise=0.05, drift=0.02,
    swing=0.3, easter=1.5, lift=1.6, elasticity=-1.5, ramp=0.3,
):  # fmt: skip
    """A shard, and the true factors over its horizon. Half the items were launched, the last ten of them lately."""
    random, calendar, time = np.random.default_rng(seed), Calendar(freq), np.arange(length + horizon)
    first, year, family = calendar.index(pd.Timestamp("2025-02-10")) - length, calendar.season, np.arange(series) % 2
    edges = calendar.starts(first + np.arange(len(time) + 1))
    good_fridays = [pd.Timestamp(y, 1, 1) + pd.offsets.Easter() - pd.Timedelta(days=2) for y in range(2010, 2030)]
    days = np.busday_count(edges[:-1], edges[1:]) / np.diff(edges).astype(int) * 7 / 5
    days *= easter ** np.isin(first + time, [calendar.index(day) for day in good_fridays])
    promo = random.random((series, len(time))) < 0.15
    price = 10 * random.choice([0.8, 0.9, 1, 1.15], promo.shape, p=[0.06, 0.06, 0.82, 0.06])
    start = np.where(np.arange(series) < series // 2, -NEVER, random.integers(year // 3, length - year // 2, series))
    start[-10:] = length + np.repeat([-year // 6, -year // 12, 0, year // 12, year // 4], 2)
    end = np.where(np.arange(series) < 2, length + horizon // 2, NEVER)
    turn = 2 * np.pi * edges[:-1].astype(float) / 365.25 + random.uniform(0, 2 * np.pi, 2)[family, None]
    age = time - start[:, None]
    truth = {
        "level": size * random.lognormal(0, 0.2, (series, 1)) * np.exp(random.normal(0, drift, promo.shape).cumsum(1)),
        "season": 1 + swing * np.sin(turn),
        "calendar": np.tile(days, (series, 1)),
        "promo": (lift * (1 + 0.25 * family) * random.lognormal(0, 0.05, series))[:, None] ** promo,
        "price": (price / 10) ** (elasticity * (1 + 0.5 * family) + random.normal(0, 0.1, series))[:, None],
        "lifecycle": np.interp(age, [0, 0.4 * year], [ramp, 1]) * (age >= 0) * (time <= end[:, None]),
    }
    rate = np.prod(list(truth.values()), 0) * random.lognormal(0, noise, promo.shape)
    tracks, labels = {"promo": promo, "price": price}, np.array(["garden", "tools"])[family]
    shard = replace(shard_of(random.poisson(rate[:, :length]), freq, tracks, family=labels), first=first)
    return with_lifecycle(shard, start, end), {name: values[:, length:] for name, values in truth.items()}


def options(freq="month", horizon=12):
    covariates = {"known_real": ["promo"], "prices": {"column": "price"}, "static_categorical": ["family"]}
    covariates["holidays"] = {"country": "DE"}
    return {"model": {}, "forecast": {"horizon": horizon}, "data__freq": freq, "data__covariates": covariates}


def recovered(truth, found, name):
    """Where an effect acts: its size as told over its true one, by least squares; and the factor's mean error."""
    true, told = truth[name], found[name].values
    if name == "calendar":  # the true one is not measured against an ordinary period
        true, told = (own / np.median(own, 1, keepdims=True) for own in (true, told))
    acts = (truth["lifecycle"] > 0) & (truth[name] != 1)
    true, told = true[acts], told[acts]
    return (told - 1) @ (true - 1) / np.square(true - 1).sum(), np.abs(told / true - 1).mean()


def factors_of(model, shard):
    return {name or component: own for (component, name), own in factors(model, shard, shard.origin, 200, 0).items()}
