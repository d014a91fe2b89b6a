"""Frames in, and a frame out."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.schemas import Outputs
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import FileWriter
from tests.reporting.reading import content_of


def publish(workspace, origin, units, levels=(0.5,), name="forecasts", model="m"):
    """Each unit has the articles 42 and Café, over two steps."""
    table, files = getattr(Outputs(Place(str(workspace)), ["article", "step"], "month", levels), name), []
    for unit in units:
        writer = FileWriter(table, "rows", {"business_unit": unit, "origin": origin})
        known = {"article": ["Café", "42"] * 2, "key_step": ["x"] * 4, "step": [2, 2, 1, 1], "model_id": [model] * 4}
        known |= {"period": [date(2024, 1, 1)] * 4, "arrival": [date(2024, 1, 1)] * 4}
        writer.write({column: known.get(column, [1, 2, 3, 4]) for column in table.schema.names})
        files += writer.close()
    DeltaRs().replace(table, files, {"origin": [origin]}, {})


@pytest.fixture
def workspace(tmp_path):
    publish(tmp_path, "2024-01-01", ["A/B", "garden"])
    publish(tmp_path, "2024-01-01", ["garden"], name="orders")
    publish(tmp_path, "2024-02-01", ["A/B", "garden"], levels=(0.5, 0.9))
    return tmp_path


def test_the_latest_vintage_is_read_by_unit_and_keys(workspace):
    rows = lisa_dist.read(workspace, units="A/B", keys={"article": "Cafe\u0301", "step": ["x", "y"]})
    assert rows[["origin", "business_unit", "article", "step", "p90"]].to_numpy().tolist() == [
        ["2024-02-01", "A/B", "Café", 1, 3],
        ["2024-02-01", "A/B", "Café", 2, 1],
    ]
    assert len(lisa_dist.read(workspace)) == 8 and lisa_dist.read(workspace, keys={"article": "none"}).empty


def test_earlier_vintages_are_read_by_origin_or_all_together(workspace):
    assert lisa_dist.read(workspace, origin=date(2024, 1, 1), keys={"article": 42})["p90"].isna().tolist() == [True] * 4
    assert lisa_dist.read(workspace, origin="all").groupby("origin").size().tolist() == [8, 8]
    assert len(lisa_dist.read(workspace, "orders", origin="2024-01-01")) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": "forecast"}, "Did you mean 'forecasts'"),
        ({"table": "paths"}, "has no table 'paths'. It has 'forecasts', 'orders'"),
        ({"table": "orders"}, "The vintage 2024-02-01 has no orders"),
        ({"origin": "2023-01-01"}, "The latest are '2024-02-01', '2024-01-01'"),
        ({"units": ["gardens"]}, "Did you mean 'garden'"),
        ({"keys": {"artikel": 42}}, "Did you mean 'article'"),
        ({"keys": ["article"]}, "takes a mapping"),
        ({"units": pd.Series(["gardens", "garden"])}, "Did you mean 'garden'"),
    ],
)
def test_what_is_not_there_is_named(workspace, arguments, message):
    with pytest.raises(LisaError, match=message):
        lisa_dist.read(workspace, **arguments)


def test_one_series_goes_from_frames_to_orders_pages_and_an_export(spark, ray_cluster, tmp_path):
    months = pd.date_range("2022-01-01", periods=30, freq="MS")
    rentals = pd.DataFrame({"Year": months.year, "Month": months.month_name(), "Rentals": np.arange(30) % 2 + 20})
    config = {
        "workspace": str(tmp_path),
        "data": {"demand": rentals, "time": ["year", "month"], "target": "rentals", "keys": []},
        "forecast": {"horizon": 3},
        "model": {"kind": "naive"},
        "inventory": {"stock": pd.DataFrame({"on_hand": [5]}), "lead_time": 0, "service_level": 0.5},
        "runtime": {"committer": "delta-rs"},
    }
    assert lisa_dist.run(config) == "2024-06-01"
    forecasts, orders = lisa_dist.read(config), lisa_dist.read(config, "orders")
    assert list(forecasts["period"]) == list(pd.date_range("2024-07-01", periods=3, freq="MS"))
    assert forecasts["p50"].iloc[0] == 21 and 15 <= orders["quantity"].item() <= 17
    assert lisa_dist.read(config, "panel")["target"].item().tolist() == list(rentals["Rentals"])
    assert len(pd.read_csv(lisa_dist.export(config))) == 3
    page = content_of(tmp_path / "reports" / "forecast-2024-06-01.html")
    assert page["items"]["labels"][0]["names"] == ["rentals"] and page["shelves"]["quantity"] == [
        orders["quantity"].item()
    ]
