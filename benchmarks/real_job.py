"""The job that users run, on the sales of `generated`: four keys, plans, lifecycle, totals, adjustments and orders."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import yaml
from generated import AT_ONCE, FAMILY, PLACES, UNITS, sales

HORIZON, LINE, REPLACED_ONE_IN = 18, 10, 50  # a product line has 10 articles, and so 100 series
REGION = np.repeat(["north", "west", "east", "south", "export"], 2)
WAREHOUSE = np.repeat(["Bremen", "Bremen", "Erfurt", "Ulm", "Ulm"], 2)
CUSTOMERS = np.tile(["dealers", "online"], 5)
KEYS = ["article", "warehouse", "region", "customer_group"]
SETTINGS = {
    "workspace": "out",
    "data": {
        "demand": {"path": "orders"},
        "time": "date",
        "target": "quantity",
        "keys": KEYS,
        "business_unit": "unit",
        "price": "unit_cost",
        "joins": [
            {"path": "articles", "keys": ["article"]},
            {"path": "promotions", "keys": ["article", "date"]},
            {"path": "prices", "keys": ["article", "date"]},
        ],
        "lifecycle": {"path": "lifecycle"},
        "covariates": {
            "static_categorical": ["family", "region", "customer_group"],
            "known_real": ["discount"],
            "prices": {"column": "price"},
            "fill": {"discount": 0},
        },
    },
    "scenarios": {"rollups": [["line"], ["family", "region"]], "buckets": ["year"]},
    "adjustments": {"path": "adjustments.csv"},
    "inventory": {
        "keys": ["article", "warehouse"],
        "stock": {"path": "stock"},
        "receipts": {"path": "receipts"},
        "absent": "zero",
        "lead_time": "lead_time",
        "service_level": 0.95,
    },
}


def _tables(first: int, count: int, dates: np.ndarray) -> dict[str, dict]:
    """Of so many articles. One in fifty is replaced within the next half year."""
    random, months = np.random.default_rng([first, 1]), len(dates) - HORIZON
    number, shape = first + np.arange(count), (count, len(dates))
    discount = random.choice([0.1, 0.2, 0.3], shape) * (random.random(shape) < 0.08)
    rise = np.cumprod(1 + 0.06 * (random.random(shape) < 0.06), 1)
    quantity = sales(first, count, months, (np.exp(3 * discount) * rise**-1.2)[:, None, :months])
    quantity[..., -2] += ~quantity[..., :-1].any(2)  # so that both months' panels have every series

    old = np.arange(1, count, REPLACED_ONE_IN)
    change, name = months + random.integers(1, 6, len(old)), number.astype(str)
    names, like = np.append(name, np.char.add(name[old], " II")), np.append(np.arange(count), old)
    begun = quantity.any(1).argmax(1)
    new = np.setdiff1d(np.flatnonzero(begun > 2), old)
    lives = [
        pd.DataFrame({"article": name[new], "start": dates[begun[new]]}),
        pd.DataFrame({"article": name[old], "end": dates[change - 1]}),
        pd.DataFrame({"article": names[count:], "start": dates[change], "like": name[old]}),
    ]
    cost, lead = random.lognormal(3, 1, count).round(2), random.choice([2, 3, 6, 12], count)
    labels = {"family": number // FAMILY, "line": number // LINE, "unit": UNITS[number % len(UNITS)]}
    articles = {key: values.astype(str) for key, values in labels.items()} | {"unit_cost": cost, "lead_time": lead}

    rate = quantity[..., -6:].mean(2)
    shelves = pd.DataFrame({"article": name.repeat(PLACES), "warehouse": np.tile(WAREHOUSE, count)})
    shelves = shelves.assign(rate=rate.ravel(), lead=lead.repeat(PLACES))
    shelves = shelves.groupby(["article", "warehouse", "lead"], as_index=False).sum()
    due = shelves.loc[shelves.index.repeat(shelves["lead"])]
    (article, place, month), (promoted, when) = quantity.nonzero(), discount.nonzero()
    return {
        "orders": dict(zip(KEYS, (name[article], WAREHOUSE[place], REGION[place], CUSTOMERS[place]), strict=True))
        | {"date": dates[month], "quantity": quantity[article, place, month]},
        "articles": {"article": names} | {key: values[like] for key, values in articles.items()},
        "promotions": {"article": name[promoted], "date": dates[when], "discount": discount[promoted, when]},
        "prices": {"article": names.repeat(len(dates)), "date": np.tile(dates, len(names))}
        | {"price": (1.5 * cost[:, None] * rise)[like].round(2).ravel()},
        "lifecycle": dict(pd.concat(lives, ignore_index=True)),
        "stock": {**shelves[KEYS[:2]], "on_hand": random.poisson(shelves["rate"] * random.gamma(2, 1, len(shelves)))},
        "receipts": {**due[KEYS[:2]], "date": dates[months + due.groupby(level=0).cumcount()]}
        | {"quantity": 1 + random.poisson(due["rate"])},
    }


def _adjustments(articles: int, months: np.ndarray) -> pd.DataFrame:
    """One for each 100 series: tenders for an item, some of them uncertain, campaigns, and targets for a line."""
    random = np.random.default_rng(0)
    number = LINE * np.arange(articles // LINE)
    kind, month = random.choice(3, len(number), p=[0.6, 0.3, 0.1]), random.integers(0, 10, len(number))
    rows = pd.DataFrame({"article": number.astype(str), "from": months[month], "to": months[month + 2 * (kind > 0)]})
    tenders = rows[kind == 0].assign(region="north", customer_group="dealers", add=50)
    tenders["probability"] = random.choice([0.3, 1], len(tenders))
    lines = rows.assign(article=None, line=(number // LINE).astype(str), add=100)
    return pd.concat([tenders, rows[kind == 1].assign(factor=1.2), lines[kind == 2]])


def generate(folder: Path, series: int, months: int) -> Path:
    """The successors come on top of the series. Returns the configuration."""
    dates, articles = (np.datetime64("2020-01") + np.arange(months + HORIZON)).astype("datetime64[D]"), series // PLACES
    for first in range(0, articles, AT_ONCE):
        for name, columns in _tables(first, min(AT_ONCE, articles - first), dates).items():
            (folder / name).mkdir(parents=True, exist_ok=True)
            pq.write_table(pa.table(columns), folder / name / f"{first}.parquet")
    _adjustments(articles, dates[months:]).to_csv(folder / "adjustments.csv", index=False)
    (folder / "lisa.yaml").write_text(yaml.safe_dump(SETTINGS))
    return folder / "lisa.yaml"
