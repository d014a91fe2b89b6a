"""The rules that planners order by without distributions. Each gives a level, and the order fills up to it."""

import numpy as np
from scipy.special import ndtri

from lisa_dist.ordering.terms import Position, Terms
from lisa_dist.periods import PER_YEAR, Calendar

FEWEST_PERIODS, FEWEST_FOR_SPREAD = 3, 12


def window(calendar: Calendar) -> int:
    """A quarter of a year."""
    return max(PER_YEAR[calendar.freq] // 4, FEWEST_PERIODS)


def moving_average(history: np.ndarray, periods: int) -> np.ndarray:
    """Of the latest periods, without those that are unknown."""
    latest = history[:, -periods:]
    return np.nansum(latest, 1) / (~np.isnan(latest)).sum(1).clip(min=1)


def spread(history: np.ndarray, periods: int) -> np.ndarray:
    latest = history[:, -max(periods, FEWEST_FOR_SPREAD) :]
    squares = np.square(latest - moving_average(latest, latest.shape[1])[:, None])
    return np.sqrt(np.nansum(squares, 1) / ((~np.isnan(latest)).sum(1) - 1).clip(min=1))


def seasonal_average(history: np.ndarray, typical: np.ndarray, calendar: Calendar, steps: int) -> np.ndarray:
    """(item, step): the moving average, adjusted by the seasons of `typical`, the mean item's demand by period."""
    length, season = history.shape[1], calendar.season
    place, known = np.arange(length + steps) % season, np.flatnonzero(~np.isnan(typical[:length]))
    seen = np.bincount(place[known], minlength=season)
    means = np.bincount(place[known], typical[known], season) / seen.clip(min=1)
    factors = (means / means.mean() if seen.all() and means.any() else np.ones(season))[place]
    adjusted = history / np.where(factors > 0, factors, np.nan)[:length]
    return moving_average(adjusted, window(calendar))[:, None] * factors[length:]


def total(forecast: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Over each item's periods, which need not be whole. The last step goes on as far as is needed."""
    shares = (periods[:, None] - np.arange(forecast.shape[1])).clip(0, 1)
    return (forecast * shares).sum(1) + forecast[:, -1] * (periods - forecast.shape[1]).clip(min=0)


def with_safety_stock(forecast: np.ndarray, deviation: np.ndarray, terms: Terms, service: np.ndarray) -> np.ndarray:
    """Demand until the next order arrives, and a margin for normal errors and a varying lead time."""
    periods = terms.mean_lead + terms.review
    lead_variance = (terms.lead @ np.arange(terms.lead.shape[1]) ** 2 - terms.mean_lead**2).clip(min=0)
    demand = total(forecast, periods)
    return demand + ndtri(service) * np.sqrt(periods * deviation**2 + (demand / periods) ** 2 * lead_variance)


def implied_service(terms: Terms) -> np.ndarray:
    if terms.service is not None:
        return terms.service
    return terms.shortage / (terms.shortage + terms.holding * (terms.review if terms.lost else 1))


def order_up_to(level: np.ndarray, position: Position, terms: Terms) -> np.ndarray:
    wanted = level - position.on_hand - position.receipts.sum(1)
    return terms.rounded(wanted) * (position.selling > terms.usual_lead)
