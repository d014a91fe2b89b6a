"""The backtest's replay of the ordering."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from lisa_dist.errors import LisaError
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.stock import Stock
from lisa_dist.ordering.book import nouns
from lisa_dist.ordering.worth import as_asked, finished
from lisa_dist.pipeline.adjusting import without_deals
from lisa_dist.pipeline.engines import ray_pool
from lisa_dist.pipeline.models import make_models, new_job, origin_in
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.stocktaking import take_stock
from lisa_dist.scoring import passes
from lisa_dist.scoring.plan import Game, Plan


@dataclass(frozen=True)
class Setup:
    stock: Stock
    lead_in: int  # for shelves that no order reaches within the backtest's horizon


def prepare(run: Run, panel: Panel, first_origin: int, anew: bool) -> Setup:
    """Before any training. Lead times are measured from what was known at the first origin."""
    stock, horizon = take_stock(run, panel, first_origin, anew=anew, replay=True), run.config.backtest.horizon
    room = (first_origin - panel.manifest.first + 1) // 2  # half of the history stays for the earlier model
    late = [wait for wait in stock.waits if horizon <= wait < horizon + room]
    if not late and min(stock.waits, default=horizon) >= horizon:
        raise LisaError(
            f"No order would arrive within the backtest's {horizon} periods, and the history is too short to order "
            "earlier. Lower backtest.origins, or raise backtest.horizon past the lead time."
        )
    return Setup(stock, min(max(late, default=0), room))


def replay(run: Run, plan: Plan, setup: Setup, model: str) -> tuple[pd.DataFrame, list[str]]:
    """The rows of `replays`, and what a reader must know of them."""
    vintages = [vintage for vintage in plan.vintages if vintage.name == model and vintage.origin != plan.far_origin]
    games = [Game(model, own.model.reaching(setup.stock.steps), own.origin) for own in vintages]
    if setup.lead_in:
        origin = vintages[0].origin - setup.lead_in
        job = new_job(run, plan.panel, plan.config, origin, f"{model} at {plan.panel.manifest.calendar.label(origin)}")
        earlier = make_models(run, plan.panel, [job])[0].reaching(setup.stock.steps)
        games += [Game(model, earlier, own.origin, setup.lead_in) for own in vintages]
    run.console.heading(f"Replaying the orders of {plan.horizon} periods from each origin")
    with run.stage("replay"), run.console.progress() as update:
        panel = without_deals(run, plan.panel, origin_in(run, plan.panel.manifest))
        plan = replace(plan, panel=panel, vintages=vintages, stock=setup.stock)
        sums = passes.replay(plan, games, ray_pool(run), lambda done, total: update("parts", done, total, ""))
    if sums.empty:
        raise LisaError("Nothing that gets orders existed when the replay had to begin. Lower backtest.origins.")
    played = sums[(sums["policy"] == model) & sums["setting"].isna()].groupby("origin")["shelves"].sum()
    return finished(sums), _notes(run, setup, int(played.iloc[-1]))


def _notes(run: Run, setup: Setup, played: int) -> list[str]:
    waits, horizon, noun = setup.stock.waits, run.config.backtest.horizon, nouns(run.config)[1]
    early = sum(count for wait, count in waits.items() if horizon <= wait < horizon + setup.lead_in)
    never = sum(count for wait, count in waits.items() if wait >= horizon + setup.lead_in)
    notes = [f"The last replay covers {played:,} of the {sum(waits.values()):,} {noun} that get orders."]
    if early:
        notes.append(
            f"For {early:,}, no order arrives within the backtest's {horizon} periods, so their ordering begins "
            f"{setup.lead_in} periods earlier, with a model from then."
        )
    if never:
        notes.append(f"It leaves out {never:,} whose lead time is too long for this history.")
    if (new := sum(waits.values()) - never - played) > 0:
        notes.append(f"It leaves out {new:,} that did not exist when their ordering had to begin.")
    return notes


def show(run: Run, replays: pd.DataFrame, notes: Sequence[str]) -> None:
    table = as_asked(replays)[["cost", "holding_cost", "shortage_cost", "fill_rate", "mean_stock"]]
    table = table.dropna(axis=1, how="all")
    run.console.table(["orders by", *table.columns], table.itertuples())
    run.console.line(" ".join(notes))
