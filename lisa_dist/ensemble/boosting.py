"""Fits the boosted trees. `boost` takes what the gradient loop's `optimise` takes, and gives what it gives."""

from collections.abc import Callable

import numpy as np
import torch

from lisa_dist.ensemble.credibility import credibility, intraclass_correlation
from lisa_dist.ensemble.trees import COLUMNS, FURTHEST, LEVELS, BoostedTrees, lightgbm
from lisa_dist.features.cutter import Cutter
from lisa_dist.models.inputs import recent_change
from lisa_dist.models.pretrained.frequencies import FREQUENCIES
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.training.loop import Curve, Fit, Session, batches
from lisa_dist.training.sampler import WindowSampler

ROUNDS, SMALLEST_LEAF = 35, 400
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
        errors = ((batch.target[..., None] - grid[..., COLUMNS]) / scale[..., None]).clamp(-FURTHEST, FURTHEST)
        dates = torch.stack(torch.broadcast_tensors(windows.origin[:, None], batch.steps), 2)
        rows = torch.cat([weights[..., None], dates, errors, table], 2)
        parts.append(rows[batch.observed].cpu().numpy())
        if step < fit.steps:
            session.progress(world, fit, step, float("nan"))
    # Each row has its weight, its origin and step, the network's errors at the levels, and the inputs.
    columns = np.split(world.joined(np.concatenate(parts)), [1, 3, 3 + len(LEVELS)], axis=1)
    row_weights, when, misses, inputs = map(np.ascontiguousarray, columns)
    curve = _grow(model.eval(), inputs, misses, row_weights[:, 0], fit)
    model.credibility.fill_(_credibility(sampler.cutter, misses[:, LEVELS.index(0.5)], when, row_weights[:, 0], world))
    session.progress(world, fit, fit.steps, curve[-1][1] if curve else float("nan"))
    if world.rank == 0:
        checkpoints.record(key, {"curve": curve}, weights=model.state_dict())
        checkpoints.save()
    return curve


def _credibility(
    cutter: Cutter, errors: np.ndarray, dates: np.ndarray, weight: np.ndarray, world: ProcessGroup
) -> float:
    """Of a panel that is read in blocks, one block's. With thousands of series, more would add little."""
    known, periods = sum(world.gather(int((~np.isnan(cutter.history)).sum()))), cutter.shard.length
    origin, step = dates.astype(np.int64).T
    correlation = intraclass_correlation(errors, origin * 2**16 + step, weight) if len(errors) else 1
    return credibility(known / periods, periods / FREQUENCIES[cutter.shape.freq].long, correlation)


def _grow(model: BoostedTrees, table: np.ndarray, errors: np.ndarray, weight: np.ndarray, fit: Fit) -> Curve:
    if len(table) < SMALLEST_LEAF:
        model.keep([])
        return []
    library, boosters, losses = lightgbm(), [], []
    leaves = int(np.clip(len(table) / ROWS_PER_LEAF, FEWEST_LEAVES, MOST_LEAVES))
    settings = SETTINGS | {"num_leaves": leaves, "learning_rate": fit.learning_rate, "seed": fit.seed}
    ids = list(range(len(model.ids)))
    data = library.Dataset(
        table, errors[:, 0].copy(), weight=weight / weight.mean(), categorical_feature=ids, params=settings
    )
    for level, error in zip(LEVELS, errors.T, strict=True):
        log: dict[str, dict[str, list[float]]] = {}
        data.construct().set_label(np.ascontiguousarray(error))
        record = [library.record_evaluation(log)]
        boosters.append(library.train(settings | {"alpha": level}, data, ROUNDS, [data], callbacks=record))
        losses.append(log["training"]["quantile"])
    model.keep(boosters)
    return list(enumerate(np.mean(losses, 0).tolist(), 1))
