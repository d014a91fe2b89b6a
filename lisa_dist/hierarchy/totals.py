"""Forecasts a group's total directly: the pretrained network reads its history, like for like.

Each series is due its usual level times its factor, in the periods in which it is known and on sale. The group's sales
over what was due is an index that no launch, stock-out, phase-out or explained promotion moves.
"""

from collections.abc import Sequence

import numpy as np
import torch
from pydantic import BaseModel

from lisa_dist.arrays import padded
from lisa_dist.data.demand import first_sale
from lisa_dist.data.history import since_launch, winsorised
from lisa_dist.features.cutter import Cutter
from lisa_dist.models.pretrained.forecasters import Pretrained

TELLING = 0.2  # the share of the usual due below which a period says too little of its group
AT_ONCE = 1024


class Reconciliation(BaseModel):
    """How one roll-up's paths are combined with its totals' direct forecasts."""

    trust: float = 0.5  # the direct forecast's weight
    response: float = 1  # the pass-through: the power of the items' effects in their total; less among rivals


def sold_and_due(cutter: Cutter, rows: np.ndarray, pass_through: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each (series, time), and fit to be summed: what sold, what was due then, and what is due over the horizon."""
    shard, span = cutter.shard, min(cutter.encoder.memory, cutter.shard.length)
    history: np.ndarray = winsorised(cutter.history[rows])
    # A history begins with a sale, however seldom the item sells.
    history[np.arange(len(rows)), first_sale(history).clip(max=shard.length - 1)] = np.nan
    known = ~np.isnan(history[:, -span:])
    factor, explained = (values[rows, shard.length - span :] for values in (cutter.factor, cutter.explained))
    lost = np.where(explained > 0, explained, 1) ** (1 - pass_through)
    history, kept = np.nan_to_num(history[:, -span:]) * lost[:, :span], factor / lost
    recency = known * (0.5 ** (2 * np.arange(span)[::-1] / cutter.context) + 1e-6)
    level = (history * recency).sum(1, keepdims=True) / recency.sum(1, keepdims=True).clip(min=1e-12)
    due: np.ndarray = (level * kept).astype(np.float32)
    if shard.lifecycle is not None:
        due[:, span:] *= shard.on_sale(shard.length + np.arange(cutter.horizon))[rows]
    if shard.sold is not None:  # the items know what has sold in the running period, and the total's history does not
        due[:, span] = 0
    return history * kept[:, :span], due[:, :span] * known, due[:, span:]


@torch.inference_mode()
def direct_forecast(pretrained: Pretrained, sold: np.ndarray, due: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """From groups' sums of `sold_and_due`: their quantiles, (group, step, GRID)."""
    usual = due.sum(1, keepdims=True) / (due > 0).sum(1, keepdims=True).clip(min=1)
    index = since_launch(np.divide(sold, due, out=np.full_like(sold, np.nan), where=due > TELLING * usual))
    history = padded(index.astype(np.float32), index.shape[1] - pretrained.shape.memory, index.shape[1], np.nan)
    device = next(pretrained.parameters()).device
    grids = [pretrained.grid_of(part.to(device)).cpu() for part in torch.from_numpy(history).split(AT_ONCE)]
    return torch.cat(grids).numpy() * ahead[..., None]


def rollup_name(columns: Sequence[str]) -> str:
    return " x ".join(columns) or "total"
