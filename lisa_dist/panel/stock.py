"""Reads the inventory's sources. Their figures are judged where they are used, in `ordering`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from lisa_dist.config import Config
from lisa_dist.config.inventory import Inventory
from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.lake import schemas
from lisa_dist.lake.commits import Committer, Trace
from lisa_dist.lake.panel import Part
from lisa_dist.lake.stock import Reading
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import Table
from lisa_dist.panel.arrays import identity
from lisa_dist.panel.identifying import identified
from lisa_dist.panel.order_lines import count_lines
from lisa_dist.panel.spelling import WRITTEN, Speller
from lisa_dist.panel.timeline import period_index
from lisa_dist.periods import Calendar
from lisa_dist.sources import Shape, column, open_source

ON_HAND, QUANTITY = "on_hand", "quantity"


@dataclass(frozen=True)
class Draft:
    reading: Reading
    stock: DataFrame
    lines: DataFrame | None

    def write(self, folder: Place, committer: Committer, trace: Trace, **stamp: str | None) -> int:
        """The stock is committed last, and names the version of the lines that belongs to it."""
        lines = Table(folder / "order_lines", schemas.ORDER_LINES)
        version = None if self.lines is None else committer.overwrite(lines, self.lines, trace)
        reading = self.reading.model_copy(update=stamp | {"lines_version": version}).model_dump_json()
        rows = self.stock.sort("series_id").withColumn("reading", F.lit(reading))
        return committer.overwrite(Table(folder / "stock", schemas.STOCK), rows, trace)


def draft_stock(spark: SparkSession, config: Config, speller: Speller, calendar: Calendar, origin: int) -> Draft:
    inventory = config.inventory
    assert inventory is not None
    reading = Reading(has_stock=inventory.stock is not None, labels=[], numbers=[], descriptions=[])
    if inventory.stock:
        rows = _on_hand(spark, config, speller, inventory.stock, inventory, reading)
    else:  # one row of no item, to carry the reading
        rows = spark.range(1).select(F.col("id").alias("series_id"))
    if inventory.receipts:
        receipts = _receipts(spark, config, speller, inventory.receipts, calendar, reading)
        rows = rows.join(receipts, "series_id", "full").withColumn("keys", F.coalesce("keys", "receivers"))
    types = {field.name: field.dataType for field in from_arrow_schema(schemas.STOCK) if field.name != "reading"}
    rows = rows.select(*((F.col(n) if n in rows.columns else F.lit(None)).cast(types[n]).alias(n) for n in types))
    if not inventory.lines:
        return Draft(reading, rows, None)
    lines = count_lines(spark, inventory.lines, speller, calendar, origin, reading.descriptions, config.data.time_zone)
    return Draft(reading, rows, lines)


def in_part(frame: DataFrame, keys: Sequence[str], together: Sequence[str], part: Part) -> DataFrame:
    """Rows stay together if their array of `keys` agrees in those."""
    return frame.where(identity(*(F.col("keys")[keys.index(key)] for key in together)).between(*part.bounds))


def _on_hand(
    spark: SparkSession, config: Config, speller: Speller, source: Source, inventory: Inventory, reading: Reading
) -> DataFrame:
    table, keys = open_source(spark, source, "inventory.stock"), config.stock_keys
    if lacking := [key for key in keys if not table.has(key)]:
        raise LisaError(
            f"inventory.stock ({table.name}) has no column {lacking[0]!r}, but {', '.join(table.columns[:12])}. "
            f"If the stock is held at a coarser level, set inventory.keys: [{', '.join(filter(table.has, keys))}]."
        )
    reading.labels = [name for name in inventory.label_columns if table.has(name) and name not in keys]
    reading.numbers = [name for name in inventory.number_columns if table.has(name)]
    kinds = dict.fromkeys([ON_HAND, *reading.numbers], "number") | dict.fromkeys([*keys, *reading.labels], "text")
    result = table.read(kinds, required=[*keys, ON_HAND], max_rejected_share=None)
    if not result.rows:
        raise LisaError(f"inventory.stock ({table.name}) has no rows. Export it again.")
    reading.descriptions.append(f"{table.name}: {table.description}; {result.rows:,} rows")
    numbers = F.array(*(column(name).try_cast("double") for name in reading.numbers))
    rows = identified(result, speller, keys, reading.labels, on_hand=column(ON_HAND), numbers=numbers)
    # Twin spellings are one item with the stock of both. Rows that were alike from the start stay, to be refused.
    item = Window.partitionBy("series_id")
    rank = F.dense_rank().over(item.orderBy(F.col(WRITTEN) != F.col("keys"), WRITTEN))
    twins = F.count("*").over(Window.partitionBy("series_id", WRITTEN)) == 1
    on_hand = F.when(twins, F.sum(ON_HAND).over(item)).otherwise(F.col(ON_HAND))
    return rows.withColumns({ON_HAND: on_hand, "stands": (rank == 1) | ~twins}).where("stands")


def _receipts(
    spark: SparkSession, config: Config, speller: Speller, source: Source, calendar: Calendar, reading: Reading
) -> DataFrame:
    keys, time = config.stock_keys, config.data.time_name
    table = open_source(spark, source, "inventory.receipts", replace(Shape.of_values(config.data, QUANTITY), keys=keys))
    kinds = dict.fromkeys(keys, "text") | {time: "time", QUANTITY: "number"}
    result = table.read(kinds, required=kinds, max_rejected_share=None)
    reading.descriptions += [f"{table.name}: {table.description}; {result.rows:,} rows", *table.cautions]
    receipt = F.struct(period_index(calendar, column(time)).cast("int").alias("due"), column(QUANTITY).alias("size"))
    items = identified(result, speller, keys, receipt=receipt).groupBy("series_id")
    rows = items.agg(F.first("keys").alias("receivers"), F.sort_array(F.collect_list("receipt")).alias("receipts"))
    return rows.withColumns({"due": F.col("receipts.due"), "quantities": F.col("receipts.size")})
