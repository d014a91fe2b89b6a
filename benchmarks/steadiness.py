"""What `forecast.steadiness` costs and buys, over chains of consecutive vintages. docs/steadiness.md has the results.

python benchmarks/steadiness.py [--sets NAME ...] [--weights 0.3 0.5] [--shift]

Models are kept in out/field/steadiness; training them all takes 15 core-minutes. No engine runs once the panels are
built. `--shift` shows instead how late a level shift in generated demand is followed.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import torch

sys.path.extend([str(Path(__file__).parent / "field"), str(Path(__file__).parents[1])])
from scores import misses
from sets import CHOOSING, Task, build_panels, panel_of
from trials import DEFAULT, Trial

from lisa_dist import kpis
from lisa_dist.config.schema import LEVELS
from lisa_dist.features.steadiness import LastVintage
from lisa_dist.scoring.drawing import drawn_batches
from tests.support import fit, settings, shard_of

STEPS = {"brazil_fuel": 18, "contraceptives": 12, "manufacturer": 12, "vn2": 13}
STEPS |= {"german_cars": 18, "hotel_book": 13, "online_retail": 8, "orange_juice": 13, "stallion": 12}
MEDIAN = LEVELS.index(0.5)
WARM_UP = 2  # vintages that are not judged, since their chain is short


def chain(vintages: list, weight: float) -> Iterator[np.ndarray]:
    """The quantiles of each (model, history, settings), blended with those before."""
    last = LastVintage.none(vintages[0][1])
    for stored, past, config in vintages:
        config = config.model_copy(update={"forecast": config.forecast.model_copy(update={"steadiness": weight})})
        card = stored.card
        batches = list(drawn_batches(stored.build(), card, card.cutter(past), past, config, LEVELS, False, last=last))
        if weight:
            last = LastVintage(past.origin, past.ids, np.concatenate([batch.smoothed for batch in batches]))
        yield np.concatenate([batch.quantiles for batch in batches])


def real(name: str, weights: list[float]) -> Iterator[dict]:
    """Eight monthly vintages or thirteen weekly ones, with a new model every month."""
    count, reused = (13, 4) if panel_of(name).manifest.calendar.freq == "week" else (8, 1)
    trials = [Trial(Task(name, STEPS[name] + back, STEPS[name]), 0, "steadiness") for back in range(count)[::-1]]
    vintages = [(trials[i - i % reused].model(DEFAULT), own.past, own.config) for i, own in enumerate(trials)]
    for weight in weights:
        forecasts, scores, sums = list(chain(vintages, weight)), [], []
        for i in range(WARM_UP, count):
            _, now, then = np.intersect1d(trials[i].past.ids, trials[i - 1].past.ids, return_indices=True)
            sums.append(kpis.summarise_revision(forecasts[i][now, :, MEDIAN], forecasts[i - 1][then, :, MEDIAN]))
            scores.append(trials[i].judge.quantiles(forecasts[i]))
        near, _, far = np.array_split(kpis.revision(kpis.merge(sums))[1][:-1], 3)
        yield {
            "half": "choosing" if name in CHOOSING else "reported",
            "weight": weight,
            "set": name,
            "loss": np.mean([own["loss"] for own in scores]),
            "coverage_miss": misses([own["all"] for own in scores]).mean(),
            "near": near.mean(),
            "far": far.mean(),
        }


def shift(weights: list[float]) -> pd.DataFrame:
    """The share of a rise from 100 a month that next month's median has taken up, by the months since."""
    random, found = np.random.default_rng(0), {}
    config = settings(model={"kind": "prior"}, forecast={"horizon": 6})
    for rise in (0.5, 2):
        rate = 100 * (1 + rise * (np.arange(56) >= 48)) * random.gamma(30, 1 / 30, (500, 56))
        shard = shard_of(random.poisson(rate))
        stored = fit(shard, model={"kind": "prior"}, forecast={"horizon": 6})
        vintages = [(stored, shard.until(shard.first + time), config) for time in range(44, 56)]
        for weight in weights:
            medians = np.array([quantiles[:, 0, MEDIAN].mean() for quantiles in chain(vintages, weight)])
            found[f"+{rise:.0%}", weight] = (medians[4:] / medians[3] - 1) / rise
    return pd.DataFrame(found, range(1, 9)).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", nargs="+", default=list(STEPS), choices=STEPS, metavar="NAME")
    parser.add_argument("--weights", nargs="+", type=float, default=[0.3, 0.5])
    parser.add_argument("--shift", action="store_true")
    asked = parser.parse_args()
    torch.set_num_threads(1)
    if asked.shift:
        print(shift([0, *asked.weights]).round(2))
        sys.exit()
    build_panels(asked.sets)
    table = pd.DataFrame(row for name in asked.sets for row in real(name, [0, *asked.weights]))
    table["loss, %"] = 100 * (table["loss"] / table.groupby("set")["loss"].transform("first") - 1)
    table = table.set_index(["half", "weight", "set"]).sort_index()
    print(
        table.round(4).to_string(),
        table.groupby(["half", "weight"]).agg(["mean", "sem"]).round(4).to_string(),
        sep="\n",
    )
