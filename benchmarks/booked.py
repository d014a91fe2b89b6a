"""What open orders are worth on two real order books, with the default model: python benchmarks/booked.py [SET ...].

Spark reads the sources. Models are trained on one core, and kept in out/booked.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from lisa_dist.commands.panel import build_panel
from lisa_dist.config import load_config
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.jobs import run_jobs
from lisa_dist.kpis import coverage_miss, pinball
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.panel import Panel
from lisa_dist.models.quantiles import GRID
from lisa_dist.pipeline.booking import take_book
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.booked import Booked
from lisa_dist.scoring.drawing import cutter_for, drawn_batches
from lisa_dist.training.loop import Session

ROOT = Path(__file__).parents[1]
OUT, DATA = ROOT / "out" / "booked", ROOT.parent / "shared" / "data"
DECILES = [GRID.index(tenth / 10) for tenth in range(1, 10)]
SHOWN = [GRID.index(level) for level in (0.1, 0.5, 0.9, 0.95, 0.99)]
RECENT = 13  # periods, of which the rival takes its pickup
# For each model, its origins in periods before the panel's end. It is trained at the first. The method was chosen on
# hotel_book's weeks before all of these. The deliveries thin out in their last four months.
ORIGINS = {
    "hotel_book": [range(26, 19, -1), range(19, 12, -1)],
    "deliveries": [range(45, 33, -1), range(33, 21, -1), range(21, 9, -1)],
}


def hotel_book() -> tuple[pd.DataFrame, dict]:
    lines = pd.read_parquet(DATA / "hotel_book" / "demand.parquet").rename(columns={"ordered": "quantity"})
    keys = ["room", "hotel", "segment"]
    data = {"keys": keys, "freq": "week", "covariates": {"static_categorical": keys}}
    return lines, {"data": data, "forecast": {"horizon": 13, "context": 52}}


def deliveries() -> tuple[pd.DataFrame, dict]:
    rows = pd.read_csv(DATA / "deliveries" / "scms.csv", lineterminator="\r", encoding="utf-8-sig")
    lines = {"item": rows["Item Description"], "y": rows["Line Item Quantity"], "quantity": rows["Line Item Quantity"]}
    lines["date"] = pd.to_datetime(rows["Scheduled Delivery Date"], format="%d-%b-%y")
    lines["order_date"] = pd.to_datetime(rows["PQ First Sent to Client Date"], format="%m/%d/%y", errors="coerce")
    return pd.DataFrame(lines), {"data": {"keys": ["item"]}, "forecast": {"horizon": 6}}


def forecasts(name: str):
    """For each origin: what happened, and each method's quantiles at GRID, and the summed means without and with."""
    (lines, settings), file = globals()[name](), OUT / f"{name}.parquet"
    if not file.exists():
        OUT.mkdir(parents=True, exist_ok=True)
        lines.to_parquet(file)
    settings["data"] |= {
        "demand": {"path": str(file)},
        "open_orders": {"path": str(file)},
        "time": "date",
        "target": "y",
    }
    config = load_config(settings | {"workspace": str(OUT / name), "runtime": {"committer": "delta-rs"}})
    with Run(config) as run:
        panel = Panel.if_built(run.workspace / "evaluation") or build_panel(run, evaluation=True)
        book = take_book(run, panel, panel.manifest.origin, backtest=True)
    whole, store, steps = panel.read(), ModelStore(run.workspace), config.forecast.horizon
    for backs in ORIGINS[name]:
        if (model_id := f"back-{backs[0]}") not in store.ids():
            store.save(*run_jobs([Job(model_id, config, whole.origin - backs[0])], panel, Session()))
        stored = store.load(model_id)
        for origin in (whole.origin - back for back in backs):
            past = whole.until(origin)
            cutter = cutter_for(stored.card, past)
            (plain,) = drawn_batches(stored.build(), stored.card, cutter, past, config, list(GRID), need_paths=False)
            informed, known = Booked(book, cutter, past).informed(plain)
            seen, booked = book.lines(past.ids, origin), known.booked[..., None]
            before = seen.by_notice(seen.quantity, len(past), origin - RECENT + 1, RECENT, steps)
            pickups = past.target[:, -RECENT:, None] - before
            methods = {
                "without the book": plain.quantiles,
                "the book as a floor": np.maximum(plain.quantiles, booked),
                "booked + mean pickup": booked + pickups.mean(1)[..., None] + np.zeros(len(GRID)),
                "booked + quantiles of pickup": booked + np.moveaxis(np.quantile(pickups, GRID, axis=1), 0, 2),
                "with the book": np.maximum(informed.quantiles, known.floor[..., None]),
            }
            means = np.array([plain.mean.sum(), informed.mean.sum()])
            actual = whole.known_at(origin).actual(origin + 1, origin + steps)
            yield actual, {method: values.clip(min=0) for method, values in methods.items()}, means


def report(name: str) -> None:
    actuals, methods, means = zip(*forecasts(name), strict=True)
    actual, losses, covered = np.concatenate(actuals), {}, {}
    for method in methods[0]:
        quantiles = np.concatenate([own[method] for own in methods])
        loss = 2 * pinball(actual, quantiles, GRID)[..., DECILES].mean(2).sum(0)
        losses[method] = dict(enumerate(loss / actual.sum(0), 1))
        losses[method] |= {"1-4": loss[:4].sum() / actual[:, :4].sum(), "all": loss.sum() / actual.sum()}
        # Most cells are plain zeros, which any method covers.
        for cells, chosen in (("all", actual >= 0), ("median above 0", quantiles[..., GRID.index(0.5)] > 0)):
            below, at_most = (test(actual[..., None], quantiles)[chosen].mean(0) for test in (np.less, np.less_equal))
            covered[method, cells] = {GRID[at]: f"{below[at]:.3f}-{at_most[at]:.3f}" for at in SHOWN}
            covered[method, cells]["worst miss"] = f"{coverage_miss(below, at_most, GRID).max():.3f}"
    print(f"\n{name}, {len(actuals)} origins: wql by step\n{pd.DataFrame(losses).T.round(3).to_string()}")
    print(f"\nShare of actuals below, and at most, each percentile\n{pd.DataFrame(covered).T.to_string()}")
    print("\nBias of the mean: {:+.1%} without the book, {:+.1%} with it".format(*sum(means) / actual.sum() - 1))


if __name__ == "__main__":
    for name in sys.argv[1:] or ORIGINS:
        report(name)
