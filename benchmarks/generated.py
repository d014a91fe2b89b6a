"""Generated monthly panels of any size, with a configuration that names nothing but the data.

They share no code with the prior's simulator. Articles come in families, which differ in season, trend, life cycle
and noise, so a larger panel has more to learn. Nothing in them surprises a whole panel, as real years do.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import yaml

PLACES, FAMILY, AT_ONCE = 10, 50, 5_000  # the last two in articles
UNITS = np.array(["large"] * 18 + ["small", "smaller"])
DATA = {
    "demand": {"path": "orders"},
    "time": "date",
    "target": "quantity",
    "keys": ["article", "warehouse"],
    "business_unit": "unit",
    "covariates": {"static_categorical": ["article", "warehouse", "family"]},
}


def sales(first: int, articles: int, months: int, lift: np.ndarray | float = 1.0) -> np.ndarray:
    """(article, place, month)."""
    random, time = np.random.default_rng(first), np.arange(months)
    shape = (articles, PLACES, months)

    def by_family(draw, *arguments) -> np.ndarray:
        return draw(*arguments, -(-articles // FAMILY)).repeat(FAMILY)[:articles, None, None]

    def by_article(draw, *arguments) -> np.ndarray:
        return draw(*arguments, (articles, 1, 1))

    turn = 2 * np.pi * (time / 12 + by_family(random.uniform, 0, 1))
    season = by_family(random.gamma, 1.5, 0.2) * (np.cos(turn) + by_family(random.normal, 0, 0.5) * np.cos(2 * turn))
    age = time - by_article(random.uniform, -2 * months, months - 3).astype(int)
    course = np.log1p(-np.exp(-(age.clip(min=0) + 1) / by_family(random.uniform, 0.5, 6)))
    course = course - by_family(random.normal, 0.005, 0.008) * age.clip(0, 120)
    wander = random.normal(0, 0.05, (articles, 1, months)).cumsum(2) + random.normal(0, 0.03, shape).cumsum(2)
    size = by_article(random.normal, 2, 1.2) + random.normal(0, 0.5, (articles, PLACES, 1))
    rate = np.exp(size + season + course + wander) * (age >= 0) * lift
    out = np.zeros(shape, bool)
    for month in time[1:]:
        out[..., month] = random.random(shape[:2]) < np.where(out[..., month - 1], 0.6, 0.02)
    steadiness = by_family(random.uniform, 3, 30)
    return random.poisson(rate * ~out * random.gamma(steadiness, 1 / steadiness, shape))


def generate(folder: Path, series: int, months: int) -> Path:
    """With no row for a month without demand. One unit has about 90% of the series. Returns the configuration."""
    dates = (np.datetime64("2020-01") + np.arange(months)).astype("datetime64[D]")
    (folder / "orders").mkdir(parents=True)
    for first in range(0, series // PLACES, AT_ONCE):
        quantity = sales(first, min(AT_ONCE, series // PLACES - first), months)
        quantity[..., -1] += ~quantity.any(2)  # or the series would not be in the data
        article, warehouse, month = quantity.nonzero()
        rows = {"date": dates[month], "quantity": quantity[article, warehouse, month]}
        article = first + article
        labels = {"article": article, "warehouse": warehouse, "family": article // FAMILY}
        labels["unit"] = UNITS[article % len(UNITS)]
        text = {name: pa.array(values).cast(pa.string()) for name, values in labels.items()}
        pq.write_table(pa.table(text | rows), folder / "orders" / f"{first}.parquet")
    (folder / "lisa.yaml").write_text(yaml.safe_dump({"workspace": "out", "data": DATA}))
    return folder / "lisa.yaml"
