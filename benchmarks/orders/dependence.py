"""Whether the sums of a shelf's series cover its real demand over a lead time, from the field's three origins."""

import numpy as np
import pandas as pd
from sets import TASKS
from trials import DEFAULT, Trial

from lisa_dist.copula.quadrature import LEVELS, Quadrature
from lisa_dist.data.groups import keys_of
from lisa_dist.scoring.drawing import drawn_batches

SHELVES = {
    "brazil_fuel": ["product", "state"],
    "contraceptives": ["product"],
    "favorita_weekly": ["item"],
    "frat": ["upc"],
    "m5_monthly": ["item_id"],
    "vn2": ["product"],
}
STEPS, MOST_SHELVES = 3, 300


def covered(trial: Trial, keys: list[str]) -> dict[str, np.ndarray]:
    """For each shelf, how far up its paths the actual total lies. Series with an unknown actual are left out."""
    stored, actual = trial.model(DEFAULT), trial.shard.actual(trial.origin + 1, trial.origin + STEPS).sum(1)
    shelf = pd.factorize(keys_of(trial.past, np.arange(len(actual)), keys))[0]
    rows = np.flatnonzero((shelf < MOST_SHELVES) & ~np.isnan(actual) & ~trial.past.cold)
    shard, card, random, found = trial.past.take(rows), stored.card, np.random.default_rng(0), {}
    batches = drawn_batches(stored.build(), card, card.cutter(shard), shard, trial.config, LEVELS, False)
    table = np.concatenate([batch.quantiles[:, :STEPS] for batch in batches])
    independent = card.dependence.model_copy(update={"factors": []})
    for name, copula, group in [
        ("each series", card.dependence, rows),
        ("shelves", card.dependence, shelf[rows]),
        ("shelves, as if independent", independent, shelf[rows]),
    ]:
        paths = Quadrature(copula, STEPS, shard, np.zeros(len(rows))).together(table, np.arange(len(rows)), STEPS)
        totals, real = (pd.DataFrame(part).groupby(group).sum().to_numpy() for part in (paths.sum(1), actual[rows]))
        found[name] = (totals < real).mean(1) + random.random(len(real)) * (totals == real).mean(1)
    return found


def dependence() -> None:
    rows = {}
    for name, keys in SHELVES.items():
        trials = [covered(Trial(task, 0, "figures"), keys) for task in TASKS if task.name == name]
        for kind in trials[0]:
            ranks = np.concatenate([trial[kind] for trial in trials])
            rows[name, kind] = {"inside 80%": (np.abs(ranks - 0.5) < 0.4).mean(), "over p95": (ranks > 0.95).mean()}
    print(pd.DataFrame(rows).T.round(3).to_string())
