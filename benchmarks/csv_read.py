"""How much slower is reading a clean CSV with detection and validation than with a schema known in advance?

    python benchmarks/csv_read.py [--rows 10000000] [--rounds 5]

Both readers feed the aggregation that the panel starts with, and take turns within one Spark session.
"""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from lisa_dist.config.schema import Runtime
from lisa_dist.config.sources import Source
from lisa_dist.runtime.spark import spark_session
from lisa_dist.sources import Shape, open_source

KEYS = ["article", "warehouse", "region", "customer_group"]


def write_orders(path: Path, rows: int) -> None:
    """Order lines of 2,400 series over five years: few, so that the aggregation does not hide the reading."""
    random = np.random.default_rng(0)

    def draw(names: list[str]) -> pa.Array:
        return pa.array(names).take(random.integers(len(names), size=rows))

    orders = {
        "article": draw([f"{number:08}" for number in range(100)]),
        "warehouse": draw(["Hamburg", "Lyon", "Memphis", "Osaka"]),
        "region": draw(["EMEA", "NA", "APAC"]),
        "customer_group": draw(["retail", "trade"]),
        "date": np.datetime64("2020-01-01") + np.sort(random.integers(5 * 365, size=rows)),
        "quantity": random.geometric(0.05, size=rows),
    }
    csv.write_csv(pa.table(orders), path, csv.WriteOptions(quoting_style="none"))


def fixed_schema(spark: SparkSession, path: Path) -> DataFrame:
    schema = ", ".join(f"{key} string" for key in KEYS) + ", date date, quantity double"
    return spark.read.csv(str(path), schema=schema, header=True)


def detected(spark: SparkSession, path: Path) -> DataFrame:
    table = open_source(spark, Source(path=str(path)), "data.demand", Shape(KEYS, ["date"], "quantity"))
    kinds = dict.fromkeys(KEYS, "text") | {"date": "time", "quantity": "number"}
    return table.read(kinds, required=[*KEYS, "date"]).frame


def aggregate(orders: DataFrame) -> tuple[int, float]:
    monthly = orders.groupBy(*KEYS, F.trunc("date", "month")).agg(F.sum("quantity").alias("demand"))
    cells, demand = monthly.agg(F.count("*"), F.sum("demand")).collect()[0]
    return cells, demand


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, spark_session(Runtime()) as spark:
        path = Path(folder, "orders.csv")
        write_orders(path, options.rows)
        print(f"{options.rows:,} rows, {path.stat().st_size / 1e6:.0f} MB, {os.cpu_count()} cores")
        ratios = []
        for turn in range(options.rounds):
            seconds, answers = [], set()
            for reader in (fixed_schema, detected):
                start = time.perf_counter()
                answers.add(aggregate(reader(spark, path)))
                seconds.append(time.perf_counter() - start)
            assert len(answers) == 1, f"the readers disagree: {answers}"
            ratios.append(seconds[1] / seconds[0])
            print(
                f"round {turn + 1}: fixed schema {seconds[0]:.1f} s, detected {seconds[1]:.1f} s, "
                f"ratio {ratios[-1]:.2f}, load {os.getloadavg()[0]:.1f}"
            )
        print(f"median ratio {statistics.median(ratios):.2f}")


if __name__ == "__main__":
    main()
