"""The `inventory` section: the stock, and the terms on which it is ordered."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from lisa_dist.config.base import Settings
from lisa_dist.config.sources import Source

FIGURES = (
    "lead_time", "holding_cost", "shortage_cost", "service_level", "review_period", "min_quantity", "pack_size",
    "transfer_time", "max_cover",
)  # fmt: skip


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
_Place = Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]
_Named = Discriminator(lambda value: "<column>" if isinstance(value, str) else "<mapping>")
_Places = Annotated[_Column | Annotated[dict[_Place, _Place], Field(min_length=1), Tag("<mapping>")], _Named]
Suppliers = Annotated[_Column | Annotated[dict[str, _Places], Tag("<mapping>")], _Named]


class Inventory(Settings):
    """Each figure is a number, or the name of a column that has one for each shelf."""

    stock: Source | None = None
    receipts: Source | None = None
    keys: list[str] | None = None
    supplied_by: Suppliers | None = None
    absent: Literal["skip", "zero"] = "skip"
    lead_time: LeadTime
    transfer_time: Amount | None = None
    holding_cost: Positive | None = None
    shortage_cost: Positive | None = None
    service_level: Share | None = None
    unmet: Literal["lost", "backordered"] = "lost"
    review_period: Periods = 1
    min_quantity: Amount = 0.0
    pack_size: Positive | None = None
    max_cover: Positive | None = None

    @property
    def suppliers(self) -> dict[str, str] | str | None:
        """Each place's, or the column that has it."""
        return next(iter(self.supplied_by.values())) if isinstance(self.supplied_by, dict) else self.supplied_by

    @property
    def lines(self) -> OrderLines | None:
        return self.lead_time if isinstance(self.lead_time, OrderLines) else None

    @property
    def number_columns(self) -> list[str]:
        return list(dict.fromkeys(value for name in FIGURES if isinstance(value := getattr(self, name), str)))

    @property
    def label_columns(self) -> list[str]:
        column = [self.suppliers] if isinstance(self.suppliers, str) else []
        return list(dict.fromkeys([*(self.lines.by if self.lines else []), *column]))

    @property
    def sources(self) -> dict[str, Source]:
        """By the setting that names each."""
        named = {"stock": self.stock, "receipts": self.receipts, "lead_time": self.lines}
        return {f"inventory.{name}": source for name, source in named.items() if source}

    @field_validator("lead_time")
    @classmethod
    def _whole_distribution(cls, given: object) -> object:
        if isinstance(given, dict) and abs(sum(given.values()) - 1) > 0.015:
            raise ValueError("the shares must add up to 1, as in {2: 0.8, 3: 0.2}")
        return given

    @field_validator("supplied_by")
    @classmethod
    def _two_levels(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        if len(given) != 1:
            raise ValueError("name one key, as in {warehouse: {North: Central}}")
        (places,) = given.values()
        for place in places if isinstance(places, dict) else []:
            chain = [place]
            while chain[-1] in places and len(set(chain)) == len(chain):
                chain.append(places[chain[-1]])
            text = " from ".join(map(repr, chain))
            if len(set(chain)) < len(chain):
                raise ValueError(f"it goes in a circle, {text}; leave out the one that buys outside")
            if len(chain) > 2:
                raise ValueError(f"a network has two levels, and this has {text}; let {place!r} order from the top")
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
        if self.transfer_time is not None and not self.supplied_by:
            raise ValueError("`transfer_time` is for shelves that `supplied_by` names; add that, or remove it")
        return self
