"""The KPIs of docs/evaluation.md, as pure functions.

`summarise` turns any batch of series into sums, `merge` adds such sums, and `finish` turns them into KPIs.
So no one has to hold all the forecasts, and the result does not depend on how they were split.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lisa_dist.arrays import carried_forward, padded
from lisa_dist.config.schema import Kpi

Sums = dict[str, np.ndarray]

WEIGHTED = ("wrmsse", "fca", "fcb", "owe", "wspl", "wspl_m5")  # they leave out a series with any unknown actual
KNOWN = "_known"  # ends the names of their twins, which skip only that cell
PRICE_WEIGHTED = (*WEIGHTED, *(name + KNOWN for name in WEIGHTED))
FEWEST_CELLS = 100  # on which a model may be found wanting
LARGE = 0.8  # the large items are those that make this share of the sales, as class A does
DECILES = [round(0.1 * i, 1) for i in range(1, 10)]
CRPS_LEVELS = [round(0.05 * i, 2) for i in range(1, 20)]


def required_levels(settings: Kpi, more: Sequence[float] = ()) -> list[float]:
    """Every level that some KPI reads."""
    return sorted({*settings.levels, *CRPS_LEVELS, *more})


@dataclass(frozen=True)
class Outcome:
    """Forecasts beside what happened. Unknown values are NaN."""

    history: np.ndarray  # (series, time), up to the origin
    actual: np.ndarray  # (series, step)
    price: np.ndarray  # (series,)
    levels: Sequence[float]
    quantiles: np.ndarray  # (series, step, level)
    mean: np.ndarray  # (series, step)
    paths: np.ndarray | None = None  # (series, step, sample)
    start: np.ndarray | None = None  # (series,): where in `history` each one begins


def pinball(actual: np.ndarray, quantiles: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    error, level = actual[..., None] - quantiles, np.asarray(levels)
    return np.maximum(level * error, (level - 1) * error)


def relative_error(forecast: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """Positive means too high: 0 if both are 0, infinite if only the actual is."""
    return np.divide(forecast - actual, actual, out=np.where(forecast == 0, 0.0, np.inf), where=actual != 0)


def summarise(outcome: Outcome, settings: Kpi, history: int) -> Sums:
    """Sums over series. The weighted KPIs look back `history` periods."""
    known = ~np.isnan(outcome.actual)
    actual = np.nan_to_num(outcome.actual).astype(np.float64)
    median = outcome.quantiles[..., list(outcome.levels).index(0.5)].astype(np.float64)
    loss = pinball(actual, outcome.quantiles, outcome.levels) * known[..., None]
    error = (outcome.mean - actual) * known
    whole, some = known.all(1), known.any(1)
    weighted = _weighted(outcome, whole, median, loss, settings, history)
    by_known = weighted if (whole == some).all() else _weighted(outcome, some, median, loss, settings, history)
    sums = {
        "series": np.array(len(actual)),
        "cells": known.sum(0),
        "volume": np.abs(actual).sum(0),
        "pinball": loss.sum(0),
        "below": ((actual[..., None] < outcome.quantiles) & known[..., None]).sum(0),
        "at_or_below": ((actual[..., None] <= outcome.quantiles) & known[..., None]).sum(0),
        "error": error.sum(0),
        "absolute_error": np.abs(error).sum(),
        "squared_error": np.square(error).sum(),
        **weighted,
        **{name + KNOWN: value for name, value in by_known.items()},
        **_unweighted(outcome, np.where(known, median - actual, np.nan)),
    }
    if outcome.paths is not None:
        paths = outcome.paths * known[..., None]
        totals = np.quantile(paths.sum(1), outcome.levels, axis=1).T
        sums |= {
            "paths": paths.sum(0, dtype=np.float64),
            "total_pinball": pinball(actual.sum(1), totals, outcome.levels).sum(0),
            "totals": known.any(1).sum(),
        }
    return sums


def summarise_steps(outcome: Outcome) -> Sums:
    """Sums by step alone. They have their own names, since they may run further than those of `summarise`."""
    known = ~np.isnan(outcome.actual)
    actual = np.nan_to_num(outcome.actual).astype(np.float64)
    deciles = outcome.quantiles[..., [list(outcome.levels).index(level) for level in DECILES]]
    low, high = deciles[..., 0], deciles[..., -1]
    by_cell = {
        "cells": known,
        "volume": np.abs(actual),
        "pinball": pinball(actual, deciles, DECILES).mean(2),
        "error": outcome.mean - actual,
        "inside": (low <= actual) & (actual <= high),
        "width": high - low,
    }
    return {f"step {name}": (values * known).sum(0, dtype=np.float64) for name, values in by_cell.items()} | {
        "step below": (outcome.actual[..., None] < outcome.quantiles).sum(0),
        "step at_or_below": (outcome.actual[..., None] <= outcome.quantiles).sum(0),
    }


def summarise_sizes(outcome: Outcome, settings: Kpi, history: int) -> Sums:
    """Sums by the value of recent sales, in classes a fifth apart, since no batch knows which items are the large."""
    value = outcome.price * np.nansum(outcome.history[:, -history:], 1, np.float64)
    sizes, sums = np.floor(4 * np.log2(np.where(value > 0, value, np.nan))), Sums()
    actual = outcome.actual[..., None]
    quantiles = outcome.quantiles[..., [list(outcome.levels).index(level) for level in settings.levels]]
    counts = np.concatenate([~np.isnan(actual), actual < quantiles, actual <= quantiles], 2)
    for size in np.unique(sizes[value > 0]):
        own = sizes == size
        sums |= {f"size {size:.0f} value": value[own].sum(), f"size {size:.0f} counts": counts[own].sum(0)}
    return sums


def _weighted(
    outcome: Outcome, rows: np.ndarray, median: np.ndarray, loss: np.ndarray, settings: Kpi, history: int
) -> Sums:
    """Of some series, each by the mean over its known cells."""
    actual, price = outcome.actual[rows].astype(np.float64), outcome.price[rows]
    known = ~np.isnan(actual)
    past, cells = np.nan_to_num(outcome.history[rows, -history:]).astype(np.float64), known.sum(1)
    past = np.pad(past, ((0, 0), (history - past.shape[1], 0)))
    last_known = np.nan_to_num(carried_forward(outcome.history[rows, -history:])[:, -1:])
    decay = settings.gamma ** np.arange(history - 2, -1, -1)
    decay /= decay.sum()
    squared_scale, absolute_scale = np.square(np.diff(past)) @ decay, np.abs(np.diff(past)) @ decay
    scaled = absolute_scale > 0
    weight = (price * (past[:, 1:] @ decay))[scaled]
    columns = [list(outcome.levels).index(level) for level in settings.levels]
    scaled_loss = loss[rows][scaled].sum(1)[:, columns] / (cells * absolute_scale)[scaled, None]

    def point_sums(forecast: np.ndarray) -> np.ndarray:
        """The numerator of wrmsse; then the KPI weight, and the numerators of fca and fcb."""
        rmsse = np.sqrt(np.square(actual - forecast).sum(1, where=known)[scaled] / (cells * squared_scale)[scaled])
        lag = min(settings.lag, actual.shape[1] - 1)
        came, said, worth = (values[known[:, lag]] for values in (actual[:, lag], forecast[:, lag], price))
        value, error = worth * (came + said) / 2, relative_error(said, came)
        capped = np.minimum([np.abs(error), error], settings.cap)
        return np.array([weight @ rmsse, value.sum(), *(capped @ value)])

    return {
        "weight": weight.sum(),
        "unscaled": (~scaled).sum(),
        "incomplete": (~rows).sum(),
        "wspl": weight @ np.sqrt(scaled_loss).mean(1),
        "wspl_m5": weight @ scaled_loss.mean(1),
        "point": point_sums(median[rows]),
        "naive_point": point_sums(np.broadcast_to(last_known, actual.shape)),
    }


def _unweighted(outcome: Outcome, error: np.ndarray) -> Sums:
    """RMSSE and MASE, scaled by the one-step naive error over each series' whole history."""
    start = np.zeros(len(error)) if outcome.start is None else outcome.start
    change = np.diff(np.nan_to_num(outcome.history).astype(np.float64))
    alive = np.arange(change.shape[1]) >= start[:, None]
    change = change * alive
    usable = change.any(1) & ~np.isnan(error).all(1)
    change, error, count = change[usable], error[usable], alive[usable].sum(1)
    return {
        "usable": usable.sum(),
        "rmsse": np.sqrt(np.nanmean(np.square(error), 1) / (np.square(change).sum(1) / count)).sum(),
        "mase": (np.nanmean(np.abs(error), 1) / (np.abs(change).sum(1) / count)).sum(),
    }


def summarise_totals(paths: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """For totals, as paths (total, sample): their count, volume, pinball, and how many the 80% interval covers.

    An actual on the interval's edge is covered by the share of its ties that lie inside, so that totals which
    are surely zero do not flatter the result.
    """
    paths, actual = paths[~np.isnan(actual)], actual[~np.isnan(actual)]
    loss = pinball(actual, np.quantile(paths, CRPS_LEVELS, axis=1).T, CRPS_LEVELS).mean(1)
    ranks = paths.shape[1] + 1
    low, high = (paths < actual[:, None]).sum(1) / ranks, ((paths <= actual[:, None]).sum(1) + 1) / ranks
    covered = (np.minimum(high, 0.9) - np.maximum(low, 0.1)).clip(min=0) / (high - low)
    return np.array([len(actual), np.abs(actual).sum(), loss.sum(), covered.sum()])


def summarise_revision(median: np.ndarray, earlier: np.ndarray, age: int = 1) -> Sums:
    """Medians, (series, step), against those of `age` periods earlier, whose steps count from their own origin."""
    earlier = padded(earlier.astype(np.float64), age, age + median.shape[1], np.nan)
    return {"revised": np.nansum(np.abs(median - earlier), 0), "revisable": np.nansum((median + earlier) / 2, 0)}


@np.errstate(divide="ignore", invalid="ignore")
def revision(sums: Sums) -> tuple[float, np.ndarray]:
    """The medians' absolute changes over the two vintages' mean volume: of all steps, and by step."""
    return float(sums["revised"].sum() / sums["revisable"].sum()), sums["revised"] / sums["revisable"]


def merge(parts: Iterable[Sums]) -> Sums:
    total: Sums = {}
    for part in parts:
        total |= {name: total.get(name, 0) + value for name, value in part.items()}
    return total


def coverage_miss(below: np.ndarray, at_or_below: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Each level's distance from the range of shares that ties allow."""
    return np.maximum(np.maximum(below - levels, levels - at_or_below), 0)


@np.errstate(divide="ignore", invalid="ignore")
def finish(sums: Sums, levels: Sequence[float], settings: Kpi) -> dict[str, float]:
    """The single-number KPIs. One that is undefined, as a ratio to no demand at all, is NaN."""

    def at(values: np.ndarray, chosen: Sequence[float]) -> np.ndarray:
        return values[[list(levels).index(level) for level in chosen]]

    cells, volume, loss = sums["cells"].sum(), sums["volume"].sum(), sums["pinball"].sum(0)
    shares = (at(sums[name].sum(0), settings.levels) / cells for name in ("below", "at_or_below"))
    steps = (sums["cells"] > 0).sum()
    mse, mse_sum = sums["squared_error"] / cells, np.square(sums["error"]).sum() / steps
    kpis = {
        **_weighted_kpis(sums, ""),
        **_weighted_kpis(sums, KNOWN),
        "coverage_miss": coverage_miss(next(shares), next(shares), settings.levels).max(),
        "mrmsse": sums["rmsse"] / sums["usable"],
        "mmase": sums["mase"] / sums["usable"],
        "mse": mse,
        "nd": sums["absolute_error"] / volume,
        "nrmse": np.sqrt(mse) / (volume / cells),
        "mse_sum": mse_sum,
        "nd_sum": np.abs(sums["error"]).sum() / volume,
        "nrmse_sum": np.sqrt(mse_sum) / (volume / steps),
        "series": sums["series"],
        "cells": cells,
        "series_without_scale": sums["unscaled"],
        "series_with_unknown_actuals": sums["incomplete"],
    }
    for name, needed in (("wql", DECILES), ("crps", CRPS_LEVELS)):
        if set(needed) <= set(levels):
            kpis[name] = 2 * at(loss, needed).mean() / volume
    if "paths" in sums:
        totals = np.quantile(sums["paths"], CRPS_LEVELS, axis=1).T
        kpis["crps_sum"] = 2 * pinball(sums["volume"], totals, CRPS_LEVELS).sum(0).mean() / volume
    for name in (name for name in sums if name == "lead_time" or name.startswith("rollup ")):
        count, total_volume, total_loss, covered = sums[name]
        kpis |= {f"{name} crps": 2 * total_loss / total_volume, f"{name} coverage_80": covered / count}
    return {name: float(value) if np.isfinite(value) else np.nan for name, value in kpis.items()}


def _weighted_kpis(sums: Sums, suffix: str) -> dict[str, float]:
    weight, point, naive = (sums[name + suffix] for name in ("weight", "point", "naive_point"))
    fca, naive_fca = (100 * np.maximum(1 - own[2] / own[1], 0) for own in (point, naive))
    found = {
        "wrmsse": point[0] / weight,
        "fca": fca,
        "fcb": 100 * point[3] / point[1],
        "owe": (point[0] / naive[0] + (100 - fca) / (100 - naive_fca)) / 2,
        **{name: sums[name + suffix] / weight for name in ("wspl", "wspl_m5")},
    }
    return {name + suffix: value for name, value in found.items()}


def validation_loss(scores: Mapping[str, float | None]) -> float | None:
    """What models are judged by. A model that was stored without `wspl_m5_known` has only `wspl_m5`."""
    return scores.get("wspl_m5" + KNOWN, scores.get("wspl_m5"))


@np.errstate(divide="ignore", invalid="ignore")
def by_level(sums: Sums) -> dict[str, np.ndarray]:
    cells = sums["cells"].sum()
    return {
        "quantile_loss": sums["pinball"].sum(0) / cells,
        "share_below": sums["below"].sum(0) / cells,
        "share_at_or_below": sums["at_or_below"].sum(0) / cells,
    } | ({"tau_risk": 2 * sums["total_pinball"] / sums["totals"]} if "paths" in sums else {})


@np.errstate(divide="ignore", invalid="ignore")
def by_step(sums: Sums, levels: Sequence[float], settings: Kpi) -> dict[str, np.ndarray]:
    cells, volume = sums["step cells"], sums["step volume"]
    below, at_or_below = by_step_and_level(sums, levels, settings).values()
    return {
        "step_wql": 2 * sums["step pinball"] / volume,
        "step_bias": sums["step error"] / volume,
        "step_coverage_80": sums["step inside"] / cells,
        "step_width_80": sums["step width"] / volume,
        "step_coverage_miss": coverage_miss(below, at_or_below, settings.levels).max(1),
        "step_cells": cells,
        "step_volume": volume,
        "step_loss": 2 * sums["step pinball"],
        "step_error": sums["step error"],
        "step_width": sums["step width"],
    }


@np.errstate(divide="ignore", invalid="ignore")
def by_step_and_level(sums: Sums, levels: Sequence[float], settings: Kpi) -> dict[str, np.ndarray]:
    """(step, level), at the KPIs' levels."""
    columns = [list(levels).index(level) for level in settings.levels]
    return {
        f"step_share_{name}": sums[f"step {name}"][:, columns] / sums["step cells"][:, None]
        for name in ("below", "at_or_below")
    }


@np.errstate(divide="ignore", invalid="ignore")
def of_large_items(sums: Sums) -> dict[str, np.ndarray]:
    """`step_cells`, and the shares of `by_step_and_level`. Nothing where no item has sold."""
    sizes = sorted({int(name.split()[1]) for name in sums if name.startswith("size ")}, reverse=True)
    if not sizes:
        return {}
    value = np.cumsum([sums[f"size {size} value"] for size in sizes])
    counts = np.sum([sums[f"size {size} counts"] for size in sizes[: 1 + (value < LARGE * value[-1]).sum()]], 0)
    below, at_or_below = np.split(counts[:, 1:] / counts[:, :1], 2, axis=1)
    return {"large_cells": counts[:, 0], "large_share_below": below, "large_share_at_or_below": at_or_below}


def level_weights(levels: Sequence[float] | np.ndarray) -> np.ndarray:
    """The probability that lies nearest to each, so that a weighted mean holds however the levels crowd."""
    return np.diff([0, *np.convolve(levels, [0.5, 0.5])[1:-1], 1])
