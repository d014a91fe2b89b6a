"""Fits the boosted trees. `boost` takes what the gradient loop's `optimise` takes, and gives what it gives."""

from collections.abc import Callable

import numpy as np
import torch

from lisa_dist.ensemble.trees import COLUMNS, FURTHEST, LEVELS, BoostedTrees, lightgbm
from lisa_dist.models.inputs import recent_change
from lisa_dist.training.loop import Curve, Fit, Session, batches
from lisa_dist.training.sampler import WindowSampler

ROUNDS, SMALLEST_LEAF = 70, 400
ROWS_PER_LEAF, FEWEST_LEAVES, MOST_LEAVES = 12_000, 8, 31
SETTINGS = {
    "objective": "quantile",
    "min_data_in_leaf": SMALLEST_LEAF,
    "feature_fraction": 0.35,
    "extra_trees": True,
    "max_bin": 63,
    "cat_smooth": 50,
    "feature_pre_filter": False,
    "force_col_wise": True,
    "deterministic": True,
    "num_threads": 1,
    "verbose": -1,
}


def boost(model: BoostedTrees, sampler_of: Callable[[int], WindowSampler], fit: Fit, session: Session) -> Curve:
    """Anew each time, on `fit.steps` batches of windows. Workers that share the fit all grow the same trees."""
    world, checkpoints, key = session.world, session.checkpoints, repr(fit)
    if entry := session.checkpoint(key):
        model.load_state_dict(entry.section("weights"))
        return [tuple(point) for point in entry.facts["curve"]]
    parts = []
    world.offer_bfloat16(model, False)
    for step, (sampler, weight, windows, batch) in enumerate(batches(model, sampler_of, fit, 0, session), 1):
        with torch.no_grad():
            table, grid, scale = model.table(batch)
        # The weight makes it the pinball loss over the series' recent change, as `wspl_m5` has it.
        weights = weight * sampler.weights(windows)[:, None] * scale / (recent_change(windows) + 0.25 * scale)
        errors = (batch.target[..., None] - grid[..., COLUMNS]) / scale[..., None]
        dates = torch.stack(torch.broadcast_tensors(windows.origin[:, None], batch.steps), 2)
        rows = torch.cat([weights[..., None], dates, errors, table], 2)
        parts.append(rows[batch.observed].cpu().numpy())
        if step < fit.steps:
            session.progress(world, fit, step, float("nan"))
    curve = _grow(model.eval(), world.joined(np.concatenate(parts)), fit)
    session.progress(world, fit, fit.steps, curve[-1][1] if curve else float("nan"))
    if world.rank == 0:
        checkpoints.record(key, {"curve": curve}, weights=model.state_dict())
        checkpoints.save()
    return curve


def _grow(model: BoostedTrees, rows: np.ndarray, fit: Fit) -> Curve:
    """Each row has its weight, its origin and step, the network's errors at the levels, and the inputs."""
    weight, dates, errors, table = map(np.ascontiguousarray, np.split(rows, [1, 3, 3 + len(LEVELS)], axis=1))
    if len(rows) < SMALLEST_LEAF:
        model.keep([])
        return []
    shocks = common_shocks(errors[:, LEVELS.index(0.5)].clip(-FURTHEST, FURTHEST), dates, weight[:, 0])
    errors = (errors + (_permuted(shocks, dates[:, 1], fit.seed) - shocks)[:, None]).clip(-FURTHEST, FURTHEST)
    library, boosters, losses = lightgbm(), [], []
    leaves = int(np.clip(len(rows) / ROWS_PER_LEAF, FEWEST_LEAVES, MOST_LEAVES))
    settings = SETTINGS | {"num_leaves": leaves, "learning_rate": fit.learning_rate, "seed": fit.seed}
    ids = list(range(len(model.ids)))
    data = library.Dataset(
        table, errors[:, 0].copy(), weight=weight[:, 0] / weight.mean(), categorical_feature=ids, params=settings
    )
    for level, error in zip(LEVELS, errors.T, strict=True):
        log: dict[str, dict[str, list[float]]] = {}
        data.construct().set_label(np.ascontiguousarray(error))
        record = [library.record_evaluation(log)]
        boosters.append(library.train(settings | {"alpha": level}, data, ROUNDS, [data], callbacks=record))
        losses.append(log["training"]["quantile"])
    model.keep(boosters)
    return list(enumerate(np.mean(losses, 0).tolist(), 1))


def common_shocks(errors: np.ndarray, dates: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """For each row: the mean error of its origin and step, as a random effect, so shrunk as far as it may be noise."""
    cell = np.unique(dates[:, 0].astype(np.int64) * 2**16 + dates[:, 1].astype(np.int64), return_inverse=True)[1]
    errors = errors - np.average(errors, weights=weight)
    total, squares = np.bincount(cell, weight), np.bincount(cell, np.square(weight))
    mean, count = np.bincount(cell, weight * errors) / total, total**2 / squares
    within = weight @ np.square(errors - mean[cell]) / max(total @ (1 - 1 / count), 1e-9)
    between = max(np.average(mean**2 - within / count, weights=total), 0)
    return (mean * between / (between + within / count + 1e-12))[cell].astype(np.float32)


def _permuted(shocks: np.ndarray, steps: np.ndarray, seed: int) -> np.ndarray:
    """Among the rows of each step. The trees would else learn a date's shock, and repeat it wherever it looks alike."""
    result = np.empty_like(shocks)
    result[np.argsort(steps, kind="stable")] = shocks[
        np.lexsort([np.random.default_rng(seed).random(len(steps)), steps])
    ]
    return result
