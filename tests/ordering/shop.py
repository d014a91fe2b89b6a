"""Terms, stock and demand for a few items that are alike."""

from types import SimpleNamespace

import numpy as np

from lisa_dist.copula.model import Copula
from lisa_dist.copula.quadrature import LEVELS, Quadrature
from lisa_dist.ordering.decision import decide
from lisa_dist.ordering.terms import Position, Terms


def terms_of(items=1, lead=0, service=None, lost=True, **figures):
    """`lead` is a number, a mapping to shares, or a list with one of those for each item in turn."""
    leads = [own if isinstance(own, dict) else {own: 1} for own in (lead if isinstance(lead, list) else [lead])]
    shares = [np.bincount([*own], [*own.values()], max(map(max, leads)) + 1) for own in leads]
    figures = {"review": 1, "minimum": 0.0, "pack": 1.0, "holding": 1.0, "shortage": 4.0} | figures
    return Terms(
        lead=np.tile(shares, (items // len(shares), 1)),
        service=service and np.full(items, service),
        lost=lost,
        **{name: np.resize(value, items) for name, value in figures.items()},
    )


def independent(law, steps=10, items=1, paths=4000, seed=1):
    """Each step has every slice of the law once."""
    values = law.ppf((np.arange(paths) + 0.5) / paths).astype(np.float32)
    return np.random.default_rng(seed).permuted(np.tile(values, (items, steps, 1)), axis=2)


def integrated(laws, steps, covered):
    """The product's own paths, for series whose steps are independent and have those laws."""
    table, rows = np.float32([np.tile(law.ppf(LEVELS), (steps, 1)) for law in laws]), np.arange(len(laws))
    points = Quadrature(Copula(), steps, SimpleNamespace(ids=rows), np.zeros(len(rows)))
    return (points.together if len(laws) > 1 else points.apart)(table, rows, covered)


def position_of(items, on_hand=0, receipts=(), selling=1000):
    due = np.zeros((items, max(np.shape(receipts)[-1], 1)))
    due[:, : np.shape(receipts)[-1]] = receipts
    return Position(np.full(items, on_hand, float), due, np.full(items, selling))


def ordered(paths, on_hand=0, receipts=(), selling=1000, **terms):
    return decide(paths, position_of(len(paths), on_hand, receipts, selling), terms_of(len(paths), **terms))
