"""Parquet, Delta and catalog tables."""

from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.runtime.spark import has_delta
from lisa_dist.sources import Shape, open_source
from lisa_dist.sources.files import Place
from lisa_dist.sources.piece import Contents
from lisa_dist.sources.table import Table
from lisa_dist.sources.typed.tables import read_listed_files
from tests.sources.twins import CLEAN, HEADER, KINDS, in_order, opened, read, rows_of

ORDERS = pa.Table.from_pylist([dict(zip(HEADER, row, strict=True)) for row in CLEAN])


def without_jars(spark, path, version):
    piece = read_listed_files(spark, Place(str(path)), version, "data.demand")
    return Table(path.name, Contents([piece]), Source(path=str(path)), "data.demand", Shape())


def test_what_pandas_writes_equals_its_clean_twin(spark, tmp_path):
    orders = pd.DataFrame(CLEAN, columns=HEADER).astype({"region": "category", "date": "datetime64[ns]"})
    orders.assign(lead_time=pd.Timedelta(days=1), tags=[[1]] * 4).to_parquet(tmp_path / "a [1]*.parquet")
    assert rows_of(read(spark, tmp_path / "a [1]*.parquet").frame) == in_order(CLEAN)
    with pytest.raises(LisaError, match=r"'tags'.*does not hold plain values"):
        opened(spark, tmp_path / "a [1]*.parquet").read({"tags": "text"})


def test_every_stored_type_gives_the_value_of_its_text(spark, tmp_path):
    first = datetime(2024, 2, 1)
    cases = [
        (pa.array([42], pa.uint8()), "text", "42"),
        (pa.array([2**63], pa.uint64()), "text", str(2**63)),
        (pa.array([12345678.0]), "text", "12345678"),
        (pa.array([Decimal("420.00")]), "text", "420"),
        (pa.array([float("nan")]), "text", None),
        (pa.array([True]), "text", "true"),
        (pa.array([None]), "text", None),
        (pa.array([True]), "number", 1.0),
        (pa.array([float("nan")]), "number", None),
        (pa.array([Decimal("1.234")]), "number", 1.234),
        (pa.array([4_000_000_000], pa.uint32()), "number", 4e9),
        (pa.array([-999]), "number", None),
        (pa.array([202402]), "time", first),
        (pa.array([date(2024, 2, 1)]), "time", first),
        (pa.array([pd.Timestamp(first, tz="Europe/Berlin")]), "time", first),
    ]
    pq.write_table(pa.table({f"x{i}": case[0] for i, case in enumerate(cases)}), tmp_path / "a.parquet")
    result = opened(spark, tmp_path / "a.parquet", missing=[-999]).read({f"x{i}": c[1] for i, c in enumerate(cases)})
    assert rows_of(result.frame) == [tuple(case[2] for case in cases)]


def test_partition_folders_give_text(spark, tmp_path):
    pq.write_to_dataset(ORDERS, tmp_path / "my orders", partition_cols=["article", "region"])
    assert rows_of(read(spark, tmp_path / "my orders").frame) == in_order(CLEAN)


def test_a_file_that_lacks_a_column_is_not_read_as_nulls(spark, tmp_path):
    pq.write_table(ORDERS, tmp_path / "a.parquet")
    pq.write_table(ORDERS.drop_columns("quantity"), tmp_path / "b.parquet")
    with pytest.raises(LisaError, match=r"b\.parquet has no column 'quantity'"):
        read(spark, tmp_path)


def test_typed_values_can_be_bad_but_empty_rows_are_no_rows(spark, tmp_path):
    bad = [(None,) * 4, ("x", "EU", datetime(1, 1, 1), 1.0), ("x", "EU", CLEAN[0][2], -float("inf"))]
    rows = [dict(zip(HEADER, row, strict=True)) for row in [*CLEAN, *bad]]
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "a.parquet")
    result = read(spark, tmp_path / "a.parquet", share=0.5)
    assert (result.rows, result.rejected) == (4, 2)
    assert [row[:3] for row in rows_of(result.rejects)] == [("a.parquet", 6, "date"), ("a.parquet", 7, "quantity")]


def test_a_cut_off_file_is_named(spark, tmp_path):
    (tmp_path / "a.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(LisaError, match="not a whole Parquet file"):
        opened(spark, tmp_path / "a.parquet")


def test_delta_is_read_at_the_version_opened_with_or_without_the_jars(spark, tmp_path):
    path = tmp_path / "my orders"
    write_deltalake(path, ORDERS.slice(0, 1), partition_by=["article", "region", "date"])
    write_deltalake(path, ORDERS, mode="overwrite")
    table = opened(spark, path)
    write_deltalake(path, ORDERS, mode="append")
    assert table.version == 1
    for reader in (table, without_jars(spark, path, 1)):
        assert rows_of(reader.read(KINDS, ["article"]).frame) == in_order(CLEAN)


@pytest.mark.parametrize(
    ("name", "value"), [("delta.enableDeletionVectors", "true"), ("delta.columnMapping.mode", "name")]
)
def test_without_the_jars_features_that_change_the_files_meaning_are_refused(spark, tmp_path, name, value):
    write_deltalake(tmp_path, ORDERS, configuration={name: value})
    with pytest.raises(LisaError, match=r"(deletionVectors|columnMapping).*runtime\.delta_jars"):
        without_jars(spark, tmp_path, 0)


def test_a_catalog_table_is_read_and_a_mistyped_one_suggested(spark):
    spark.createDataFrame(ORDERS).createOrReplaceTempView("source_orders")
    table = open_source(spark, Source(table="source_orders"), "data.demand")
    assert rows_of(table.read(KINDS, ["article"]).frame) == in_order(CLEAN)
    with pytest.raises(LisaError, match="Did you mean 'source_orders'"):
        open_source(spark, Source(table="source_order"), "data.demand")
    spark.catalog.dropTempView("source_orders")


def test_a_delta_table_in_the_catalog_has_a_version(spark, tmp_path):
    if not has_delta(spark):
        pytest.skip("Spark lacks the Delta jars")
    write_deltalake(tmp_path, ORDERS)
    spark.sql(f"CREATE TABLE delta_orders USING delta LOCATION '{tmp_path}'")
    table = open_source(spark, Source(table="default.delta_orders"), "data.demand")
    assert (table.version, table.read(KINDS, ["article"]).rows) == (0, 4)
    spark.sql("DROP TABLE delta_orders")


def test_what_spark_writes_equals_its_clean_twin(spark, tmp_path):
    spark.createDataFrame(ORDERS).write.parquet(str(tmp_path / "orders"))
    assert rows_of(read(spark, tmp_path / "orders").frame) == in_order(CLEAN)
