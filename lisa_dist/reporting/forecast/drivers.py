"""What drives an item's forecast: read off the forecast itself, and so the same for every kind of model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lisa_dist.arrays import carried_forward, padded
from lisa_dist.config.data import Covariates
from lisa_dist.data.shard import Shard
from lisa_dist.ordering.rules import moving_average
from lisa_dist.periods import Calendar
from lisa_dist.reporting.words import amount, period_name

SPAN = {"hour": 168, "day": 28, "business_day": 20, "week": 52, "month": 12, "quarter": 4}  # whole seasons
CUT, NOTABLE, ALIKE = 0.95, 0.1, 0.5


def marks(shard: Shard, covariates: Covariates, start: int, stop: int) -> np.ndarray:
    """(item, time): 1 + the position among `covariates.known` of one that is out of the ordinary, or 0.

    That is a cut price, or another value than the one that a covariate has most of the time.
    """
    found = np.zeros((len(shard), stop - start), np.int16)
    for index, name in reversed(list(enumerate(covariates.known))):
        track = shard.tracks[name]
        values = padded(track.values, start, stop, np.nan)
        count = (~np.isnan(values)).sum(1, keepdims=True)
        usual = np.take_along_axis(np.sort(values, 1), (count - 1).clip(min=0) // 2, 1)
        if covariates.prices and name == covariates.prices.column:
            odd = values < CUT * usual
        else:
            odd = (values != usual) & ~np.isnan(values) & (2 * (values == usual).sum(1, keepdims=True) > count)
        found[odd[track.owner]] = index + 1
    return found


def drivers(history: np.ndarray, mean: np.ndarray, marked: np.ndarray, calendar: Calendar) -> dict[str, np.ndarray]:
    """From all of the history, and the forecast with its marks. Times are steps from 0."""
    span, rows = SPAN[calendar.freq], np.arange(len(mean))
    plain = np.where(marked > 0, np.nan, mean)
    around = np.stack([carried_forward(plain), carried_forward(plain[:, ::-1])[:, ::-1]], 2)
    base = moving_average(around.reshape(-1, 2), 2).reshape(mean.shape)
    base = np.where(np.isnan(plain).all(1, keepdims=True), mean, base)
    level = moving_average(base[:, :span], span)
    with np.errstate(divide="ignore", invalid="ignore"):
        lift = np.nan_to_num(np.where(base > 0, mean / base - 1, 0))
        shape = np.nan_to_num(base[:, :span] / level[:, None] - 1)
    strongest = np.where(marked > 0, np.abs(lift), -1).argmax(1)
    return {
        "level": level,
        "before": moving_average(history, span),
        "seasonal": (_correlation(shape, _usual_shape(history, calendar.season, shape.shape[1])) > ALIKE),
        "peak": shape.max(1),
        "peak_at": shape.argmax(1),
        "trough": shape.min(1),
        "trough_at": shape.argmin(1),
        "lift": lift[rows, strongest],
        "lift_at": strongest,
        "lift_by": marked[rows, strongest],
        "planned": (marked > 0).sum(1),
    }


def _usual_shape(history: np.ndarray, season: int, steps: int) -> np.ndarray:
    """For each step, its season's demand over that of the periods around it, in the past."""
    length = history.shape[1]
    low, high = ((np.arange(length) + shift - season // 2).clip(0, length) for shift in (0, season))
    sums, counts = (np.pad(part.cumsum(1), ((0, 0), (1, 0))) for part in (np.nan_to_num(history), ~np.isnan(history)))
    around = (sums[:, high] - sums[:, low]) / (counts[:, high] - counts[:, low]).clip(min=1) * ~np.isnan(history)
    own, usual = (
        padded(part, -(-length % season), length, 0).reshape(len(part), -1, season).sum(1)
        for part in (np.nan_to_num(history), around)
    )
    return np.divide(own, usual, out=np.ones_like(usual), where=usual > 0)[:, np.arange(steps) % season]


def _correlation(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    one, other = (part - part.mean(1, keepdims=True) for part in (one, other))
    return (one * other).sum(1) / (np.sqrt(np.square(one).sum(1) * np.square(other).sum(1)) + 1e-12)


def sentence(item: Mapping[str, Any], calendar: Calendar, known: Sequence[str], step: Callable[[int], str]) -> str:
    period, span = period_name(calendar), SPAN[calendar.freq]
    if not item["level"] and not item["lift"]:
        return "No demand is expected."
    text = f"Its level is about {amount(item['level'])} per {period}"
    if item["before"] <= 0:
        text += ", with no recent sales of its own to go by"
    elif abs(change := item["level"] / item["before"] - 1) < NOTABLE / 2:
        text += f", as in the last {span} {period}s"
    else:
        text += f", {abs(change):.0%} {'above' if change > 0 else 'below'} the last {span} {period}s"
    if item["seasonal"] and item["peak"] - item["trough"] > 2 * NOTABLE:
        text += f"; its season peaks in {step(item['peak_at'])} ({item['peak']:+.0%})"
        text += f" and is lowest in {step(item['trough_at'])} ({item['trough']:+.0%})"
    else:
        text += "; it has no marked season"
    if item["planned"]:
        effect = f"moves it by {item['lift']:+.0%}" if abs(item["lift"]) >= NOTABLE / 2 else "makes little difference"
        among = f", the strongest of {item['planned']} {period}s with a plan" * (item["planned"] > 1)
        text += f"; {known[item['lift_by'] - 1]} {effect} in {step(item['lift_at'])}{among}"
    elif known:
        text += f"; nothing out of the ordinary is planned in {', '.join(known)}"
    return text + "."
