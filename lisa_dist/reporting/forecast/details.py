"""What `explain` gives for the first items of the page. It runs the model again, so it cannot be had for all."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lisa_dist.explaining.explanation import as_they_were, explain_items
from lisa_dist.explaining.forecast import FACTORS
from lisa_dist.lake.schemas import REAL, quantile_column
from lisa_dist.reporting.forecast.request import Request
from lisa_dist.reporting.packing import scale_of, significant
from lisa_dist.reporting.sentences import Telling

MOST_CELLS, FEWEST_ITEMS = 36_000, 200  # the cells are items times steps, for the page's size
MOST_WORK = 2_400_000  # periods that the model reads, over all its passes: under ten seconds of a core


@dataclass(frozen=True)
class Details:
    """Of some items of business units that were published together."""

    rows: np.ndarray  # among those that were asked for
    told: list[dict[str, Any]] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)  # of each one's change
    factors: dict[tuple[str, bool], np.ndarray] = field(default_factory=dict)  # by title, and whether it is in percent
    levels: list[np.ndarray] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def most_explained(request: Request) -> int:
    """The model runs once more for each known covariate, over all of an item's history. Drawing paths is slower."""
    if request.draws_paths:
        return min(FEWEST_ITEMS, MOST_CELLS // request.steps)
    work = (request.panel.manifest.length + request.steps + 100) * (3 + len(request.data.covariates.known))
    return min(max(MOST_WORK // work, FEWEST_ITEMS), MOST_CELLS // request.steps)


def details(request: Request, units: Sequence[str], keys: np.ndarray) -> Details:
    """`keys` are today's. An item that several have been merged into since has no explanation of its own."""
    published = request.published(*units)
    stored, rows = as_they_were(published, published, keys)
    merged = {row for row, count in Counter(rows.tolist()).items() if count > 1}
    stored, rows = (own[~np.isin(rows, list(merged))] for own in (stored, rows))
    if not len(rows):
        return Details(rows)
    explanation = explain_items(published, stored, with_orders=False)
    telling, items = Telling.of(explanation), range(len(rows))
    moves = {title: significant(own.units.sum(1), 4).tolist() for title, own in telling.changes.items()}
    told = [
        {"forecast": [*telling.forecast(item)], "changes": [*telling.change(item)]}
        | {"moves": [(title, own[item]) for title, own in moves.items()] if telling.compared[item] else []}
        for item in items
    ]
    # As many decimals as the forecast has, or a tiny remainder would bring its own.
    scale = scale_of(np.sum([own.units for own in telling.columns.values()], 0).max(1, keepdims=True))
    factors = {}
    for index, (title, column) in enumerate(telling.columns.items()):
        multiplies = index > 0 and column.component in FACTORS
        factors[title, multiplies] = (
            np.rint(100 * column.factor - 100) if multiplies else np.rint(column.units * scale) / scale
        )
    names = [*map(quantile_column, request.levels)]
    quantiles = published.by_period("forecasts", stored, **dict.fromkeys(names, REAL))
    levels = [quantiles[name].unstack().to_numpy(float) for name in names]
    return Details(rows, told, [*map(telling.cause, items)], factors, levels, explanation.notes)
