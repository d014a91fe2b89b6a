"""The backtest's replay of the ordering."""

from dataclasses import replace

import pandas as pd

from lisa_dist.errors import LisaError
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.stock import Stock
from lisa_dist.ordering.book import Book
from lisa_dist.ordering.worth import as_asked, finished
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.stocktaking import in_parts, take_stock
from lisa_dist.scoring.plan import Plan


def prepare(run: Run, panel: Panel, first_origin: int, anew: bool) -> Stock:
    """Before any training. Lead times are measured from what was known at the first origin."""
    stock, horizon = take_stock(run, panel, first_origin, anew=anew, replay=True), run.config.backtest.horizon
    items = late = 0
    for attributes, rows in in_parts(panel, stock):
        leads = Book(run.config, attributes, rows, stock.reading, everyone=True).terms(True, stock.counts).usual_lead
        items, late = items + len(leads), late + int((leads >= horizon).sum())
    if late == items:
        raise LisaError(
            f"No order would arrive within the backtest's {horizon} periods. Raise backtest.horizon past the lead time."
        )
    if late:
        run.console.note(f"For {late:,} items no order arrives within backtest.horizon, so the replay leaves them out.")
    return stock


def replay(run: Run, plan: Plan, stock: Stock, model: str) -> pd.DataFrame:
    """The rows of `replays`."""
    vintages = [vintage for vintage in plan.vintages if vintage.name == model and vintage.origin != plan.far_origin]
    run.console.heading(f"Replaying the orders of {plan.horizon} periods from each origin")
    with run.stage("replay"), run.console.progress() as update:
        run.start_ray()
        from lisa_dist.cluster import scoring

        plan = replace(plan, vintages=vintages, stock=stock)
        sums = scoring.replay(plan, lambda task, done, total: update(task, done, total, ""))
    return finished(sums)


def show(run: Run, replays: pd.DataFrame) -> None:
    table = as_asked(replays)[["cost", "holding_cost", "shortage_cost", "fill_rate", "mean_stock"]]
    table = table.dropna(axis=1, how="all")
    run.console.table(["orders by", *table.columns], table.itertuples())
