"""Moves items' paths so that their sums come nearer to the totals' own forecasts.

A total is never set apart from its items, so they always add up. Items move in normal scores: each in proportion to
its own uncertainty, and only among values that it can take. One that is sure of a zero stays there.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import torch
from scipy.special import ndtri
from torch.nn.functional import embedding

from lisa_dist.arrays import sorting_order
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.hierarchy.totals import direct_forecast, sold_and_due
from lisa_dist.models.draws import keyed_draws
from lisa_dist.models.pretrained.forecasters import Pretrained
from lisa_dist.models.quantiles import interpolate, rising, sample_quantiles, strata

FURTHEST, FURTHEST_PATH = 1.0, 6.0  # that an item's whole distribution moves, and one path, in normal scores
NOTCHES = 1024  # a shift is rounded to so many parts of a normal score, so that a table can hold its readings
OWN_STREAM = 3_000


def contributions(batch: Batch, cutter: Cutter, pass_through: float) -> np.ndarray:
    """(series, any): what each adds to its groups, for `moves`. An item without history adds nothing."""
    assert batch.paths is not None
    sold, due, ahead = sold_and_due(cutter, batch.rows, pass_through)
    paths = batch.paths * (ahead > 0)[..., None]
    scores = ndtri(strata(paths.shape[2])).astype(np.float32)
    slope = np.sort(paths) @ scores / len(scores)  # of the mean, as all scores rise
    return np.concatenate([paths.reshape(len(paths), -1), slope, ahead, sold, due], 1, dtype=np.float32)


def moves(sums: np.ndarray, samples: int, pretrained: Pretrained, weight: float) -> np.ndarray:
    """From groups' summed `contributions`: by how much to raise their items' scores, (group, step, sample)."""
    horizon = pretrained.shape.horizon
    paths, slope, ahead, past = np.split(sums, horizon * (samples + np.arange(3)), axis=1)
    paths, (sold, due) = paths.reshape(len(sums), horizon, samples), np.split(past, 2, axis=1)
    direct = interpolate(torch.from_numpy(direct_forecast(pretrained, sold, due, ahead)), strata(samples)).numpy()
    # The highest sum of paths goes toward the highest direct value, so the paths keep their course over time.
    gap = np.empty_like(paths)
    np.put_along_axis(gap, paths.argsort(2, kind="stable"), direct.clip(min=0) - np.sort(paths), 2)
    # Without spread, or with a non-finite forecast among its items, a group stays as it is.
    spread = (slope > 1e-4 * paths.mean(2)) & np.isfinite(gap).all(2)
    move = np.divide(weight * gap, slope[..., None], out=np.zeros_like(gap), where=spread[..., None])
    return move.clip(-FURTHEST_PATH, FURTHEST_PATH)


def movable(cutter: Cutter, rows: np.ndarray) -> np.ndarray:
    """(series, step): the cells that are in their groups' sums."""
    return sold_and_due(cutter, rows, 1)[2] > 0


def shifted(batch: Batch, cutter: Cutter, shift: np.ndarray, samples: int) -> Batch:
    """Of a batch with quantiles at its paths' strata, and no paths yet. `shift` is the mean of the moves.

    The paths are then made by the copula, whose scores the moves are added to.
    """
    after = replace(batch, quantiles=_shifted(batch.levels, batch.quantiles, shift, cutter, batch.rows).numpy())
    before, now = (own.at_levels(strata(samples)).quantiles.mean(2) for own in (batch, after))
    return replace(after, mean=(batch.mean + now - before).clip(min=0))


def moved(batch: Batch, cutter: Cutter, move: np.ndarray, seed: int) -> Batch:
    """Of drawn paths. The mean of `move` shifts each distribution, and the rest only puts them in another order."""
    assert batch.paths is not None
    shard, samples = cutter.shard, batch.paths.shape[2]
    values = _shifted(levels := strata(samples), np.sort(batch.paths), move.mean(2), cutter, batch.rows)

    # Ties are ranked by lot, or the same paths would always be the first to rise.
    lots = keyed_draws(shard.ids[batch.rows], seed, shard.origin).branch(OWN_STREAM).split(samples).uniform()
    by_lot = lots.argsort(1)[:, None].expand(batch.paths.shape)
    mixed = torch.from_numpy(batch.paths).gather(2, by_lot).nan_to_num_()  # the gate tells of those that are not finite
    ranked = by_lot.gather(2, torch.from_numpy(sorting_order(mixed.numpy())))
    scores = torch.empty_like(values).scatter_(2, ranked, values.new_tensor(ndtri(levels)).expand_as(values))
    paths = torch.empty_like(values).scatter_(2, torch.from_numpy(sorting_order(scores.numpy() + move)), values).numpy()

    mean = (batch.mean + paths.mean(2) - batch.paths.mean(2)).clip(min=0)
    return replace(batch, mean=mean, quantiles=sample_quantiles(values, batch.levels).numpy(), paths=paths)


def _shifted(
    levels: Sequence[float], values: np.ndarray, shift: np.ndarray, cutter: Cutter, rows: np.ndarray
) -> torch.Tensor:
    """Quantiles, (series, step, level), read at shifted scores."""
    quantiles = torch.from_numpy(values)
    if len(levels) < 2:
        return quantiles
    notch = torch.from_numpy(np.rint(shift.clip(-FURTHEST, FURTHEST) * NOTCHES).astype(np.int64))
    left, right, share = (embedding(notch + NOTCHES, table) for table in _readings(tuple(levels)))
    new = cutter.admissible(rising(quantiles.gather(2, left).lerp_(quantiles.gather(2, right), share)), rows)
    return new.index_put_((notch == 0,), quantiles[notch == 0])


@lru_cache(4)
def _readings(levels: tuple[float, ...]) -> tuple[torch.Tensor, ...]:
    """(notch, level): the two levels that each is read between, and how far along.

    Each tail goes on as it ran over its last deviation.
    """
    knots = ndtri(levels)
    wanted = knots + np.arange(-NOTCHES, NOTCHES + 1)[:, None] / NOTCHES
    left = (np.searchsorted(knots, wanted) - 1).clip(0, len(knots) - 2)
    lowest = 1 + np.abs(knots[1:] - knots[0] - 1).argmin()
    highest = np.abs(knots[-1] - knots[:-1] - 1).argmin()
    left, right = np.where(wanted > knots[-1], highest, left), np.where(wanted < knots[0], lowest, left + 1)
    share = (wanted - knots[left]) / (knots[right] - knots[left])
    return torch.from_numpy(left), torch.from_numpy(right), torch.from_numpy(share).float()
