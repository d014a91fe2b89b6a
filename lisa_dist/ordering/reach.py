"""How far ahead the orders must see, whatever is published."""

from typing import NamedTuple, Self

import numpy as np

from lisa_dist.config import Config
from lisa_dist.config.schema import MAX_HORIZON
from lisa_dist.ordering.decision import LATER
from lisa_dist.ordering.terms import Terms
from lisa_dist.periods import PER_YEAR, SEASON

MOST_YEARS = 3  # a longer lead time is likelier to be in the wrong unit


def most_covered(config: Config) -> int:
    return max(config.forecast.horizon, min(MOST_YEARS * PER_YEAR[config.data.freq], MAX_HORIZON))


class Reach(NamedTuple):
    """In steps, for each shelf, and the same within a network."""

    usual: np.ndarray  # until the next order arrives at the last of its shelves, with the median lead times
    transfer: np.ndarray  # the longest that it takes from the centre
    forecast: np.ndarray  # that the model is asked for
    played: np.ndarray  # until the schedule's last order is used. Beyond the forecast, its last season repeats

    @classmethod
    def of(cls, terms: Terms, supplier: np.ndarray, config: Config) -> Self:
        fed, horizon = np.flatnonzero(supplier >= 0), config.forecast.horizon
        top, further = network_of(supplier), np.maximum(terms.review[fed] - terms.review[supplier[fed]], 0)
        usual, transfer = np.zeros((2, len(top)), np.int64)
        np.maximum.at(usual, top[fed], terms.usual_lead[fed] + further)
        np.maximum.at(transfer, top[fed], terms.longest_lead[fed] + further)
        covered = terms.longest_lead + terms.review + transfer
        played = covered + max(horizon, LATER)
        forecast = np.maximum(covered + LATER, PER_YEAR[config.data.freq]).clip(horizon, played)
        return cls((terms.usual_lead + terms.review + usual)[top], transfer[top], forecast[top], played[top])


def network_of(supplier: np.ndarray) -> np.ndarray:
    """For each shelf, the one that buys for it outside."""
    return np.where(supplier >= 0, supplier, np.arange(len(supplier)))


def waits(terms: Terms, supplier: np.ndarray) -> np.ndarray:
    """For each shelf, the periods until a purchase made now can serve every shelf of its network."""
    top, longest = network_of(supplier), np.zeros(len(supplier), np.int64)
    np.maximum.at(longest, top, terms.usual_lead * (supplier >= 0))
    return (terms.usual_lead + longest)[top]


def repeating(forecast: int, played: int, config: Config) -> np.ndarray:
    """For each step that is played, the one of the forecast that stands for it."""
    step, seasons = np.arange(played), (PER_YEAR[config.data.freq], SEASON[config.data.freq], 1)
    season = next(own for own in seasons if own <= forecast)
    return np.where(step < forecast, step, forecast - season + (step - forecast) % season)
