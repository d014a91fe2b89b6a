"""One generated business, with its panel built once."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

import lisa_dist

UNITS = ["A/B", "50%", "Zürich 日本"]
HOSTILE = ["=1+1", "<script>alert(1)</script>"]


def orders():
    """40 series of 40 months; the first two articles sell most."""
    random = np.random.default_rng(0)
    articles = [*HOSTILE, *(f"{number:04}" for number in range(18))]
    rows = [
        (
            article,
            group,
            month,
            random.poisson(300 / (1 + index) * random.gamma(20, 0.05)),
            UNITS[index % 3],
            1 + index % 3,
        )
        for index, article in enumerate(articles)
        for group in ("shops", "online")
        for month in pd.date_range("2021-01-01", periods=40, freq="MS").date
    ]
    return pd.DataFrame(rows, columns=["article", "customer group", "date", "quantity", "division", "lead"])


@pytest.fixture(scope="session")
def built(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("business")
    orders().to_parquet(folder / "orders.parquet")
    data = {
        "demand": {"path": "orders.parquet"},
        "time": "date",
        "target": "quantity",
        "keys": ["article", "customer group"],
    }
    settings = {
        "workspace": "out",
        "data": data | {"business_unit": "division", "covariates": {"static_categorical": ["article"]}},
        "forecast": {"horizon": 3, "context": 12},
        "model": {"kind": "deepar", "hidden": 16, "layers": 1},
        "train": {"steps": 150, "batch_size": 64},
        "backtest": {"horizon": 3, "origins": 2},
        "runtime": {"committer": "delta-rs"},
    }
    (folder / "lisa.yaml").write_text(yaml.safe_dump(settings))
    lisa_dist.build_panel(folder / "lisa.yaml", overrides={"runtime.committer": "auto", "scenarios.lead_time": "lead"})
    return folder


@pytest.fixture
def config(built, tmp_path):
    """A private copy of the business and its workspace."""
    return shutil.copytree(built, tmp_path / "business") / "lisa.yaml"
