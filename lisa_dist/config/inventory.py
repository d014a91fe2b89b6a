"""The `inventory` section: the stock, and the terms on which it is ordered."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from lisa_dist.config.base import Settings
from lisa_dist.config.sources import Source

FIGURES = ("lead_time", "holding_cost", "shortage_cost", "service_level", "review_period", "min_quantity", "pack_size")


class OrderLines(Source):
    """Past purchase orders, from which lead times are measured for the items that agree in the columns `by`."""

    order_date: str
    delivered_date: str
    by: list[str] = []


def _form(value: Any) -> str:
    if isinstance(value, OrderLines) or (isinstance(value, dict) and {"path", "table"} & set(value)):
        return "<lines>"
    return "<shares>" if isinstance(value, dict) else _figure_form(value)


def _figure_form(value: Any) -> str:
    return "<column>" if isinstance(value, str) else "<number>"


_Column = Annotated[str, Field(min_length=1), Tag("<column>")]
_Number, _Either = Tag("<number>"), Discriminator(_figure_form)
Positive = Annotated[Annotated[float, Field(gt=0), _Number] | _Column, _Either]
Amount = Annotated[Annotated[float, Field(ge=0), _Number] | _Column, _Either]
Share = Annotated[Annotated[float, Field(gt=0, lt=1), _Number] | _Column, _Either]
Periods = Annotated[Annotated[int, Field(ge=1), _Number] | _Column, _Either]
LeadTime = Annotated[
    Annotated[float, Field(ge=0), _Number]
    | _Column
    | Annotated[dict[Annotated[int, Field(ge=0)], Annotated[float, Field(gt=0)]], Tag("<shares>")]
    | Annotated[OrderLines, Tag("<lines>")],
    Discriminator(_form),
]


class Inventory(Settings):
    """Each figure is a number, or the name of a column that has one for each item."""

    stock: Source | None = None
    receipts: Source | None = None
    absent: Literal["skip", "zero"] = "skip"
    lead_time: LeadTime
    holding_cost: Positive | None = None
    shortage_cost: Positive | None = None
    service_level: Share | None = None
    unmet: Literal["lost", "backordered"] = "lost"
    review_period: Periods = 1
    min_quantity: Amount = 0.0
    pack_size: Positive | None = None

    @property
    def lines(self) -> OrderLines | None:
        return self.lead_time if isinstance(self.lead_time, OrderLines) else None

    @property
    def number_columns(self) -> list[str]:
        return list(dict.fromkeys(value for name in FIGURES if isinstance(value := getattr(self, name), str)))

    @property
    def label_columns(self) -> list[str]:
        return self.lines.by if self.lines else []

    @property
    def sources(self) -> dict[str, Source]:
        """By the setting that names each."""
        named = {"stock": self.stock, "receipts": self.receipts, "lead_time": self.lines}
        return {f"inventory.{name}": source for name, source in named.items() if source}

    @property
    def least_horizon(self) -> float:
        """As far as the settings alone tell."""
        given = self.lead_time
        longest = max(given) if isinstance(given, dict) else given if isinstance(given, float) else 0
        return longest + (1 if isinstance(self.review_period, str) else self.review_period)

    @field_validator("lead_time")
    @classmethod
    def _whole_distribution(cls, given: object) -> object:
        if isinstance(given, dict) and abs(sum(given.values()) - 1) > 0.015:
            raise ValueError("the shares must add up to 1, as in {2: 0.8, 3: 0.2}")
        return given

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        costs = [self.holding_cost, self.shortage_cost]
        if self.service_level is None and None in costs:
            raise ValueError("give both `holding_cost` and `shortage_cost`, or `service_level` in their place")
        if self.service_level is not None and costs != [None, None]:
            raise ValueError("`service_level` takes the place of both costs; remove it, or them")
        if self.receipts and not self.stock:
            raise ValueError("`receipts` need `stock` beside them")
        return self
