"""Chronos-2 (Ansari et al., 2025), untuned, with the known real covariates and learning across batches of 100."""

from functools import cache

import numpy as np
import torch
from chronos import BaseChronosPipeline

from lisa_dist.arrays import padded
from lisa_dist.config import Config
from lisa_dist.config.schema import LEVELS
from lisa_dist.data.history import since_launch
from lisa_dist.data.shard import Shard


@cache
def _pipeline() -> BaseChronosPipeline:
    return BaseChronosPipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def chronos(shard: Shard, config: Config) -> np.ndarray:
    """(series, step, LEVELS). Counts are rounded, as ours are."""
    history, steps = since_launch(shard.target), config.forecast.horizon
    tracks = {name: shard.tracks[name] for name in config.data.covariates.known if shard.tracks[name].labels is None}
    known = {name: padded(track.values, 0, shard.length + steps, np.nan)[track.owner] for name, track in tracks.items()}
    rows, inputs = np.flatnonzero((history > 0).any(1)), []
    for row in rows:
        first = (history[row] > 0).argmax()
        past = {name: values[row, first : shard.length] for name, values in known.items()}
        future = {name: values[row, shard.length :] for name, values in known.items()}
        inputs.append({"target": history[row, first:], "past_covariates": past, "future_covariates": future})
    found, _ = _pipeline().predict_quantiles(inputs, steps, LEVELS, batch_size=100, cross_learning=True)
    quantiles = np.zeros((len(shard), steps, len(LEVELS)), np.float32)
    quantiles[rows] = np.sort(torch.cat(found).numpy().clip(min=0))
    return quantiles.round() if (np.nan_to_num(history) % 1 == 0).all() else quantiles
