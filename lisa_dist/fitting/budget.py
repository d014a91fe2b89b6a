"""Turns `train.minutes` into an effort. That is settled before training and kept, so no clock ends a fit."""

import math
from collections.abc import Callable

from lisa_dist.training.loop import Session

SPARE = 0.9  # a few steps run a little faster than many, which also change blocks and write checkpoints
ROUNDS, DIGITS = 2, 2  # of timing, since the widths and batches follow the effort; and of the result


def effort_within(
    minutes: float, first: float, most: float, seconds: Callable[[float], float], key: str, session: Session
) -> float:
    """`seconds` measures how long training at an effort would take, the same on every worker."""
    world, checkpoints = session.world, session.checkpoints
    if entry := session.checkpoint(key):
        return entry.facts["effort"]
    effort = first
    for _ in range(ROUNDS):
        timed, effort = effort, min(most, effort * SPARE * 60 * minutes / seconds(effort))
        if effort == timed or max(effort, timed) <= 1:
            break
    effort = min(most, round(effort, DIGITS - 1 - math.floor(math.log10(effort))))
    if world.rank == 0:
        checkpoints.record(key, {"effort": effort})
        checkpoints.save()
    return world.told_by(0, effort)  # and so no worker begins before it is kept
