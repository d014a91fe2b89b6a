"""How far a panel's own history is believed, against the pretrained network (Bühlmann, 1967).

A thousand stores that all share each week's surprise teach little more than one store does.
"""

import numpy as np

HALF_CREDIBLE = 12  # years of independent history; for hourly data, weeks


def credibility(series: float, years: float, correlation: float) -> float:
    """Series whose errors correlate count for fewer, by Kish's (1965) design effect."""
    independent = series * years / (1 + max(series - 1, 0) * correlation)
    return independent / (independent + HALF_CREDIBLE)


def intraclass_correlation(errors: np.ndarray, groups: np.ndarray, weight: np.ndarray) -> float:
    """The share of the errors' variance that is common to a group, by the method of moments."""
    group = np.unique(groups, return_inverse=True)[1]
    errors = errors - np.average(errors, weights=weight)
    total, squares = np.bincount(group, weight), np.bincount(group, np.square(weight))
    mean, count = np.bincount(group, weight * errors) / total, total**2 / squares
    within = weight @ np.square(errors - mean[group]) / max(total @ (1 - 1 / count), 1e-9)
    between = max(np.average(mean**2 - within / count, weights=total), 0)
    return float(between / (between + within)) if between else 0.0
