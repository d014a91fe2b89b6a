"""The `data` section: sources, keys and covariates."""

from collections import Counter
from datetime import date, datetime
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from lisa_dist.config.base import Settings
from lisa_dist.config.sources import Join, OneOrMore, Source, Text, each_of, listed
from lisa_dist.errors import suggestion
from lisa_dist.names import Names
from lisa_dist.periods import Freq, Weekday


class Prices(Settings):
    """The selling price, scored within the item and within each of the named groups."""

    column: str
    within: list[str] = []
    may_raise_demand: bool = False


class Holidays(Settings):
    """Public holidays of one country, or of the country that a column gives for each item."""

    country: str | None = None
    column: str | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.country is None) == (self.column is None):
            raise ValueError("give either `country` or `column`")
        return self


class Covariates(Settings):
    static_categorical: list[str] = []
    static_real: list[str] = []
    known_real: list[str] = []
    known_categorical: list[str] = []
    past_real: list[str] = []
    prices: Prices | None = None
    holidays: Holidays | None = None
    siblings: list[str] | bool = True
    fill: dict[str, float | str] = {}

    @property
    def known(self) -> list[str]:
        """Columns that must reach over the horizon."""
        price = [self.prices.column] if self.prices else []
        return list(dict.fromkeys([*self.known_real, *self.known_categorical, *price]))

    @property
    def planned_reals(self) -> list[str]:
        return [name for name in self.known if name not in self.known_categorical]

    @property
    def dynamic(self) -> list[str]:
        return [*self.known, *self.past_real]

    @property
    def static(self) -> list[str]:
        return [*self.static_categorical, *self.static_real]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, count in Counter([*self.static, *self.dynamic]).items():
            if count > 1:
                raise ValueError(f"{name!r} is listed twice; give each column one role")
        for name, value in self.fill.items():
            if name not in self.dynamic:
                raise ValueError(
                    f"fill names {name!r}, which is not a known or past covariate. " + suggestion(name, self.dynamic)
                )
            if isinstance(value, str) and name not in self.known_categorical and value not in ("previous", "unknown"):
                raise ValueError(f"fill.{name} must be a number, `previous` or `unknown`")
        return self


class Deliveries(Settings):
    """Makes `demand` a table of order lines, due at `time`, and the target their on-time share."""

    delivered_date: str
    order_date: str | None = None
    ordered_quantity: str | None = None
    delivered_quantity: str | None = None

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        if self.delivered_quantity and not self.ordered_quantity:
            raise ValueError("`delivered_quantity` needs `ordered_quantity` to be compared with")
        return self


def _moment(given: object) -> date:
    try:
        if isinstance(given, str):
            return date.fromisoformat(given) if len(given) <= 10 else datetime.fromisoformat(given).replace(tzinfo=None)
    except ValueError:
        pass
    if not isinstance(given, date):
        raise ValueError("must be a date such as 2020-03-01, or a time such as 2020-03-01T14:00")
    return given.replace(tzinfo=None) if isinstance(given, datetime) else given


def _known_zone(name: str) -> str:
    """Only those that Spark knows by the same name."""
    if name not in (zones := {own for own in available_timezones() if "/" in own} | {"UTC"}):
        nearest = [own for own in zones if own.lower().endswith(f"/{name.lower()}")] or get_close_matches(
            name, zones, 1
        )
        raise ValueError(f"{name!r} is no time zone; write one such as {min(nearest, default='Europe/Berlin')}")
    return name


Moment = Annotated[datetime | date, BeforeValidator(_moment)]
Labels = Annotated[list[Text], BeforeValidator(each_of), Field(min_length=1)]
Name = Annotated[Text, Field(pattern=r"\S")]


class Exclusion(Settings):
    """Periods that say nothing about demand, for the items that have one of the labels in each named column."""

    start: Moment = Field(alias="from")
    to: Moment
    where: dict[str, Labels] = {}

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        start, to = self.start.isoformat(), self.to.isoformat()
        if start[: len(to)] > to:
            raise ValueError("`to` lies before `from`; swap them")
        return self


def _items_form(value: Any) -> str:
    return "<rule>" if isinstance(value, str) else "<list>"


Items = Annotated[
    Annotated[Literal["observed", "cross"], Tag("<rule>")] | Annotated[Source, Tag("<list>")],
    Discriminator(_items_form),
]


class Data(Settings):
    demand: Source
    time: OneOrMore
    target: str
    keys: list[str]
    count_rows: bool = False
    series_columns: list[Text] = []
    merge_keys: Annotated[
        Annotated[bool, Tag("<all>")] | Annotated[list[str], Tag("<some>")],
        Discriminator(lambda given: "<all>" if isinstance(given, bool) else "<some>"),
    ] = False
    rename: dict[str, dict[Name, Name]] = {}
    business_unit: str | None = None
    price: str | None = None
    freq: Freq = "month"
    week_start: Weekday | None = None
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    absent: Literal["zero", "unknown", "carry_forward"] = "zero"
    items: Items = "observed"
    max_items: int = Field(50_000_000, ge=1)
    joins: list[Join] = []
    covariates: Covariates = Covariates()
    deliveries: Deliveries | None = None
    in_stock: str | None = None
    exclude: list[Exclusion] = Field([], max_length=200)
    lifecycle: Source | None = None
    open_orders: Source | None = None
    attributes: list[str] = []
    max_rejected_share: float = Field(0, ge=0, le=1)

    @property
    def times(self) -> list[str]:
        return listed(self.time)

    @property
    def time_name(self) -> str:
        """Of the one column that the time's columns are read as."""
        return " + ".join(self.times)

    @property
    def naming(self) -> list[str]:
        """The columns under which forecasts are published."""
        return list(dict.fromkeys([*self.keys, *filter(None, [self.business_unit])]))

    @property
    def merged(self) -> list[str]:
        return self.naming if self.merge_keys is True else self.merge_keys or []

    @property
    def names(self) -> Names:
        return Names(self.rename, self.merged)

    @property
    def sources(self) -> dict[str, Source]:
        """By the setting that names each."""
        named = {"demand": self.demand, "items": self.items, "lifecycle": self.lifecycle}
        named["open_orders"] = self.open_orders
        named |= {f"joins.{index}": join for index, join in enumerate(self.joins)}
        return {f"data.{name}": source for name, source in named.items() if isinstance(source, Source)}

    @model_validator(mode="before")
    @classmethod
    def _deliveries_carry_forward(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("deliveries"):
            if given.get("absent") == "zero":
                raise ValueError("a period with nothing due is no failed delivery; use `absent: carry_forward`")
            return {"absent": "carry_forward"} | given
        return given

    @model_validator(mode="after")
    def _distinct_roles(self) -> Self:
        for name, count in Counter(name.casefold() for name in [*self.times, self.target, *self.keys]).items():
            if count > 1:
                raise ValueError(f"{name!r} appears twice among time, target and keys; give each column one role")
        if self.target in [*self.covariates.known, *self.covariates.static]:
            raise ValueError(f"the target {self.target!r} is not known in advance; take it out of the covariates")
        if varying := set(self.covariates.dynamic) & {*self.times, *self.keys}:
            raise ValueError(f"{min(varying)!r} is a key or the time, so it cannot be a known or past covariate")
        if self.in_stock in [*self.times, self.target, *self.keys]:
            raise ValueError(f"in_stock names {self.in_stock!r}, which has another role; name a column of its own")
        if self.in_stock in [*self.covariates.known, *self.covariates.static]:
            raise ValueError(f"{self.in_stock!r} is not known in advance; take it out of the covariates, or in_stock")
        if self.deliveries and (self.in_stock or self.lifecycle):
            raise ValueError("in_stock and lifecycle describe demand, not deliveries; use `exclude` to mask periods")
        return self

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        shapes = [name for name in ("count_rows", "series_columns", "deliveries") if getattr(self, name)]
        if len(shapes) > 1:
            raise ValueError(f"`{shapes[0]}` and `{shapes[1]}` both say where the target comes from; remove one")
        if self.series_columns and not self.keys:
            raise ValueError("the first key names the series_columns; give one of your choice, as in keys: [article]")
        for name, count in Counter(name.casefold() for name in [*self.series_columns, *self.times]).items():
            if count > 1:
                raise ValueError(f"{name!r} appears twice among time and series_columns; give each column one role")
        if not self.keys and (self.lifecycle or isinstance(self.items, Source)):
            raise ValueError("`lifecycle` and a list of `items` name items by their keys; give keys, or remove them")
        for name in set(self.merged) - set(self.naming):
            raise ValueError(f"merge_keys names {name!r}, which is not a key. {suggestion(name, self.naming)}")
        for name in set(self.rename) - set(self.naming):
            raise ValueError(
                f"rename names {name!r}, which is neither a key nor the business unit. {suggestion(name, self.naming)}"
            )
        Names(self.rename, self.merged)  # refuses a circle
        for index, join in enumerate(self.joins):
            if set() < set(join.keys) & set(self.times) < set(self.times):
                raise ValueError(f"joins.{index} is joined on a part of the time; give it all of {self.times}, or none")
        return self
