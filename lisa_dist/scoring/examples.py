"""The few series that the report draws: the most valuable, and the worst forecast."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from lisa_dist.kpis import Outcome

SHOWN = 6
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)


class Example(BaseModel):
    keys: list[str]
    value: float  # price x demand over the recent history
    miss: float  # price x the median's absolute error
    history: list[float | None]
    actual: list[float | None]
    fan: list[list[float]]  # (FAN, step)


def examples_of(outcome: Outcome, keys: Sequence[np.ndarray], history: int) -> list[Example]:
    fan = outcome.quantiles[..., [list(outcome.levels).index(level) for level in FAN]]
    recent = outcome.history[:, -history:]
    value = outcome.price * np.nansum(recent, 1)
    miss = outcome.price * np.nansum(np.abs(fan[..., FAN.index(0.5)] - outcome.actual), 1)

    def listed(values: np.ndarray) -> list[float | None]:
        return [None if np.isnan(value) else value for value in values.tolist()]

    return [
        Example(
            keys=[column[row] for column in keys],
            value=value[row],
            miss=miss[row],
            history=listed(recent[row]),
            actual=listed(outcome.actual[row]),
            fan=np.nan_to_num(fan[row].T).tolist(),
        )
        for row in {*np.argsort(-value)[:SHOWN], *np.argsort(-miss)[:SHOWN]}
    ]


def top(examples: Sequence[Example], by: str) -> list[Example]:
    return sorted(examples, key=lambda example: (-getattr(example, by), example.keys))[:SHOWN]


def best_examples(examples: Sequence[Example]) -> list[Example]:
    return list({tuple(example.keys): example for example in top(examples, "value") + top(examples, "miss")}.values())
