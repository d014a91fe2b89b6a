"""Version 0.2.0 wrote this workspace, and `published` is what it read there. Never write either anew.

It has two vintages. A third run, with a higher service level, was killed before it committed its forecasts.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lisa_dist
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from tests.support import predict, read_delta

RELEASED, KEYS = Path(__file__).with_name("workspace_format_3"), ["article", "warehouse"]


def copy_of_released(folder):
    return shutil.copytree(RELEASED, folder / "released") / "lisa.yaml"


def then(name):
    return pd.read_csv(RELEASED / "published" / f"{name}.csv")


def test_its_panel_and_its_forecasts_open_whole():
    shard, sales = Panel.open(Place(str(RELEASED / "out"))).read(), pd.read_csv(RELEASED / "sales.csv")
    sold = sales.pivot(index=KEYS, columns="month", values="quantity").loc[
        [*zip(*map(shard.labels.get, KEYS), strict=True)]
    ]
    np.testing.assert_array_equal(shard.target, sold.loc[:, :"2024-06-01"])
    pd.testing.assert_frame_equal(
        *(rows.select_dtypes(float) for rows in (lisa_dist.read(RELEASED / "out"), then("forecasts")))
    )
    assert lisa_dist.read(RELEASED / "out", origin="all").groupby("origin").size().tolist() == [72, 72]


def test_its_model_forecasts_what_it_did_then():
    store = ModelStore(Place(str(RELEASED / "out")))
    model, shard = store.load(*store.ids()), Panel.open(store.folder.parent).read()
    expected = json.loads((RELEASED / "published" / "model.json").read_text())
    now = predict(model, shard, expected["levels"])
    np.testing.assert_allclose(now.mean, expected["mean"], rtol=1e-3)
    np.testing.assert_allclose(now.quantiles, expected["quantiles"], atol=1)  # a count may round the other way


@pytest.mark.parametrize("name", ["orders", "lead_times", "rollups"])
def test_its_tables_are_read_as_they_were_published_and_not_as_the_killed_run_left_them(name):
    pd.testing.assert_frame_equal(
        lisa_dist.read(RELEASED / "out", name).select_dtypes(float), then(name).select_dtypes(float)
    )
    left = read_delta(RELEASED / "out" / name).query("origin == '2024-06-01'")
    figure = "quantity" if name == "orders" else "p90"
    assert left[figure].sum() != then(name)[figure].sum()
