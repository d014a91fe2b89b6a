"""Hadoop's viewfs stands in for an external location: Spark can open it, and pyarrow cannot."""

import gzip

import pandas as pd
import pytest
from deltalake import write_deltalake

from lisa_dist import LisaError
from lisa_dist.config.sources import Source
from lisa_dist.lake.storage import Place
from lisa_dist.sources import open_source, through_spark
from lisa_dist.sources.paths import with_partitions

ROWS = pd.DataFrame({"article": ["0042", "Käse"], "quantity": [1.5, 2.0]})


@pytest.fixture
def vault(spark, tmp_path):
    name = tmp_path.name.replace("_", "-")
    spark.conf.set(f"fs.viewfs.mounttable.{name}.link./data", tmp_path.as_uri())
    with pytest.raises(LisaError):
        Place(f"viewfs://{name}/data").exists()
    return f"viewfs://{name}/data"


def read(spark, path, **kinds):
    table = open_source(spark, Source(path=path), "data.demand")
    assert "through Spark alone" in table.description
    return sorted(map(tuple, table.read({"article": "text", "quantity": "number"} | kinds).frame.collect()))


def test_every_format_is_read_where_only_spark_has_access(spark, tmp_path, vault):
    (tmp_path / "a b%.csv.gz").write_bytes(gzip.compress(ROWS.to_csv(index=False, sep=";").encode("cp1252")))
    ROWS.to_excel(tmp_path / "orders.xlsx", index=False)
    ROWS.to_parquet(tmp_path / "orders.parquet")
    write_deltalake(tmp_path / "table", ROWS.iloc[:1])
    write_deltalake(tmp_path / "table", ROWS, mode="overwrite")
    for name in ("a b%.csv.gz", "orders.xlsx", "orders.parquet", "table"):
        assert read(spark, f"{vault}/{name}") == [("0042", 1.5), ("Käse", 2)]
    with pytest.raises(LisaError, match=r"pyarrow says: .* Spark says: .*does not exist"):
        read(spark, f"{vault}/missing.csv")


def test_a_delta_table_is_never_read_as_its_files(spark, tmp_path, vault, monkeypatch):
    monkeypatch.setattr(through_spark, "has_delta", lambda spark: False)
    write_deltalake(tmp_path / "table", ROWS)
    with pytest.raises(LisaError, match="Give Spark the Delta jars"):
        read(spark, f"{vault}/table")


def test_what_is_too_large_for_the_driver_must_be_parquet(spark, tmp_path, vault, monkeypatch):
    monkeypatch.setattr(through_spark, "MOST_BYTES", 0)
    ROWS.assign(plant=["007", "NA"]).to_parquet(tmp_path / "orders", partition_cols=["plant"])
    assert read(spark, f"{vault}/orders", plant="text") == [("0042", 1.5, "007"), ("Käse", 2, "NA")]
    ROWS.to_csv(tmp_path / "orders.csv")
    with pytest.raises(LisaError, match="Name it by a Volume's path"):
        read(spark, f"{vault}/orders.csv")


def test_a_missing_connector_is_named(spark, s3):
    Place("s3://lake/orders.parquet").write(ROWS.to_parquet())
    with pytest.raises(LisaError, match="Put hadoop-aws on its class path"):
        open_source(spark, Source(path="s3://lake/orders.parquet"), "data.demand")


def test_on_databricks_a_file_keeps_its_partition_under_sparks_name_for_it(spark, monkeypatch):
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.3")
    seen = spark.createDataFrame([("dbfs:/o/plant=7/a.parquet",), ("dbfs:/Volumes/o/plant=8/a.parquet",)], ["path"])
    given = {"/dbfs/o/plant=7/a.parquet": {"plant": "7"}, "/Volumes/o/plant=8/a.parquet": {"plant": "8"}}
    assert sorted(row["p0"] for row in with_partitions(seen, given, ["plant"]).collect()) == ["7", "8"]
