"""All that a series' demand may respond to, by name."""

from collections.abc import Iterator, Mapping

import numpy as np

from lisa_dist.arrays import carried_forward, padded
from lisa_dist.config.data import Covariates
from lisa_dist.features.drivers.calendar import Days, holiday_terms, plain_terms
from lisa_dist.features.shard import Shard, Track

MOST_LABELS = 60  # of a known categorical; one with more is left to the networks
FAR = 10  # standard deviations from the mean, beyond which a value adds nothing more

Moments = Mapping[str, tuple[float, float]]
"""Each real covariate's mean and standard deviation."""


def all_terms(
    shard: Shard, covariates: Covariates, moments: Moments, calendar: bool, horizon: int
) -> Iterator[tuple[str, Track]]:
    """Each runs from the shard's first period to the end of the horizon, with no gaps."""
    length, everyone = shard.length + horizon, np.zeros(len(shard), np.intp)
    days = Days(shard.calendar, shard.first + np.arange(length))
    if calendar:
        for name, values in plain_terms(days).items():
            yield f"calendar: {name}", Track(values[None].astype(np.float32), everyone)
    if holidays := covariates.holidays:
        codes = shard.labels[holidays.column] if holidays.column else np.full(len(shard), holidays.country, object)
        countries, owner = np.unique(codes, return_inverse=True)
        by_country = [holiday_terms(days, country) if country else {} for country in countries]
        for name in sorted({name for terms in by_country for name in terms}):
            values = np.array([terms.get(name, np.zeros(length)) for terms in by_country], np.float32)
            yield f"calendar: {name}", Track(values, owner)
    for column in covariates.known:
        for form, values, owner in _forms(shard, column, covariates, moments, length):
            yield f"{column!r}: {form}", Track(values.astype(np.float32), owner)


def _forms(
    shard: Shard, column: str, covariates: Covariates, moments: Moments, length: int
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    track = shard.tracks[column]
    values = padded(track.values, 0, length, np.nan)
    if track.labels is not None:
        for label in sorted(set(track.labels) - {""}) if len(set(track.labels)) <= MOST_LABELS else ():
            codes = [code for code, other in enumerate(track.labels) if other == label]
            yield f"is {label}", np.isin(values, codes), track.owner
        return
    mean, deviation = moments[column]
    is_price = covariates.prices is not None and column == covariates.prices.column

    def score(values: np.ndarray) -> np.ndarray:
        """A price acts by its ratio to the usual one."""
        if is_price:
            return _bridged(np.log(np.where(values > 0, values, np.nan)))
        return _bridged((values - mean) / deviation).clip(-FAR, FAR)

    own = score(values)
    yield "now", own, track.owner
    yield "a period earlier", np.concatenate([own[:, :1], own[:, :-1]], 1), track.owner
    if not is_price:
        # Twice the open days sell twice as much, and a small discount may do nearly what a large one does.
        yield "log", np.log(_bridged(values / deviation).clip(min=0) + 0.05), track.owner
        yield "is zero", values == 0, track.owner
    if siblings := shard.siblings.get(column):
        change = _bridged(padded(siblings.values, 0, length, np.nan))
        yield "of siblings", change if is_price else (change / deviation).clip(-FAR, FAR), siblings.owner


def _bridged(values: np.ndarray) -> np.ndarray:
    """An unknown value is no change: it is the latest known one, or else the first."""
    if not np.isnan(values).any():
        return values
    return np.nan_to_num(carried_forward(carried_forward(values)[:, ::-1])[:, ::-1])
