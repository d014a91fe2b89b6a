"""`demo`, and its made-up order history for a maker of power tools."""

from pathlib import Path

import numpy as np
import pandas as pd

from lisa_dist.commands.panel import build_panel
from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.lake.storage import Place
from lisa_dist.periods import parse_moment
from lisa_dist.pipeline import preflight
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.sheets import Style
from lisa_dist.runtime.ray import would_embed

MARK = "# Written by `lisa demo`, which writes it anew each time: edit a copy."
CONFIG = f"""{MARK}
workspace: out
data:
  demand: {{path: orders.parquet}}
  time: date
  target: quantity
  keys: [article, warehouse, region, customer_group]
  business_unit: division
  price: unit_cost
  joins:
    - {{path: articles.csv, keys: [article]}}
    - {{path: promotions.csv, keys: [article, date]}}
    - {{path: stock_outs.csv, keys: [article, warehouse, date]}}
  in_stock: in_stock
  lifecycle: {{path: lifecycle.csv}}
  covariates:
    static_categorical: [family, region, customer_group]
    known_real: [discount]
    fill: {{discount: 0}}  # promotions.csv lists only the months that have one
forecast: {{horizon: 18, context: 24}}
train: {{steps: 120, batch_size: 128}}  # short, to keep the demo quick; remove for real use
backtest: {{horizon: 18, origins: 1}}
scenarios:
  lead_time: lead_time_months
  rollups: [[business_unit], [region]]
  buckets: [quarter, year]
adjustments: {{path: adjustments.csv}}
inventory:
  keys: [article, warehouse]  # regions and customer groups share a warehouse's stock
  supplied_by: {{warehouse: {{Milan: Worms}}}}
  stock: {{path: stock.csv}}
  receipts: {{path: receipts.csv}}
  absent: zero  # articles that are yet to be launched have no row
  lead_time: lead_time_months
  transfer_time: 1
  holding_cost: holding_cost
  shortage_cost: margin
  pack_size: pack_size
"""
# By division: its families, typical cost and monthly volume, the month of its peak, and the peak's strength.
DIVISIONS = {
    "Professional": (["Drill driver", "Rotary hammer", "Angle grinder"], 140, 8, 9, 0.15),
    "Home & Garden": (["Hedge trimmer", "Lawn mower", "Pressure washer"], 90, 10, 5, 0.8),
    "Measuring": (["Laser level", "Range finder"], 110, 3, 12, 0.35),
    "Accessories": (["Saw blade", "Drill bit set", "Battery pack"], 12, 25, 11, 0.2),
}
PLACES = [("Worms", "Central"), ("Worms", "North"), ("Milan", "South")]
WAREHOUSES, CUSTOMERS = ["Worms", "Milan"], ["Dealers", "Online"]
REPLACED_ONE_IN = 21
TENDER, CAMPAIGN = 500, 1.25


def generate(articles: int = 120, months: int = 60, seed: int = 0) -> dict[str, pd.DataFrame]:
    """Orders, article master data, stock-outs, and the plans for promotions and for successors."""
    random = np.random.default_rng(seed)
    dates = pd.date_range("2021-01-01", periods=months + 18, freq="MS")
    time = np.arange(months)
    economy = {region: np.cumsum(random.normal(0, 0.02, months)) for _, region in PLACES}
    orders, master, promotions, stock_outs, lifecycle = [], [], [], [], []
    for number in range(articles):
        division = list(DIVISIONS)[number % len(DIVISIONS)]
        families, cost, volume, peak, strength = DIVISIONS[division]
        family = random.choice(families)
        article = f"{family} {100 + number}"
        master.append(
            (article, division, family, round(cost * random.lognormal(0, 0.4), 2), random.choice([2, 3, 6, 18]))
        )
        discount = random.choice([0.1, 0.2, 0.3], len(dates)) * (random.random(len(dates)) < 0.08)
        promotions += [(article, dates[month].date(), discount[month]) for month in np.flatnonzero(discount)]

        launch = random.integers(6, months - 2) if random.random() < 0.25 else -12
        phase_out = random.integers(max(launch, 0) + 18, months + 30) if random.random() < 0.25 else 10 * months
        life = np.clip((time - launch + 1) / 4, 0, 1) * np.clip((phase_out - time) / 9, 0, 1)
        season = strength * np.cos(2 * np.pi * (dates.month[:months] - peak) / 12).to_numpy()
        trend = np.cumsum(random.normal(0, 0.04, months))
        level = volume * 0.3 * (1 + random.pareto(1.2)) * life * np.exp(season + trend + 3 * discount[:months])
        # An empty shelf mostly stays so for a second month.
        empty = {name: np.convolve(random.random(months) < 0.015, [1, 1])[:months] * life > 0 for name in WAREHOUSES}
        stock_outs += [(article, name, day.date(), False) for name in empty for day in dates[:months][empty[name]]]
        if number % REPLACED_ONE_IN == 1 and phase_out > months + 30:
            change = months + random.integers(1, 6)
            lifecycle += [
                (article, None, dates[change - 1].date(), None, None),
                (f"{article} II", dates[change].date(), None, article, 1.1),
            ]
            master.append((f"{article} II", *master[-1][1:]))
        for warehouse, region in PLACES:
            for customers in CUSTOMERS:
                rate = level * random.lognormal(-0.6, 1) * np.exp(economy[region]) * random.gamma(8, 1 / 8, months)
                rate *= np.where(empty[warehouse], 0.1, 1)
                quantity = random.poisson(rate) - 2 * (random.random(months) < 0.01) * (life > 0)  # and a few returns
                days = dates[:months] + pd.to_timedelta(random.integers(0, 28, months), unit="D")
                series = {"article": article, "warehouse": warehouse, "region": region, "customer_group": customers}
                orders.append(pd.DataFrame(series | {"date": days.date, "quantity": quantity})[quantity != 0])
    sold = pd.concat(orders, ignore_index=True)
    listed = pd.DataFrame(master, columns=["article", "division", "family", "unit_cost", "lead_time_months"])
    listed["holding_cost"], listed["margin"] = (
        (0.025 * listed["unit_cost"]).round(2),
        (0.3 * listed["unit_cost"]).round(2),
    )
    listed["pack_size"] = np.where(listed["division"] == "Accessories", 5, 1)
    return (
        _stock(sold, listed, dates[months - 6 :], random)
        | _adjustments(sold, listed, dates[months - 1 :])
        | {
            "orders": sold,
            "articles": listed,
            "promotions": pd.DataFrame(promotions, columns=["article", "date", "discount"]),
            "stock_outs": pd.DataFrame(stock_outs, columns=["article", "warehouse", "date", "in_stock"]),
            "lifecycle": pd.DataFrame(lifecycle, columns=["article", "start", "end", "like", "share"]),
        }
    )


def _adjustments(orders: pd.DataFrame, articles: pd.DataFrame, dates: pd.DatetimeIndex) -> dict[str, pd.DataFrame]:
    """A tender that an order can still serve, a campaign, and both with the tender won. `dates` begin at the origin."""
    quick = articles["article"][(articles["lead_time_months"] == 2) & (articles["division"] == "Professional")]
    sales, month = orders[orders["article"].isin(quick)].groupby("article")["quantity"].sum(), dates.strftime("%Y-%m")
    tender = {"article": sales.idxmax(), "region": "North", "customer_group": "Dealers"}
    tender |= {"from": month[3], "to": month[3]}
    tender |= {"add": TENDER, "probability": 0.3, "author": "sales", "reason": "tender"}
    campaign = {"family": "Lawn mower", "from": month[4], "to": month[6], "factor": CAMPAIGN}
    campaign |= {"author": "marketing", "reason": "spring campaign"}
    columns = ["article", "family", "region", "customer_group", "from", "to", "add", "factor", "probability"]
    rows = pd.DataFrame([tender, campaign], columns=[*columns, "author", "reason"]).convert_dtypes()
    return {"adjustments": rows, "tender-won": rows.assign(probability=None)}


def _stock(
    orders: pd.DataFrame, articles: pd.DataFrame, dates: pd.DatetimeIndex, random: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """As a planner left it who went by the last six months, with which `dates` begin."""
    keys = ["article", "warehouse"]
    recent = orders["quantity"].clip(lower=0) * (orders["date"] >= dates[0].date()) / 6
    items = orders.assign(rate=recent).groupby(keys, as_index=False)["rate"].sum().merge(articles)
    central = items["warehouse"] == WAREHOUSES[0]
    items["rate"] = items["rate"].where(~central, items.groupby("article")["rate"].transform("sum"))
    stock = items[keys].assign(on_hand=random.poisson(items["rate"] * random.lognormal(0.7, 0.7, len(items))))
    due = items.loc[items.index.repeat(items["lead_time_months"].where(central, 1))]
    packs = random.poisson(due["rate"] / due["pack_size"])
    receipts = due[keys].assign(date=dates[6 + due.groupby(level=0).cumcount()].date, quantity=packs * due["pack_size"])
    return {"stock": stock, "receipts": receipts[packs > 0]}


def write_demo(folder: Path) -> Path:
    """Returns the configuration's path. Files that the demo did not write are never replaced."""
    config = folder / "demo.yaml"
    ours = config.is_file() and config.read_text(errors="replace").startswith(MARK)
    if not ours and folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise LisaError(f"{folder} holds files that are not the demo's. Name a new folder: lisa demo FOLDER.")
    tables, place = generate(), Place(str(folder.absolute()))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Each takes the place of the name, so a link to a file of the user's is not written through.
        (place / config.name).write(CONFIG.encode())
        (place / "orders.parquet").write(tables.pop("orders").to_parquet())
        for name, table in tables.items():
            (place / f"{name}.csv").write(table.to_csv(index=False).encode())
    except OSError as error:
        raise LisaError(f"Cannot write to {folder}: {error.strerror}. Name another folder: lisa demo FOLDER.") from None
    return config


def run_demo(run: Run) -> str:
    """Last month's refresh comes first, so that this month's has a vintage to be compared with."""
    preflight.before_engines(run)
    if would_embed(run.config.runtime):  # so small a job could do without, but this one also tries the installation
        runtime = run.config.runtime.model_copy(update={"ray_address": "local"})
        run.config = run.config.model_copy(update={"runtime": runtime})
    panel = build_panel(run, for_models=True)
    from lisa_dist.commands import backtest, export, report, score, what_if
    from lisa_dist.commands.run import refresh  # only now: torch loads while Spark starts

    config, as_of, stock, written = run.config, run.as_of, run.stock, len(run.written)
    run.config, run.stock = config.model_copy(update={"inventory": None}), None
    run.as_of = parse_moment(panel.manifest.calendar.label(panel.manifest.origin - 1))
    refresh(run, panel, with_page=False)
    run.config, run.as_of, run.stock = config, as_of, stock
    del run.written[written + 1 :]  # all but the model will be named again
    score.score(run)
    run.written[:] = [own for own in run.written if own[0] != "forecast page"]  # an earlier demo's is renewed below
    won = Place(str(config.data.demand.path)).parent / "tender-won.csv"
    run.config, run.adjustments = config.model_copy(update={"adjustments": Source(path=won.uri)}), {}
    what_if.what_if(run, "tender-won")
    run.config, run.adjustments, run.as_of = config, {}, as_of
    backtest.backtest(run, panel)
    export.export(run, None, [], Style("long", ",", "."), [], hold=True)
    return report.report(run)
