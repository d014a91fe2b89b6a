"""An explanation in a few sentences. `lisa explain` prints them, and the forecast page shows the same."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from lisa_dist.data.shard import NEVER
from lisa_dist.explaining.breakdown import Column, columns_of
from lisa_dist.explaining.explanation import Explanation
from lisa_dist.explaining.life import Life
from lisa_dist.reporting.order_sentences import order_sentences
from lisa_dist.reporting.words import Steps, adds, amount, signed

NOTABLE, MARKED = 0.03, 0.1  # an effect that is named; a season or a trend that is
ADDING = {
    "steadiness": "The blend with the last forecast",
    "sold so far": "What has sold in the running period",
    "reconciliation": "Agreeing with the forecasts of totals",
    "open orders": "The order book",
    "remainder": "Rounding and all else",
}
Summary = dict[str, list[str]]
"""Sentences on the `forecast`, its `changes` and the `order`."""


def summaries(explanation: Explanation) -> list[Summary]:
    """One for each item."""
    steps, life = Steps(explanation.published.calendar, explanation.published.period), explanation.life()
    told, orders = Telling.of(explanation), dict(order_sentences(explanation.order, steps))
    return [
        {
            "forecast": [*(life_sentences(life, item, steps) if life else ()), *told.forecast(item)],
            "changes": [*told.change(item)],
            "order": orders.get(item, []),
        }
        for item in range(len(explanation.items))
    ]


def as_rows(told: list[Summary]) -> pd.DataFrame:
    rows = [(item, topic, text) for item, own in enumerate(told) for topic, texts in own.items() for text in texts]
    return pd.DataFrame(rows, columns=["item", "topic", "sentence"])


def life_sentences(life: Life, item: int, steps: Steps) -> Iterator[str]:
    start, end, predecessor = (part[item] for part in life)
    if start > -NEVER:
        yield f"It {'goes' if start > 0 else 'went'} on sale {steps.at(start)}."
    if predecessor:
        yield f"It is forecast from the history of {predecessor}."
    if end < NEVER:
        yield f"It {'is' if end > 0 else 'was'} last on sale {steps.at(end)}."


@dataclass(frozen=True)
class Telling:
    steps: Steps
    columns: dict[str, Column]
    changes: dict[str, Column]
    compared: np.ndarray  # (item,): how many periods the last vintage has too
    last: int  # its origin, as a step
    adjustments: Mapping[int, list[str]]

    @classmethod
    def of(cls, explanation: Explanation) -> "Telling":
        published, changes, adjustments = explanation.published, explanation.changes, defaultdict(list)
        steps, size = Steps(published.calendar, published.period), len(explanation.items)
        columns, moves = (
            columns_of(rows, size, explanation.forecast["step"].max()) for rows in (explanation.forecast, changes)
        )
        compared = np.bincount(changes.loc[changes["component"] == "last vintage", "item"].astype(int), minlength=size)
        last = published.calendar.index(datetime.fromisoformat(explanation.last_origin or published.origin))
        for item, text in adjustment_sentences(explanation.forecast, steps):
            adjustments[item].append(text)
        return cls(steps, columns, moves, compared, last - published.period, adjustments)

    def forecast(self, item: int) -> Iterator[str]:
        """Only periods on sale count, since a factor that meets no demand moves nothing."""
        total = sum(own.units[item].sum() for own in self.columns.values())
        first, life = next(iter(self.columns.values())), self.columns.get("lifecycle")
        on_sale = np.flatnonzero((first.units[item] > 0) & (life.factor[item] > 0 if life else True))
        if not len(on_sale) or (total <= 0 and item not in self.adjustments):
            yield "No demand is expected." if total <= 0 else "The model alone expects no demand."
        else:
            yield from self._factors(item, on_sale)
        for title, subject in ADDING.items():
            units = self.columns[title].units[item].sum() if title in self.columns else 0
            if total > 0 and abs(units) > NOTABLE * total * (3 if title == "remainder" else 1):
                yield f"{subject} {adds(units)} in all."
        yield from self.adjustments.get(item, ())

    def _factors(self, item: int, on_sale: np.ndarray) -> Iterator[str]:
        idle = []
        for title, column in self.columns.items():
            effect, detail = column.factor[item, on_sale] - 1, column.detail[item, on_sale]
            match column.component:
                case "level" | "model" | "statistical":
                    yield from self._level(column.component, column.units[item, on_sale], on_sale, detail[0])
                case "season" if effect.any():  # none at all comes from a model that cannot tell it
                    yield self._season(effect, on_sale)
                case "calendar":
                    for at in _extremes(effect):
                        why = f": {detail[at]}" * bool(detail[at])
                        yield f"The calendar {_moves(effect[at])} {self.steps.at(on_sale[at] + 1)}{why}."
                case "covariate" if (planned := np.array([", usually " in text for text in detail])).any():
                    texts = [*self._plan(title, effect[planned], on_sale[planned], detail[planned])]
                    idle += [title] * (not texts)
                    yield from texts
                case "siblings":
                    for at in _extremes(effect):
                        yield f"Its {title} {_moves(effect[at])} {self.steps.at(on_sale[at] + 1)}."
                case "lifecycle" if abs(effect[at := np.abs(effect).argmax()]) >= NOTABLE:
                    yield f"The {detail[at] or 'launch'} {_moves(effect[at])} {self.steps.at(on_sale[at] + 1)}."
        if idle:
            yield f"The model sees little effect of the unusual values that are planned for {', '.join(idle)}."

    def _level(self, component: str, units: np.ndarray, on_sale: np.ndarray, basis: str) -> Iterator[str]:
        each = f"per {self.steps.noun}"
        if component != "level":
            yield f"The model expects {amount(units.mean())} {each} on average, and does not tell the causes apart."
        elif abs(units[-1] / units[0] - 1) < MARKED or amount(units[0]) == amount(units[-1]):
            yield f"Its level is about {amount(units.mean())} {each} ({basis})."
        else:
            trend = f"{'rises' if units[-1] > units[0] else 'falls'} from {amount(units[0])} {each}"
            yield f"Its level {trend} to {amount(units[-1])} {self.steps.at(on_sale[-1] + 1)} ({basis})."

    def _season(self, effect: np.ndarray, on_sale: np.ndarray) -> str:
        ends = [f"{_moves(effect[at])} {self.steps.at(on_sale[at] + 1)}" for at in _extremes(effect, MARKED)]
        if not ends:
            return f"Over {self.steps.count(len(on_sale))}, the season moves it by less than {MARKED:.0%}."
        return f"At its strongest, the season {', and '.join(ends)}."

    def _plan(self, title: str, effect: np.ndarray, planned: np.ndarray, detail: np.ndarray) -> Iterator[str]:
        for at in _extremes(effect):
            value, _, usual = detail[at].rpartition(", usually ")
            alike = int((effect.round(2) * np.sign(effect[at]) >= NOTABLE).sum())
            among = f", the most of {self.steps.count(alike)} like it" * (alike > 1)
            when = self.steps.at(planned[at] + 1)
            yield f"The plan has {title} at {value} {when}, usually {usual}. That {_moves(effect[at])}{among}."

    def change(self, item: int) -> Iterator[str]:
        if not self.compared[item]:
            return
        moves = {title: column.units[item].sum() for title, column in self.changes.items()}
        was, change = moves.pop("last vintage"), sum(moves.values())
        shared = self.steps.count(self.compared[item])
        since = f"the forecast of {self.steps.label(self.last)}, over the {shared} in both"
        if abs(change) <= 0.005 * was or amount(was) == amount(was + change):
            yield f"It is level with {since}."
            return
        share = f" ({change / was:+,.0%})" if was > 0 else ""
        yield f"Since {since}, it has gone from {amount(was)} to {amount(max(round(was + change, 9), 0))}{share}."
        largest = sorted(moves, key=lambda title: -abs(moves[title]))[:3]
        causes = [f"{title} {signed(moves[title])}" for title in largest if abs(moves[title]) >= MARKED * abs(change)]
        if causes and "statistical" not in largest[:1]:
            yield f"The main causes: {', '.join(causes)}."

    def cause(self, item: int) -> str:
        """The title of what accounts for most of the change, or nothing if that cannot be told."""
        moves = {title: own.units[item].sum() for title, own in self.changes.items() if title != "last vintage"}
        change = sum(moves.values())
        title = max(moves, key=lambda title: moves[title] * change, default="")
        most = title not in ("", "statistical", "model", "remainder") and 2 * moves[title] * change > change**2
        return title if most else ""


def adjustment_sentences(rows: pd.DataFrame, steps: Steps) -> Iterator[tuple[int, str]]:
    """With its item's number, for each adjustment."""
    found = defaultdict(list)
    for row in rows[rows["component"] == "adjustment"].to_dict("records"):
        found[row["item"], row["name"]].append(row)
    for (item, _), own in found.items():
        first, units = own[0], sum(row["units"] for row in own)
        what = "An adjustment" + f" by {first['author']}" * bool(first["author"]) + f" ({first['detail']})"
        effect = f"{adds(units)} in all, for {steps.ranges([row['step'] for row in own])}"
        yield item, f"{what} {effect}." + f" Reason: {first['reason']}" * bool(first["reason"])


def _extremes(effect: np.ndarray, least: float = NOTABLE) -> list[int]:
    """Where it adds most and where it takes off most, if that is worth saying."""
    high, low = int(effect.argmax()), int(effect.argmin())
    return [high] * bool(effect[high].round(2) >= least) + [low] * bool(effect[low].round(2) <= -least)


def _moves(effect: float) -> str:
    return adds(effect, "{:,.0%}".format)
