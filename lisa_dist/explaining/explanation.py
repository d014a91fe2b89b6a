"""All that can be told of some items of a vintage, as tidy frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

from lisa_dist.errors import LisaError
from lisa_dist.explaining.changes import changed
from lisa_dist.explaining.forecast import explained
from lisa_dist.explaining.life import Life, life_of
from lisa_dist.explaining.orders import explained_orders
from lisa_dist.explaining.published import Published, ids_of
from lisa_dist.explaining.source import Source
from lisa_dist.lake.schemas import beside_keys, key_columns


@dataclass(frozen=True)
class Explanation:
    """In each frame, `item` is a position in `items`."""

    published: Published
    items: np.ndarray
    forecast: pd.DataFrame
    changes: pd.DataFrame
    order: pd.DataFrame
    stock_keys: list[str]
    last_origin: str | None
    notes: list[str]  # what cannot be told, and why
    source: Source | None  # unless its model or panel is gone

    def life(self) -> Life | None:
        if self.source is None:
            return None
        shard, rows = self.source.shard_with(self.items)
        return life_of(shard.take(rows))

    def frames(self) -> dict[str, pd.DataFrame]:
        """With keys and periods."""
        frames = {"forecast": self.forecast, "changes": self.changes, "order": self.order}
        return {name: with_keys(rows, self.published, self.items) for name, rows in frames.items()}


def explain_items(published: Published, items: np.ndarray, with_orders: bool = True) -> Explanation:
    """For as many distinct items as make a part of the panel."""
    notes, source = list[str](), None

    def told(vintage: Published, own: np.ndarray) -> pd.DataFrame:
        """Both vintages' covariates are measured against the same year, so that only their plans differ."""
        nonlocal source
        try:
            found = Source.of(vintage)
            rows = explained(vintage, found, own, published.period)
        except LisaError as error:
            notes.append(f"The statistical forecast of {vintage.origin} can only be given whole. {error}")
            return explained(vintage, None, own)
        if vintage is published:
            notes.extend(_limits(source := found))
        return rows

    forecast, before, earlier = told(published, items), published.before(), []
    for last in before:
        own, places = as_they_were(last, published, items)
        if len(own):
            rows = told(last, own)
            earlier.append(rows.assign(item=places[rows["item"]], step=rows["step"] + last.period - published.period))
    changes = changed(pd.concat(earlier) if earlier else forecast[:0], forecast)
    last_origin = before[0].origin if before else None
    order, stock_keys = explained_orders(published, items) if with_orders else (pd.DataFrame(), [])
    return Explanation(published, items, forecast, changes, order, stock_keys, last_origin, notes, source)


def as_they_were(last: Published, published: Published, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last vintage's keys for the items, and the position in `items` of what each has become."""
    exact, renamed = (dict(zip(ids_of(own), count())) for own in (items, published.today(items)))
    own = np.concatenate([part[np.isin(ids_of(last.today(part)), list(renamed))] for part in last.items()])
    pairs = zip(ids_of(own), ids_of(last.today(own)), strict=True)
    return own, np.array([exact.get(then, renamed[today]) for then, today in pairs], int)


def _limits(source: Source) -> Iterator[str]:
    card = source.model.card
    if card.encoder.responses is None:
        yield (
            f"This {card.settings.kind} model keeps no effects apart, so `model` holds its level, its season and "
            "whatever it made of the calendar and the covariates. A newly trained `auto` tells them apart for demand."
        )
    elif card.calibrated:
        yield "This model is of an old format that cannot look further ahead, so `level` holds its season too."
    if not source.settings:
        yield "The record of the run that published it is gone, so any reconciliation is part of the remainder."


def with_keys(rows: pd.DataFrame, published: Published, items: np.ndarray) -> pd.DataFrame:
    """In place of `item`, for one business unit. One of our columns gives way to a key of its name."""
    keys, item = key_columns(published.data.keys), rows["item"].to_numpy(int)
    first: dict[str, object] = {"business_unit": published.units[0], "origin": published.origin}
    first |= dict(zip(keys, items[item].T, strict=True))
    if "step" in rows:
        starts = pd.DatetimeIndex(published.calendar.starts(published.period + rows["step"])).as_unit("ns")
        first["period"] = starts.tz_localize("UTC") if published.data.freq == "hour" else starts
    rest = rows.drop(columns="item").rename(columns=lambda name: beside_keys(name, keys)).reset_index(drop=True)
    return pd.concat([pd.DataFrame(first, rest.index), rest], axis=1)
