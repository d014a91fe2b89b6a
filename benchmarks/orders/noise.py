"""How far the orders owe anything to chance, and what they add to the time of scoring.

On m5_monthly from September 2014, with the panel and the model of `benchmarks/field`, and without engines. Lead times
are spread over 2 to 18 months. Each month's mean demand is on order, and so much is on hand that about a month's is
ordered.
"""

import tempfile
import time
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow as pa
from sets import Task, panel_of
from trials import DEFAULT, Trial

from lisa_dist.config import load_config
from lisa_dist.lake.panel import Part
from lisa_dist.lake.schemas import STOCK
from lisa_dist.lake.stock import Reading, Stock
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import FileWriter, Table, read_file
from lisa_dist.ordering.decision import decide
from lisa_dist.ordering.reach import repeating
from lisa_dist.scoring.drawing import cutter_for, drawn_batches
from lisa_dist.scoring.plan import Plan, Vintage
from lisa_dist.scoring.stocking import Stocking
from lisa_dist.scoring.worker import Scorer

TRIAL, PANEL = Trial(Task("m5_monthly", 18, 18), 0, "figures"), panel_of("m5_monthly")
COSTS, SERVICE = {"holding_cost": 0.05, "shortage_cost": 1}, {"service_level": 0.95}
AIMS = {
    "service, backordered": SERVICE | {"unmet": "backordered"},
    "service, lost": SERVICE,
    "costs, backordered": COSTS | {"unmet": "backordered"},
    "costs, lost": COSTS,
}
REFERENCE, STEPS = 20_000, 23


def plan_for(scratch: Place, aim: dict | None, stock: pd.DataFrame, **changes: object) -> Plan:
    """`stock` has the columns of its table, and `lead`."""
    inventory = aim and aim | {"stock": {"path": "unread"}, "lead_time": "lead"}
    config, model = load_config(TRIAL.config, {"inventory": inventory} | changes), TRIAL.model(DEFAULT)
    writer, rows = (
        FileWriter(Table(scratch / "stock", STOCK), "rows"),
        stock.assign(numbers=[[x] for x in stock["lead"]]),
    )
    writer.write(pa.Table.from_pandas(rows.reindex(columns=STOCK.names).astype(object).replace(np.nan, None), STOCK))
    read = Stock(scratch, Reading(has_stock=True, labels=[], numbers=["lead"], descriptions=[]), writer.close(), [])
    model = model.reaching(int(stock["lead"].max()) + STEPS - 18) if aim else model
    return Plan("trial", config, PANEL, [Vintage("auto", model, TRIAL.origin)], 18, inbox=scratch, stock=aim and read)


def scored(plan: Plan, part: Part, table: str = "orders") -> pd.DataFrame:
    files = Scorer(plan).score(part).files[table]
    return pd.concat(read_file(plan.inbox, file).to_pandas() for file in files).set_index(plan.config.data.keys)


def steady(scratch: Place, part: Part, leads: range, aim: dict) -> pd.DataFrame:
    shard = PANEL.read(part).until(TRIAL.origin)
    items = pd.MultiIndex.from_arrays([shard.labels[key] for key in TRIAL.config.data.keys])
    lead = np.random.default_rng(0).choice(leads, len(shard))
    stock = pd.DataFrame({"series_id": shard.ids, "keys": [*map(list, items)], "on_hand": 0.0, "lead": lead}, items)
    empty = scored(plan_for(scratch, AIMS["service, backordered"], stock), part).loc[items]
    stock["rate"] = (empty["reorder_point"] - empty["safety_stock"]) / (lead + 1)
    stock["quantities"] = [np.diff(np.rint(x * np.arange(n + 1))) for x, n in zip(stock["rate"], lead, strict=True)]
    stock["due"] = [TRIAL.origin + 1 + np.arange(periods) for periods in lead]
    stock["on_hand"] = (0.7 * empty["safety_stock"]).round()
    for _ in range(2 if "unmet" in aim else 3):
        ordered = scored(plan_for(scratch, aim, stock), part).loc[items, "quantity"]
        stock["on_hand"] = (stock["on_hand"] + ordered - stock["rate"]).round().clip(lower=0)
    return stock


def drawn(plan: Plan, part: Part, samples: int) -> np.ndarray:
    """Paths as `paths` publishes them, but any number."""
    forecast, model = plan.config.forecast.model_copy(update={"samples": samples}), plan.vintages[0].model
    config, shard = plan.config.model_copy(update={"forecast": forecast}), PANEL.read(part).until(TRIAL.origin)
    batches = drawn_batches(model.build(), model.card, cutter_for(model.card, shard), shard, config, [0.5])
    return np.concatenate([batch.paths for batch in batches])


def decided(plan: Plan, part: Part, paths: np.ndarray) -> np.ndarray:
    """With the later orders played on all of the paths."""
    own = Stocking(plan, PANEL.read(part).until(TRIAL.origin), part)
    position, found = own.book.position(TRIAL.origin, own.selling, own.reach.played), np.zeros(len(paths))
    with patch("lisa_dist.ordering.future.FOLLOWED", paths.shape[2]):
        for row, (*_, forecast, played) in enumerate(zip(*own.reach, strict=True)):
            steps, rows = repeating(forecast, played, plan.config), np.array([row])
            found[rows] = decide(paths[rows][:, steps], position.take(rows), own.terms.take(rows)).quantity
    return found


def noise() -> None:
    scratch = Place((folder := tempfile.TemporaryDirectory()).name)
    stock = steady(scratch, part := Part(0, 70, "FOODS"), leads := range(2, 19), SERVICE)
    plan = plan_for(scratch, SERVICE, stock)
    paths, found = {samples: drawn(plan, part, samples) for samples in (REFERENCE, 200)}, {}
    for name, aim in AIMS.items():
        stock = steady(scratch, part, leads, aim)
        plans = [plan_for(scratch, aim, stock, seed=seed) for seed in (0, 1)]
        ours, reseeded = (scored(plan, part).loc[stock.index, "quantity"].to_numpy() for plan in plans)
        exact, plain = (decided(plans[0], part, values) for values in paths.values())
        pairs = {"another seed": (ours, reseeded), "ours, from the reference": (ours, exact)}
        pairs["200 drawn paths, from it"] = plain, exact
        found[name] = {title: np.abs(one - other).sum() / other.sum() for title, (one, other) in pairs.items()}
        found[name]["months ordered"] = ours.sum() / stock["rate"].sum()
    print(f"{len(stock)} items", pd.DataFrame(found).T.round(3).to_string(), sep="\n")
    folder.cleanup()


def speed() -> None:
    scratch = Place((folder := tempfile.TemporaryDirectory()).name)
    part = Part(0, 10, "FOODS")
    for leads in (range(3, 4), range(2, 19)):
        for name, aim in {"costs": COSTS, "service": SERVICE, "no orders": None}.items():
            stock = steady(scratch, part, leads, aim or AIMS["service, backordered"])
            scorer, seconds = Scorer(plan_for(scratch, aim, stock)), []
            for _ in range(3):
                began = time.process_time()
                scorer.score(part)
                seconds.append(time.process_time() - began)
            print(
                f"{leads}, {name}: {1000 * np.median(seconds) / len(stock):.2f} core-seconds for 1,000 items",
                flush=True,
            )
    folder.cleanup()
