"""Orders series so that those which move together, or against each other, stand side by side."""

import numpy as np

from lisa_dist.data.history import since_launch

PERIODS, COMPONENTS = 256, 8


def by_movement(target: np.ndarray, parts: int) -> np.ndarray:
    """An order of the rows, (series, time), for cutting them into that many near-equal parts.

    Among many short series some move alike by chance. So an order is first found on every other period, and the rows
    stay as they are unless it does better on the periods between.
    """
    changes = np.nan_to_num(np.diff(np.sqrt(since_launch(target)[:, -PERIODS:]).astype(np.float64)))
    rows = np.arange(len(target))
    edges = np.searchsorted(rows * parts // len(rows), np.arange(parts + 1))
    found, unseen = _ordered(_standard(changes[:, ::2]), rows, edges), _standard(changes[:, 1::2])

    def likeness(order: np.ndarray) -> float:
        return sum(np.square(part @ part.T).sum() for part in np.split(unseen[order], edges[1:-1]))

    return _ordered(_standard(changes), rows, edges) if likeness(found) > likeness(rows) * (1 + 1e-9) else rows


def _standard(changes: np.ndarray) -> np.ndarray:
    return changes / np.linalg.norm(changes, axis=1, keepdims=True).clip(min=1e-30)


def _ordered(changes: np.ndarray, rows: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Halves the rows again and again, at one of the edges, while they have common factors that chance cannot give."""
    if len(edges) <= 2 or not changes.shape[1]:
        return rows
    strengths, factors = np.linalg.eigh(changes[rows].T @ changes[rows])
    by_chance = (1 + np.sqrt(len(rows) / changes.shape[1])) ** 2  # Marchenko and Pastur's bound
    if not (count := min(int((strengths > by_chance).sum()), COMPONENTS)):
        return rows
    loadings = changes[rows] @ factors[:, -count:]
    # Products of loadings are the same for a series and its mirror image, such as a rival.
    products = (loadings[:, :, None] * loadings[:, None]).reshape(len(rows), -1)
    products -= products.mean(0)
    position = products @ np.linalg.eigh(products.T @ products)[1][:, -1]
    position *= np.sign(position[np.abs(position).argmax()])
    order = np.argsort(position.round(9), kind="stable")
    inner = edges[1:-1]
    between = np.cumsum(position[order])[inner - 1] ** 2 / (inner * (len(rows) - inner))
    cut = 1 + int(between.argmax())
    first, second = (np.sort(part) for part in np.split(rows[order], [edges[cut]]))
    return np.concatenate(
        [_ordered(changes, first, edges[: cut + 1]), _ordered(changes, second, edges[cut:] - edges[cut])]
    )
