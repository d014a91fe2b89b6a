"""Decides which source gives which column, and reads each source once under safe column names."""

import re
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import product
from typing import Literal

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from lisa_dist.config import Config
from lisa_dist.config.sources import Source
from lisa_dist.data.shard import UNIT
from lisa_dist.errors import LisaError, suggestion
from lisa_dist.lake.adjustments import last_adjustments
from lisa_dist.lake.manifest import SourceInfo
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.panel import deliveries
from lisa_dist.panel.spelling import WRITTEN, Speller, one_spelling
from lisa_dist.sources import SPARK_TYPES, Shape, Table, column, open_source
from lisa_dist.sources.adjustments import label_cells, open_adjustments
from lisa_dist.sources.guessing.advice import advised, open_demand
from lisa_dist.sources.guessing.cancelled import cancelled_notes
from lisa_dist.sources.piece import fold

Kind = Literal["text", "number", "time"]
TIME, TARGET, IN_STOCK = "time", "target", "in_stock"
SMALL = 100_000  # rows
LIFECYCLE: dict[str, Kind] = {"start": "time", "end": "time", "like": "text", "share": "number"}


@dataclass
class Input:
    """One source. Its frame has TIME if it is dated, and each other column under its alias."""

    setting: str
    table: Table
    scope: list[str]  # the columns that say which items a row is about
    dated: bool
    static: list[str] = field(default_factory=list)  # the columns it was chosen to give
    dynamic: list[str] = field(default_factory=list)
    frame: DataFrame = field(init=False)

    @property
    def name(self) -> str:
        return f"{self.setting} ({self.table.name})"


class Inputs:
    """Made from the sources' headers alone. `read` gives them their frames."""

    def __init__(self, spark: SparkSession, config: Config) -> None:
        self.data = data = config.data
        stock = config.inventory and config.inventory.stock
        self.with_stock = open_source(spark, stock, "inventory.stock") if stock else None
        self.labels, self.numbers = attribute_names(config, self.with_stock)
        self.infos: list[SourceInfo] = []
        self.rejects: list[DataFrame] = []
        self.cautions: list[str] = []
        self._spark, self._workspace = spark, Place(config.workspace)

        table = open_demand(spark, data)
        self.demand = Input("data.demand", table, data.keys, dated=True)
        self.listing = None
        if isinstance(data.items, Source):
            self.listing = Input("data.items", open_source(spark, data.items, "data.items"), data.keys, dated=False)
        self.joins = []
        for index, join in enumerate(data.joins):
            setting, shape = f"data.joins.{index}", Shape.of_join(data, join)
            self.joins.append(Input(setting, open_source(spark, join, setting, shape), [*shape.keys], bool(shape.time)))
        self.labels += self._adjusted_by(config)

        text = [*data.keys, *self.labels, *filter(None, [data.business_unit])]
        text += [name for join in self.joins for name in join.scope]
        siblings = data.covariates.siblings if isinstance(data.covariates.siblings, list) else []
        text += [name for name in [*siblings, *(name for rule in data.exclude for name in rule.where)] if name != UNIT]
        numbers = [*self.numbers, *filter(None, [data.price])]
        self.kinds: dict[str, Kind] = {
            **dict.fromkeys([*numbers, *data.covariates.dynamic], "number"),
            **dict.fromkeys([*text, *data.covariates.known_categorical], "text"),
        }
        self.alias = {name: f"c{index}" for index, name in enumerate(self.kinds)}
        self.keys = [self.alias[key] for key in data.keys]
        for name in dict.fromkeys([*text, *numbers]):
            if name not in data.keys:
                self._provider(name, dated=False).static.append(name)
        for name in data.covariates.dynamic:
            self._provider(name, dated=True).dynamic.append(name)
        self.stock = self._provider(data.in_stock, dated=True, role="drop data.in_stock") if data.in_stock else None
        self.sources = [self.demand, *filter(None, [self.listing]), *self.joins]
        self.lifecycle = self._lifecycle(spark, data.lifecycle) if data.lifecycle else None
        self.sources += filter(None, [self.lifecycle])

    @cached_property
    def speller(self) -> Speller:
        return Speller(self.data, Panel.if_built(self._workspace))

    def read(self) -> "Inputs":
        for source in self.sources:
            self._load(source, *self.wanted(source))
        if self.lifecycle:
            self.lifecycle.frame = settled(self.lifecycle.frame)
        return self

    def _adjusted_by(self, config: Config) -> list[str]:
        """Further attributes that `adjustments` picks items by. That source's faults are told where it is used."""
        if config.adjustments is None:
            return []
        data, tables = self.data, [own.table for own in (self.demand, self.listing, *self.joins) if own]
        taken = [*data.keys, *data.times, data.target, *self.labels, *self.numbers, *data.covariates.dynamic]
        taken += filter(None, [data.business_unit, data.price, data.in_stock])
        with suppress(LisaError):
            titles = label_cells(open_adjustments(config.adjustments, lambda: self._spark)).columns.tolist()
            if stored := last_adjustments(self._workspace):  # its deals may have to be remembered
                titles += stored["labels"].combine_chunks().keys.unique().to_pylist()
            titles = list({fold(title): title for title in titles}.values())
            free = (title for title in titles if fold(title) not in map(fold, taken))
            return [title for title in free if any(table.has(title) for table in tables)]
        return []

    def _lifecycle(self, spark: SparkSession, settings: Source) -> Input:
        table, keys = open_source(spark, settings, "data.lifecycle"), self.data.keys
        source = Input("data.lifecycle", table, [keys[0], *filter(table.has, keys[1:])], dated=False)
        given = self._lifecycle_columns(table)
        # All four are optional, so a misspelt one would pass unnoticed.
        for name, title in product(set(LIFECYCLE) - set(given), set(table.columns) - set(keys)):
            if re.fullmatch(rf"{name}s?([ _-]?(date|period|month|week|item|article))?", title.strip(), re.IGNORECASE):
                raise LisaError(f"{source.name} has a column {title!r}. Rename it to {name!r}, or remove it.")
        if not set(given) - {"share"}:
            raise LisaError(
                f"{source.name} has none of the columns start, end and like, but {', '.join(table.columns[:12])}. "
                "Rename the ones that give the first and last period on sale, and the predecessor."
            )
        return source

    def _lifecycle_columns(self, table: Table) -> dict[str, Kind]:
        return {name: kind for name, kind in LIFECYCLE.items() if table.has(name) and name not in self.data.keys}

    def _provider(self, name: str, dated: bool, role: str = "list the column as a static covariate") -> Input:
        """Joins are there to give columns, so they come first; a join cannot give what it is joined on."""
        if self.data.deliveries and name in deliveries.DERIVED:
            return self.demand
        sources = [*self.joins, *filter(None, [self.listing]), self.demand]
        having = [source for source in sources if source.table.has(name) and name not in source.scope]
        if not having:
            known = dict.fromkeys(other for source in sources for other in source.table.columns)
            known |= dict.fromkeys(self.with_stock.columns if self.with_stock and not self.with_stock.has(name) else [])
            raise LisaError(f"Neither the demand nor any join has a column {name!r}. {suggestion(name, known)}")
        if dated and not any(source.dated for source in having):
            raise LisaError(
                f"{name!r} should vary over time, but {having[0].name} is not joined on {self.data.time_name!r}. "
                f"Add that to the join's keys, or {role}."
            )
        return next(source for source in having if source.dated or not dated)

    def wanted(self, source: Input) -> tuple[dict[str, Kind], dict[str, Column]]:
        """The source's columns that are read, and those that its frame gets."""
        data = self.data
        names = list(dict.fromkeys([*source.scope, *source.static, *source.dynamic]))
        kinds = {name: self.kinds[name] for name in names}
        values = {self.alias[name]: column(name) for name in names}
        if source is self.lifecycle:
            kinds |= (given := self._lifecycle_columns(source.table))
            for name, kind in LIFECYCLE.items():
                values[name] = column(name) if name in given else F.lit(None).cast(SPARK_TYPES[kind])
        if source.dated:
            kinds[data.time_name], values[TIME] = "time", column(data.time_name)
        if source is self.demand and data.deliveries:
            derived = deliveries.derived_columns(data, kinds)
            kinds = {name: kind for name, kind in kinds.items() if name not in derived} | deliveries.kinds(data)
            values |= {self.alias[name]: value for name, value in derived.items()} | deliveries.line_columns(data)
        elif source is self.demand:
            kinds[data.target], values[TARGET] = "number", column(data.target)
        if source is self.stock:
            kinds[str(data.in_stock)], values[IN_STOCK] = "number", column(str(data.in_stock))
        return kinds, values

    def _load(self, source: Input, kinds: Mapping[str, str], values: Mapping[str, Column]) -> None:
        data = self.data
        required = [*source.scope, *[data.time_name] * source.dated]
        with advised(self._spark, data) if source is self.demand else nullcontext():
            result = source.table.read(kinds, required=required, max_rejected_share=data.max_rejected_share)
        frame = result.frame.select(*(value.alias(alias) for alias, value in values.items()))
        source.frame = self._respelt(source, frame, result.unusual)
        self.cautions += source.table.cautions
        self.cautions += cancelled_notes(source.table, data, source.setting) if source is self.demand else []
        self.rejects += [result.rejects] if result.rejects is not None else []
        self.infos.append(
            SourceInfo(
                setting=source.setting,
                description=f"{source.table.name}: {source.table.description}",
                rows=result.rows,
                rejected=result.rejected,
                version=source.table.version,
            )
        )
        if source is not self.demand:
            self._refuse_duplicates(source)

    def _respelt(self, source: Input, frame: DataFrame, unusual: set[str]) -> DataFrame:
        names = {self.alias[name]: name for name in [*source.scope, *source.static] if self.kinds[name] == "text"}
        odd = [alias for alias, name in names.items() if name in unusual]
        if source is self.lifecycle:
            names, odd = names | {"like": self.data.keys[0]}, odd + ["like"] * ("like" in unusual)
        given = [self.alias[name] for name in (source.scope if source is self.demand else []) + source.static]
        scope = [self.alias[name] for name in source.scope]
        respelt, changed = self.speller.respell(frame.withColumn(WRITTEN, F.array(*scope)), names, odd, leading=given)
        if not changed:
            return frame
        if source is not self.demand:
            single = one_spelling(respelt, scope, *[TIME] * source.dated)
            if dropped := respelt.count() - single.count():
                self.cautions.append(f"{source.name} repeats an item in another spelling in {dropped:,} unused rows.")
            respelt = single
        return respelt.drop(WRITTEN)

    def _refuse_duplicates(self, source: Input) -> None:
        names = [*source.scope, *[self.data.time_name] * source.dated]
        keys = [*(self.alias[name] for name in source.scope), *[TIME] * source.dated]
        repeated = source.frame.groupBy(*keys).count().where("count > 1")
        shown = repeated.orderBy(*keys).select(*(F.col(key).cast("string") for key in keys), "count").limit(3).collect()
        if shown:
            examples = "; ".join(f"{describe(names, row[:-1])} ({row[-1]} rows)" for row in shown)
            raise LisaError(
                f"{source.name} would duplicate rows: {repeated.count():,} combinations of its keys appear more than "
                f"once, such as {examples}. Keep one row for each, or add the column that tells them apart to its keys."
            )

    def rejected_rows(self) -> DataFrame | None:
        return reduce(DataFrame.unionByName, self.rejects) if self.rejects else None


def attribute_names(config: Config, stock: Table | None = None) -> tuple[list[str], list[str]]:
    """The text and the numeric attributes that later stages need of each item, besides its keys."""
    covariates, scenarios = config.data.covariates, config.scenarios
    labels = [
        *covariates.static_categorical,
        *config.data.attributes,
        *(covariates.prices.within if covariates.prices else []),
        *([covariates.holidays.column] if covariates.holidays and covariates.holidays.column else []),
        *config.model.group_by,
        *(name for rollup in scenarios.rollups for name in rollup if name != UNIT),
    ]
    numbers = [*covariates.static_real, *([scenarios.lead_time] if isinstance(scenarios.lead_time, str) else [])]
    if inventory := config.inventory:
        labels += [name for name in inventory.label_columns if not (stock and stock.has(name))]
        numbers += [name for name in inventory.number_columns if not (stock and stock.has(name))]
    return [name for name in dict.fromkeys(labels) if name not in config.data.keys], list(dict.fromkeys(numbers))


def settled(frame: DataFrame) -> DataFrame:
    """A small frame without the plan that made it, which Spark would otherwise analyse anew at every use."""
    rows = frame.limit(SMALL + 1).toArrow()
    return frame.sparkSession.createDataFrame(rows, frame.schema) if len(rows) <= SMALL else frame


def describe(names: list[str], values: tuple[str, ...] | list[str]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in zip(names, values, strict=True)) or "the one series"
