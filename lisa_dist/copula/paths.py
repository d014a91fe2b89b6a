"""Sample paths that agree with a forecast's quantiles and carry the measured dependence."""

from collections.abc import Sequence

import numpy as np
import torch

from lisa_dist.arrays import sorting_order
from lisa_dist.copula.model import Copula
from lisa_dist.data.groups import keys_of, label_keys
from lisa_dist.data.shard import Shard
from lisa_dist.features.forecasting import Batch
from lisa_dist.models.draws import keyed_draws
from lisa_dist.models.quantiles import strata

OWN_STREAM = 1_000


def with_strata(levels: Sequence[float], samples: int) -> list[float]:
    """The levels to request of a model whose paths are to be made from its quantiles."""
    return sorted({*levels, *strata(samples)})


def dependent_paths(
    batch: Batch,
    shard: Shard,
    dependence: Copula,
    samples: int,
    seed: int,
    lasting: np.ndarray | None = None,
    steps: int | None = None,
    move: np.ndarray | None = None,
) -> np.ndarray:
    """(series, step, sample). Values are only put in the copula's order, so each step's distribution is untouched.

    `lasting` is, for each series of the shard, a further share of its variance that all its steps have in common.
    With `steps`, only the first so many are made. A `move` is added to the normal scores that give the order.
    """
    horizon, shared = batch.mean.shape[1], []
    batch = batch.first(steps or horizon)
    for index, factor in enumerate(dependence.factors):
        unique, group = np.unique(keys_of(shard, batch.rows, factor.columns), return_inverse=True)
        shared.append((keyed_draws(unique, seed, shard.origin).branch(OWN_STREAM + 1 + index), torch.from_numpy(group)))
    own = keyed_draws(shard.ids[batch.rows], seed, shard.origin).branch(OWN_STREAM)
    scores = dependence.scores(own, shared, batch.mean.shape[1], samples).numpy()
    if lasting is not None and (share := lasting[batch.rows, None, None].astype(np.float32)).any():
        scores = np.sqrt(1 - share) * scores + np.sqrt(share) * own.branch(0).split(samples).normal().numpy()[:, None]
    everyone = keyed_draws(label_keys([], 1), seed, shard.origin).branch(OWN_STREAM - 1)
    if dependence.drift:
        scores += dependence.walk(everyone, horizon, samples).numpy()[:, :steps]
    if move is not None:
        scores += move
    if batch.paths is None:
        ranked, order = batch.at_levels(strata(samples)).quantiles, sorting_order(scores)
    else:  # drawn paths already depend on their own past, so they move whole
        ranked = np.take_along_axis(batch.paths, batch.paths.sum(1, keepdims=True).argsort(2, kind="stable"), 2)
        order = scores.sum(1, keepdims=True).argsort(2)
    # Ten times as fast as numpy's put_along_axis.
    places, values = torch.from_numpy(order).expand(scores.shape), torch.from_numpy(ranked).float()
    return torch.empty(scores.shape).scatter_(2, places, values).numpy()
