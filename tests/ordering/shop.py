"""Terms, stock and demand for a few items that are alike."""

import numpy as np

from lisa_dist.ordering.decision import decide
from lisa_dist.ordering.terms import Position, Terms


def terms_of(items=1, lead=0, service=None, lost=True, **figures):
    lead = lead if isinstance(lead, dict) else {lead: 1}
    figures = {"review": 1, "minimum": 0.0, "pack": 1.0, "holding": 1.0, "shortage": 4.0} | figures
    return Terms(
        lead=np.tile(np.bincount([*lead], [*lead.values()]), (items, 1)),
        service=service and np.full(items, service),
        lost=lost,
        **{name: np.full(items, value) for name, value in figures.items()},
    )


def independent(law, steps=10, items=1, paths=4000, seed=1):
    """Each step has every slice of the law once, as the product's paths have."""
    values = law.ppf((np.arange(paths) + 0.5) / paths).astype(np.float32)
    return np.random.default_rng(seed).permuted(np.tile(values, (items, steps, 1)), axis=2)


def ordered(paths, on_hand=0, receipts=(), selling=1000, **terms):
    items, steps, _ = paths.shape
    due = np.zeros((items, steps))
    due[:, : np.shape(receipts)[-1]] = receipts
    position = Position(np.full(items, on_hand, float), due, np.full(items, selling))
    return decide(paths, paths.mean(2), position, terms_of(items, **terms))
