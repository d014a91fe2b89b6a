"""The planning system's point forecasts, and which of them counts for an origin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from lisa_dist.config import Config
from lisa_dist.errors import LisaError
from lisa_dist.lake.incumbent import stored_plans
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.tables import DataFile
from lisa_dist.panel.arrays import dense, entries
from lisa_dist.panel.identifying import identified
from lisa_dist.panel.spelling import Speller
from lisa_dist.panel.timeline import period_index
from lisa_dist.sources import Shape, column, open_source

DAY = 86_400


@dataclass(frozen=True)
class Ages:
    """In days, over origins and items."""

    typical: float | None  # the median, from the plan that counts to the start of the first period forecast
    just_after: float  # the share with a plan that misses the origin, and is nearer to it than the one that counts
    offset: float | None  # that would let nine in ten of those count


class Plans:
    def __init__(self, spark: SparkSession, config: Config, panel: Panel) -> None:
        assert config.backtest.incumbent is not None
        self.spark, self.config, self.panel, self.source = spark, config, panel, config.backtest.incumbent

    @cached_property
    def rows(self) -> DataFrame:
        """`series_id`, `keys`, `period`, `made` (null if undated) and `plan`. The rows of one plan are summed."""
        source, data, manifest = self.source, self.config.data, self.panel.manifest
        table = open_source(self.spark, source, "backtest.incumbent", Shape.of_values(data, source.forecast))
        if source.origin is None and table.has("origin") and "origin" not in data.keys:
            raise LisaError(f"{table.name} has a column `origin`. Set backtest.incumbent.origin: origin to use it.")
        dates = [data.time_name, *filter(None, [source.origin])]
        kinds = {**dict.fromkeys(data.keys, "text"), **dict.fromkeys(dates, "time"), source.forecast: "number"}
        rows = identified(
            table.read(kinds, required=[*data.keys, *dates]),
            Speller(manifest.data, self.panel),
            data.keys,
            period=period_index(manifest.calendar, column(data.time_name)).cast("int"),
            made=F.unix_seconds((column(source.origin) if source.origin else F.lit(None)).cast("timestamp")),
            plan=column(source.forecast),
        )
        return rows.groupBy("series_id", "keys", "period", "made").agg(F.sum("plan").cast("double").alias("plan"))

    def for_backtest(self, origins: Sequence[int]) -> DataFrame:
        """As lake.schemas.COVARIATES, with the origin as the track. Of the plans that count, the latest does."""
        horizon = self.config.backtest.horizon
        latest = (
            self._at(self.rows, origins, horizon)
            .where("counts")
            .groupBy(F.col("origin").alias("track"), F.col("series_id").alias("owner"), "t")
            .agg(F.max_by("plan", F.struct("made")).cast("float").alias("value"))
        )
        return (
            latest.groupBy("track", "owner")
            .agg(entries(value=F.col("value")).alias("entries"))
            .select(
                "track",
                F.lit("incumbent").alias("name"),
                "owner",
                dense(F.col("entries"), "value", horizon, F.lit(None).cast("float")).alias("values"),
                F.lit(None).cast("array<string>").alias("labels"),
            )
        )

    def ages(self, origins: Sequence[int]) -> Ages:
        age, counts = (F.col("begins") - F.col("made")) / DAY, F.col("counts")
        early_in_period = (F.col("t") == 0) & (-age < F.col("days") / 3)
        items = (
            self._at(self.rows, origins, self.config.backtest.horizon)
            .where(counts | early_in_period)
            .groupBy("origin", "series_id")
            .agg(F.min(F.when(counts, age)).alias("age"), F.min(F.when(~counts, -age)).alias("late"))
        )
        missed = F.when(F.col("age").isNull() | (F.col("late") < F.col("age")), F.col("late"))
        share = F.coalesce(F.avg(missed.isNotNull().cast("int")), F.lit(0.0))
        return Ages(*items.agg(F.median("age"), share, F.floor(F.percentile(missed, 0.9)) + 1).collect()[0])

    def added_to(self, stored: Sequence[DataFile], origins: Sequence[int]) -> DataFrame:
        """As lake.incumbent.PLANS. Those origins take their plans anew, and all others keep theirs.

        Dated plans are chosen from the source and the store together. An undated one replaces its origin's.
        """
        columns, horizon = ["origin", "keys", "period", "made", "plan"], self.config.forecast.horizon
        old, origin = self._stored(stored), F.col("origin")
        new = self.rows.where(F.col("plan").isNotNull()).drop("series_id").withColumn("fresh", F.lit(True))
        if self.source.origin:
            known = new.unionByName(old.where(F.col("made").isNotNull()).drop("origin"))
            offered = self._at(known, origins, horizon).where("counts").select(*columns, "fresh")
            offered = offered.unionByName(old.where(origin.isin(*origins) & F.col("made").isNull()))
            # A plan that misses the last origin counts for the next, by when the file may hold another.
            waiting = self._at(known, [max(origins)], 2 * horizon).where(~F.col("counts"))
            waiting = waiting.groupBy("keys", "period", "made").agg(F.max_by("plan", "fresh").alias("plan"))
            waiting = waiting.withColumn("origin", F.lit(None).cast("int"))
        else:
            offered, waiting = self._at(new, origins, horizon), old.where(origin.isNull())
        latest = F.max(F.struct("made", "fresh", "plan")).alias("latest")
        chosen = offered.groupBy("origin", "keys", "period").agg(latest).select(*columns[:3], "latest.*")
        rows = chosen.select(columns).union(waiting.select(columns))
        rows = rows.union(old.where(~origin.isin(*origins)).select(columns))
        items = rows.groupBy("origin", "keys").agg(F.sort_array(F.collect_list(F.struct(*columns[2:]))).alias("own"))
        lists = (F.col("own")[name].alias(name) for name in columns[2:])
        return items.select("origin", "keys", *lists).sortWithinPartitions("origin")

    def _at(self, rows: DataFrame, origins: Sequence[int], horizon: int) -> DataFrame:
        """Each row beside every origin whose horizon holds its period, and whether it was made in time."""
        calendar = self.panel.manifest.calendar

        def beside(origin: int) -> Column:
            begins, ends = calendar.starts([origin + 1, origin + 2]).astype("datetime64[s]").astype(int).tolist()
            own = F.struct(*map(F.lit, (origin, begins, (ends - begins) / DAY)))
            return own.cast("struct<origin: int, begins: long, days: double>")

        in_time = F.col("made").isNull() | (F.col("made") < F.col("begins") + self.source.offset * DAY)
        return (
            rows.select("*", F.inline(F.array(*map(beside, origins))))
            .withColumns({"t": F.col("period") - F.col("origin") - 1, "counts": in_time})
            .where(F.col("t").between(0, horizon - 1))
        )

    def _stored(self, files: Sequence[DataFile]) -> DataFrame:
        """Read through Arrow, so that Spark needs no connector for the workspace's object store."""
        workspace, data = self.panel.folder, self.panel.manifest.data
        keys = [f"k{index}" for index in range(len(data.keys))]

        def read(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for index in (index for batch in batches for index in batch["id"].to_pylist()):
                for rows in stored_plans(workspace, [files[index]], data):
                    yield from rows.to_batches()

        schema = ["origin int", "period array<int>", "made array<long>", "plan array<double>"]
        rows = self.spark.range(len(files)).mapInArrow(read, ", ".join([*schema, *(f"{key} string" for key in keys)]))
        cells = F.inline(F.arrays_zip("period", "made", "plan"))
        return rows.select(
            "origin", F.array(*keys).cast("array<string>").alias("keys"), cells, F.lit(False).alias("fresh")
        )
