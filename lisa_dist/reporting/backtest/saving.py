"""What the model's orders save against the best of the rules, in cost and in stock."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import pandas as pd

from lisa_dist.ordering import worth
from lisa_dist.reporting.backtest.summary import Summary
from lisa_dist.reporting.words import Steps, amount

RULES = {"incumbent": "incumbent + safety stock", "cover": "periods of cover", "safety_stock": "average + safety stock"}


@dataclass(frozen=True)
class Saving:
    summary: Summary
    table: pd.DataFrame  # by policy: an average replay, with what the model `saves` and the `equal_stock`
    costs: pd.DataFrame  # (origin, policy)
    fill_rate: float | None  # of `equal_stock`

    @classmethod
    def of(cls, replays: pd.DataFrame, summary: Summary) -> Self:
        table, column = worth.as_asked(replays), stock_column(summary)
        rate, stocks = worth.at_equal_service(replays, summary.model, column) or (None, float("nan"))
        table = table.assign(saves=table["cost"] - table.loc[summary.model, "cost"], stock=table[column])
        return cls(summary, table.assign(equal_stock=stocks), worth.cost_by_origin(replays), rate)

    @property
    def costed(self) -> bool:
        return bool(self.table["cost"].notna().all())

    @property
    def measure(self) -> str:
        return stock_measure(self.summary)

    def name(self, policy: str) -> str:
        return RULES.get(policy, policy)

    @property
    def sentences(self) -> list[str]:
        return [*self._cost(), *self._stock()]

    def _cost(self) -> Iterator[str]:
        if not self.costed:
            return
        rule = (rules := self.table.drop(self.summary.model))["cost"].idxmin()
        saves, cost = rules.loc[rule, ["saves", "cost"]]
        span, rival = Steps(self.summary.manifest.calendar, 0).count(self.summary.horizon), self.name(rule)
        change = f"{amount(abs(saves))} {'more' if saves < 0 else 'less'}" + (
            f" ({abs(saves) / cost:.0%})" if cost else ""
        )
        yield f"Over {span}, its orders cost {change} than those of the cheapest rule ({rival})."
        by_origin = self.costs[rule] - self.costs[self.summary.model]
        if len(by_origin) > 1:
            low, high = amount(by_origin.min()), amount(by_origin.max())
            yield f"That is the mean of {len(by_origin)} replays, whose savings run from {low} to {high}."
        else:
            yield "That rests on one replay; more backtest.origins would show how much it varies."

    def _stock(self) -> Iterator[str]:
        stocks = self.table["equal_stock"].dropna()
        if self.summary.model not in stocks or len(stocks) < 2:
            yield "No rule comes to the same fill rate, so stock cannot be compared at equal service."
            return
        ours, rule = stocks[self.summary.model], stocks.drop(self.summary.model).idxmin()
        change = ours / stocks[rule] - 1 if stocks[rule] else 0
        than = (
            f"{abs(change):.0%} {'more' if change > 0 else 'less'} stock than"
            if round(change, 2)
            else "about as much stock as"
        )
        yield (
            f"For a fill rate of {self.fill_rate:.1%} it needs {than} the leanest rule ({self.name(rule)}): "
            f"{amount(ours)} against {amount(stocks[rule])}, {self.measure}."
        )


def stock_column(summary: Summary) -> str:
    return "mean_stock_value" if summary.manifest.data.price else "mean_stock"


def stock_measure(summary: Summary) -> str:
    return f"by {price}" if (price := summary.manifest.data.price) else "in units"
