import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib.metadata import version
from threading import Timer

import pyarrow as pa
import pytest
from deltalake import DeltaTable

from lisa_dist import LisaError
from lisa_dist.lake import commits
from lisa_dist.lake.catalog import in_sql, publish_to_catalog, try_catalog_table
from lisa_dist.lake.commits import DeltaRs, DeltaSpark
from lisa_dist.lake.schemas import key_columns, quantile_column
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import FileWriter, Table, data_files, open_table, read_file
from lisa_dist.runtime.spark import has_delta
from tests.databricks import format_check
from tests.support import read_delta

UNITS = ["A/B", "50%", "Zürich 日本", "O'Neil\\", "a%20b", "x') OR ('1'='1"]


def table_at(folder, *values, key="customer group"):
    columns = {"business_unit": pa.string(), "origin": pa.string(), key: pa.string()}
    schema = pa.schema(columns | dict.fromkeys(values or ["p50"], pa.float64()))
    return Table(Place(str(folder / "R&D [ü] 50%" / "forecasts")), schema, ("business_unit", "origin"))


def publish(committer, table, value, origin="2024-01-01", units=None):
    if isinstance(committer, DeltaSpark):
        table = replace(table, inbox=table.place.parent / "staging")
    files = []
    for unit in units or UNITS:
        writer = FileWriter(table, "run", {"business_unit": unit, "origin": origin})
        writer.write({name: ["k" if name == table.schema.names[2] else float(value)] for name in table.schema.names})
        files += writer.close()
    return committer.replace(table, files, {"origin": [origin]} | ({"business_unit": units} if units else {}), {})


def content(table):
    return sorted(read_delta(table.place)[["origin", "business_unit", "p50"]].itertuples(index=False, name=None))


@pytest.fixture
def delta_spark(spark):
    if not has_delta(spark):
        pytest.skip("the Delta jars could not be had")
    with format_check():
        yield DeltaSpark(spark)


@pytest.mark.skipif(version("delta-spark").startswith("4.0."), reason="it puts partition values in paths")
def test_each_committer_reads_and_replaces_what_the_other_wrote(tmp_path, delta_spark):
    table = table_at(tmp_path)

    def holds(old, new):
        expected = sorted([("2023-12-01", UNITS[2], old), *(("2024-01-01", unit, new[unit]) for unit in UNITS)])
        by_spark = delta_spark.spark.read.format("delta").load(table.place.uri).select("origin", "business_unit", "p50")
        ours = pa.concat_tables(read_file(table.place, file, ["p50"]) for file in data_files(open_table(table.place)))
        ours = sorted(zip(*ours.select(["origin", "business_unit", "p50"]).to_pydict().values(), strict=True))
        return content(table) == sorted(map(tuple, by_spark.collect())) == ours == expected

    publish(delta_spark, table, 1)
    publish(DeltaRs(), table, 0, "2023-12-01", UNITS[2:3])
    publish(DeltaRs(), table, 2, units=UNITS[2:])
    assert holds(0, {unit: 1 if unit in UNITS[:2] else 2 for unit in UNITS})
    publish(delta_spark, table, 3, units=UNITS[1:])
    assert holds(0, {unit: 1 if unit == UNITS[0] else 3 for unit in UNITS})


def test_delta_rs_refuses_to_double_a_partition_whose_value_spark_put_in_a_path(tmp_path, delta_spark):
    table = table_at(tmp_path)
    publish(DeltaRs(), table, 0)
    open_table(table.place).alter.set_table_properties({"delta.randomizeFilePrefixes": "false"})
    publish(delta_spark, table, 1)
    with pytest.raises(LisaError, match=r"Zürich.*committer: delta-spark"):
        publish(DeltaRs(), table, 2)
    publish(DeltaRs(), table, 3, units=UNITS[3:])
    publish(delta_spark, table, 4, units=UNITS[2:3])
    assert content(table) == sorted(zip(["2024-01-01"] * 6, UNITS, [1, 1, 4, 3, 3, 3], strict=True))


def test_a_vintage_is_published_to_a_catalog_table_without_doubling(tmp_path, delta_spark):
    table, spark = table_at(tmp_path), delta_spark.spark
    before = spark.sql("SHOW TABLES").collect()
    assert (
        "may be created" in try_catalog_table(spark, table, "published")
        and spark.sql("SHOW TABLES").collect() == before
    )
    publish(DeltaRs(), table, 0, "2023-12-01")
    for value in (1, 2):
        publish(DeltaRs(), table, value)
        publish_to_catalog(spark, table, {"origin": ["2024-01-01"]}, "published")
    assert sorted(map(tuple, spark.table("published").select("business_unit", "p50").collect())) == [
        (u, 2) for u in sorted(UNITS)
    ]


@pytest.mark.parametrize(
    ("name", "quoted"),
    [("a.b.c", "`a`.`b`.`c`"), ("`a.b` . `c``d`", "`a.b`.`c``d`"), ("t WHERE true --", "`t WHERE true --`")],
)
def test_a_tables_name_stays_a_name_in_sql(name, quoted):
    assert in_sql(name) == quoted


def test_a_catalog_table_that_could_not_take_the_forecasts_is_found_without_a_change(tmp_path, delta_spark):
    table, spark = table_at(tmp_path, key="key"), delta_spark.spark
    columns = "(business_unit STRING, origin STRING, key STRING)"
    spark.sql(f"CREATE TABLE fitting {columns} USING delta PARTITIONED BY (business_unit, origin)")
    spark.sql(f"CREATE TABLE plain_files {columns} USING parquet")
    assert "fits" in try_catalog_table(spark, table, "fitting")
    assert spark.sql("DESCRIBE HISTORY fitting").count() == 1
    for name, wanted, message in [
        ("fitting", table_at(tmp_path), "no column 'customer group'"),
        ("fitting", replace(table, partition_by=("origin",)), "not partitioned by origin"),
        ("plain_files", table, "not a Delta table"),
        ("no_such_schema.forecasts", table, "no_such_schema.*schema that exists"),
        ("fitting; DROP TABLE fitting", table, "cannot write"),
    ]:
        with pytest.raises(LisaError, match=message):
            try_catalog_table(spark, wanted, name)


def test_a_commit_that_lands_elsewhere_is_an_error_and_one_that_shows_late_is_waited_for(tmp_path, monkeypatch):
    table, other = table_at(tmp_path / "python"), table_at(tmp_path / "spark")

    class Elsewhere(DeltaRs):
        def _replacing(self, table, files, where):
            attempt = super()._replacing(table, files, where)
            return lambda current, note: attempt(DeltaTable(other.place.uri), note)

    publish(DeltaRs(), table, 1)
    shutil.copytree(table.place.uri, other.place.uri)
    entry = f"_delta_log/{2:020}.json"
    Timer(0.5, os.link, [(other.place / entry).uri, (table.place / entry).uri]).start()
    assert publish(Elsewhere(), table, 2) == 2
    monkeypatch.setattr(commits, "STALE_SECONDS", 0)
    with pytest.raises(LisaError, match="does not show it"):
        publish(Elsewhere(), table, 3)


def test_spark_may_replace_nothing_by_nothing(tmp_path, delta_spark):
    table = table_at(tmp_path)
    version = delta_spark.replace(table, [], {"origin": ["2024-01-01"]}, {})
    assert version == open_table(table.place).version() and content(table) == []


def test_a_file_on_a_workers_own_disk_is_never_committed(tmp_path, monkeypatch):
    monkeypatch.setattr(commits, "STALE_SECONDS", 0)
    table = table_at(tmp_path)
    publish(DeltaRs(), table, 1, units=["u"])
    with pytest.raises(LisaError, match="the driver does not find it"):
        publish(DeltaRs(), replace(table, inbox=Place(str(tmp_path / "its own disk"))), 2, units=["u"])
    assert content(table) == [("2024-01-01", "u", 1)]


def test_racing_commits_to_a_new_table_leave_exactly_one_of_them(tmp_path):
    table = table_at(tmp_path)
    with ThreadPoolExecutor(6) as pool:
        versions = list(pool.map(lambda value: publish(DeltaRs(), table, value), range(6)))
    assert len(set(versions)) == 6
    assert content(table) == [("2024-01-01", unit, versions.index(max(versions))) for unit in sorted(UNITS)]


def test_new_quantiles_widen_the_table_and_other_keys_are_refused(tmp_path):
    publish(DeltaRs(), table_at(tmp_path), 1, "2023-12-01", ["u"])
    publish(DeltaRs(), table_at(tmp_path, "p97_5"), 2, units=["u"])
    rows = read_delta(table_at(tmp_path).place).sort_values("origin").fillna(-1)
    assert rows[["p50", "p97_5"]].values.tolist() == [[1, -1], [-1, 2]]
    with pytest.raises(LisaError, match="other keys"):
        publish(DeltaRs(), table_at(tmp_path, key="region"), 3)


def test_a_newer_format_is_refused_by_name(tmp_path):
    table = table_at(tmp_path)
    publish(DeltaRs(), table, 1)
    DeltaTable(table.place.uri).alter.set_table_properties({"lisa.formatVersion": "2"}, raise_if_not_exists=False)
    with pytest.raises(LisaError, match="forecasts has format version 2"):
        publish(DeltaRs(), table, 2)


def test_column_names():
    assert [quantile_column(level) for level in (0.1, 0.07, 0.975)] == ["p10", "p7", "p97_5"]
    assert key_columns(["customer group", "Period", "key_period", "p50"]) == [
        "customer group",
        "key_key_Period",
        "key_period",
        "key_p50",
    ]
