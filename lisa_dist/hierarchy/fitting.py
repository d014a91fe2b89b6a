"""Fits the weight of each roll-up's direct forecast, and how much of the items' effects passes through to it."""

from collections.abc import Sequence

import numpy as np
import torch

from lisa_dist.arrays import padded
from lisa_dist.data.groups import label_keys
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.rolling import RollingOrigins
from lisa_dist.hierarchy.totals import Reconciliation, direct_forecast, sold_and_due
from lisa_dist.models.pretrained.forecasters import Pretrained
from lisa_dist.models.quantiles import from_grid, pinball
from lisa_dist.models.tensors import group_sums

PASS_THROUGHS = (0, 0.25, 0.5, 0.75, 1)
TOLERANCE, WEIGHT_DEVIATION, MOST_GROUPS = 0.075, 0.25, 256
NO_LIFT = 0.02  # in logs


class SampleTotals:
    """The sampled series, summed by origin and group. Each stands for as many as it was sampled from."""

    def __init__(self, rolling: RollingOrigins, columns: Sequence[str], pretrained: Pretrained) -> None:
        self.rolling, self.pretrained, outcomes = rolling, pretrained, rolling.outcomes
        keys = label_keys([outcomes.labels[name] for name in columns], len(outcomes.origin))
        found, sizes = np.unique(keys, return_counts=True)
        self.rows = np.isin(keys, found[np.argsort(-sizes, kind="stable")[:MOST_GROUPS]])
        self.group = np.unique(keys[self.rows] ^ outcomes.origin[self.rows], return_inverse=True)[1]
        self.origin = np.zeros(self.group.max(initial=-1) + 1, int)
        self.origin[self.group] = np.unique(outcomes.origin[self.rows], return_inverse=True)[1]
        self.judged = outcomes.known & (self._sold_and_due(1)[2] > 0)
        self.sums: dict[float, list[np.ndarray]] = {}  # by pass-through
        self.actual = self.summed(np.where(self.judged, outcomes.actual, 0))
        # A total's errors count by the root of its size, so that the largest does not decide alone.
        size = self.summed(outcomes.history).mean(1, keepdims=True)
        self.weight = np.divide(1, np.sqrt(size), out=np.zeros_like(size), where=size > 0)

    def summed(self, values: np.ndarray) -> np.ndarray:
        weighted = (values / self.rolling.outcomes.chance[:, None])[self.rows].astype(np.float32)
        return group_sums(weighted, self.group, len(self.origin))

    def lifts(self) -> tuple[np.ndarray, np.ndarray]:
        """By how much, in logs, the items' effects moved what was due: before each origin, and after it."""
        (_, due, ahead), (_, plain_due, plain_ahead) = self._sums(1), self._sums(0)

        def lift(moved: np.ndarray, plain: np.ndarray) -> np.ndarray:
            return np.log(np.divide(moved, plain, out=np.ones_like(plain), where=(moved > 0) & (plain > 0)))

        return lift(due, plain_due), lift(ahead, plain_ahead)

    def direct(self, pass_through: float) -> torch.Tensor:
        return torch.from_numpy(direct_forecast(self.pretrained, *self._sums(pass_through)))

    def _sums(self, pass_through: float) -> list[np.ndarray]:
        if pass_through not in self.sums:
            sold, due, ahead = self._sold_and_due(pass_through)
            self.sums[pass_through] = [*map(self.summed, (sold, due, ahead * self.judged))]
        return self.sums[pass_through]

    def _sold_and_due(self, pass_through: float) -> list[np.ndarray]:
        span = min(self.pretrained.shape.memory, self.rolling.whole.length)

        def side_by_side(cutter: Cutter) -> np.ndarray:
            *past, ahead = sold_and_due(cutter, np.arange(len(cutter.shard)), pass_through)
            return np.hstack([*(padded(part, part.shape[1] - span, part.shape[1], 0) for part in past), ahead])

        return np.split(self.rolling.rows(side_by_side), [span, 2 * span], axis=1)


def fit_pass_through(totals: SampleTotals) -> float:
    """The least that did nearly best, since the effects have seen these periods.

    Each is judged as it will be used: mixed with the items' sum, which carries their effects in full.
    """
    before, after = (np.abs(lift) for lift in totals.lifts())
    # Small lifts say nothing of large ones, and these origins may have missed a rare promotion.
    telling = np.square(after) * (after > max(NO_LIFT, np.median(before.max(1, initial=0)) / 3 if len(before) else 0))
    if not telling.any():
        return 1
    importance, weight = np.bincount(totals.origin, telling.sum(1)), Reconciliation().trust
    direct = {pass_through: totals.direct(pass_through) for pass_through in PASS_THROUGHS}

    def log_loss(pass_through: float) -> float:
        """Where effects matter. By origin, so that one which nothing could foresee does not hide the others."""
        mixed = direct[1].lerp(direct[pass_through], weight)
        loss = pinball(mixed, torch.from_numpy(totals.actual)).numpy() * totals.weight * telling
        return float(np.average(np.log(np.bincount(totals.origin, loss.sum(1)) + 1e-30), weights=importance))

    losses = np.array([log_loss(pass_through) for pass_through in PASS_THROUGHS])
    return PASS_THROUGHS[int(np.argmax(losses <= losses.min() + TOLERANCE))]


def fit_weight(totals: SampleTotals, means: np.ndarray, before: Reconciliation, periods: int) -> Reconciliation:
    """From the items' held-out means, (row, step): the mix with the least squared error, if the periods show one."""
    summed = totals.summed(np.where(totals.judged, means, 0))
    direct = from_grid(totals.direct(before.response), [0.5], totals.pretrained.shape).mean.numpy()
    gap, error = ((values - summed).astype(np.float64) * totals.weight for values in (direct, totals.actual))
    if not (room := np.square(gap).sum()) > 0:
        return before
    best = (gap * error).sum() / room
    # The groups of one period share its common shock, and a few periods leave too little over to show the variance.
    variance = max(np.square(error - best * gap).sum(), np.square(error).sum() / periods) / room / periods
    weight = before.trust + WEIGHT_DEVIATION**2 / (WEIGHT_DEVIATION**2 + variance) * (best - before.trust)
    return Reconciliation(trust=float(np.clip(weight, 0, 1)), response=before.response)
