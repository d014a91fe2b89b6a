"""Data frames as sources."""

import pickle
from datetime import datetime

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from lisa_dist.config import load_config
from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.runtime.spark import TIME_ZONE
from lisa_dist.sources import Shape, open_source
from tests.sources.twins import CLEAN, HEADER, KINDS, in_order, rows_of

SHAPE = Shape(["article", "region"], ["date"], "quantity")
ORDERS = pd.DataFrame(CLEAN, columns=HEADER)
BERLIN = ORDERS.assign(date=ORDERS["date"].dt.tz_localize("Europe/Berlin"))
FRAMES = {
    "pandas": lambda: BERLIN.astype({"region": "category", "quantity": "Float64"}).set_index(["article", "date"]),
    "objects": lambda: ORDERS.astype(object).replace({"42": 42, 3.0: "3,0"}).assign(tags=[[1], {}, None, 1j]),
    "Polars": lambda: pl.from_pandas(BERLIN).lazy().with_columns(pl.col("region").cast(pl.Categorical), n=pl.len()),
    "Arrow": lambda: pa.Table.from_pandas(ORDERS).to_reader(),
}


def read(spark, source, shape=SHAPE, kinds=KINDS):
    table = open_source(spark, Source.model_validate(source), "data.demand", shape)
    return rows_of(table.read(kinds, [*shape.keys, "date"]).frame)


@pytest.mark.parametrize("form", FRAMES)
def test_a_frame_equals_its_clean_twin(spark, form):
    assert read(spark, FRAMES[form]()) == in_order(CLEAN)


def test_a_pivots_level_says_what_its_numbers_count(spark):
    weeks = pd.DataFrame({"article": "a", "region": "EU", "year": 2024, "week": [2, 3], "quantity": 1})
    pivot = weeks.pivot(index=["article", "region"], columns=["year", "week"], values="quantity")
    assert read(spark, pivot) == in_order(("a", "EU", datetime(2024, 1, day), 1) for day in (8, 15))


def test_a_lazy_frame_that_fails_is_named():
    with pytest.raises(LisaError, match=r"the Polars frame cannot be read \(ColumnNotFoundError"):
        read(None, pl.from_pandas(ORDERS).lazy().select("nothing"))


def test_a_spark_frame_keeps_the_clock_that_its_session_shows(spark):
    spark.conf.set(TIME_ZONE, "Europe/Berlin")
    try:
        frame = spark.sql("SELECT 'a' article, 'EU' region, to_timestamp('2024-02-01') date, 3 quantity")
        source = Source.model_validate(frame)
    finally:
        spark.conf.set(TIME_ZONE, "UTC")
    assert read(spark, source) == [("a", "EU", datetime(2024, 2, 1), 3)]


def test_pandas_pivots_and_series_are_read_by_their_indexes(spark):
    months = pd.period_range("2024-01", periods=2, freq="M")
    twin = [("a", datetime(2024, 1, 1), 1), ("a", datetime(2024, 2, 1), 2)]
    kinds = {"article": "text", "date": "time", "quantity": "number"}
    for columns in (months, pd.MultiIndex.from_product([["sum"], [2024], [1, 2]])):
        pivot = pd.DataFrame([[1, 2]], ["a"], columns)
        assert read(spark, pivot, Shape(["article"], ["date"], "quantity"), kinds) == twin
    del kinds["article"]
    assert read(spark, pd.Series([1, 2], months), Shape([], ["date"], "quantity"), kinds) == [row[1:] for row in twin]


def test_a_frame_is_named_wherever_a_source_is_and_never_copied_or_stored(spark):
    data = {"demand": ORDERS, "items": ORDERS, "lifecycle": ORDERS, "time": "date", "target": "y", "keys": ["article"]}
    lines = {"table": ORDERS, "order_date": "a", "delivered_date": "b"}
    config = load_config(
        {"workspace": "out", "data": data | {"joins": [{"path": "a.csv", "keys": ["article"]}]}},
        {
            "data.demand.empty": "zero",
            "data.joins.0.path": ORDERS,
            "inventory": {"stock": ORDERS, "receipts": ORDERS, "lead_time": lines, "service_level": 0.9},
            "backtest.incumbent": ORDERS,
        },
    )
    sources = [*load_config(config).sources.values(), config.backtest.incumbent]
    assert len(sources) == 8 and all(source.frame.rows is ORDERS for source in sources)
    assert "Köln".encode() not in pickle.dumps(config) and "Köln" not in config.model_dump_json()
    with pytest.raises(LisaError, match="was a data frame when these settings were saved"):
        open_source(spark, load_config(config.model_dump(mode="json")).data.demand, "data.demand")
