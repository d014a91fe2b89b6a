"""Moves items' paths so that their sums come nearer to the totals' own forecasts.

A total is never set apart from its items, so they always add up. Items move in normal scores: each in proportion to
its own uncertainty, and only among values that it can take. One that is sure of a zero stays there.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.special import ndtri

from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import Batch
from lisa_dist.hierarchy.totals import direct_forecast, sold_and_due
from lisa_dist.models.draws import keyed_draws
from lisa_dist.models.pretrained.forecasters import Pretrained
from lisa_dist.models.quantiles import interpolate, sample_quantiles, strata

FURTHEST, FURTHEST_PATH = 1.0, 6.0  # that an item's whole distribution moves, and one path, in normal scores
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
    movable = (slope > 1e-4 * paths.mean(2)) & np.isfinite(gap).all(2)
    move = np.divide(weight * gap, slope[..., None], out=np.zeros_like(gap), where=movable[..., None])
    return move.clip(-FURTHEST_PATH, FURTHEST_PATH)


def moved(batch: Batch, cutter: Cutter, move: np.ndarray, drawn: bool, seed: int) -> Batch:
    """The mean of `move` shifts each distribution. The rest only puts the paths in another order.

    Unless its paths are `drawn`, the batch has quantiles at their strata.
    """
    assert batch.paths is not None
    shard, samples = cutter.shard, batch.paths.shape[2]
    move = move * (sold_and_due(cutter, batch.rows, 1)[2] > 0)[..., None]
    shift, levels = move.mean(2, keepdims=True).clip(-FURTHEST, FURTHEST), strata(samples)
    known = (levels, np.sort(batch.paths)) if drawn else (batch.levels, batch.quantiles)
    values = _shifted(*known, shift)
    values = torch.where(torch.from_numpy(shift == 0), values, cutter.admissible(values, batch.rows))

    # Ties are ranked by lot, or the same paths would always be the first to rise.
    lots = keyed_draws(shard.ids[batch.rows], seed, shard.origin).branch(OWN_STREAM).split(samples).uniform()
    by_lot = np.broadcast_to(lots.numpy().argsort(1)[:, None], batch.paths.shape)
    ranked = np.take_along_axis(by_lot, np.take_along_axis(batch.paths, by_lot, 2).argsort(2, kind="stable"), 2)
    scores, paths = np.empty_like(batch.paths), np.empty_like(batch.paths)
    np.put_along_axis(scores, ranked, ndtri(levels), 2)
    np.put_along_axis(paths, (scores + move).argsort(2), values.numpy()[..., np.searchsorted(known[0], levels)], 2)

    quantiles = sample_quantiles(values, batch.levels) if drawn else values
    mean = (batch.mean + paths.mean(2) - batch.paths.mean(2)).clip(min=0)
    return replace(batch, mean=mean, quantiles=quantiles.numpy(), paths=paths)


def _shifted(levels: Sequence[float], values: np.ndarray, shift: np.ndarray) -> torch.Tensor:
    """Quantiles, (series, step, level), read at shifted scores. Each tail goes on as it ran over its last deviation."""
    knots, quantiles = torch.from_numpy(ndtri(levels).astype(np.float32)), torch.from_numpy(values)
    if len(knots) < 2:
        return quantiles
    wanted = knots + torch.from_numpy(shift).float()
    scores = wanted.clamp(knots[0], knots[-1])
    left = (torch.searchsorted(knots, scores) - 1).clamp(min=0)
    share = (scores - knots[left]) / knots.diff()[left]
    inside = torch.lerp(quantiles.gather(2, left), quantiles.gather(2, left + 1), share)

    def slope(end: int) -> torch.Tensor:
        inward = (knots - knots[end]).abs()
        other = int((inward - 1).abs().where(inward > 0, torch.inf).argmin())
        return (quantiles[..., [end]] - quantiles[..., [other]]) / (knots[end] - knots[other])

    return (inside + (wanted - scores) * torch.where(wanted < scores, slope(0), slope(-1))).cummax(2).values
