"""Spoils an extract as sources do. Rows have the keys, `period` and `quantity`, and the stock has `on_hand`."""

from collections.abc import Callable

import numpy as np
import pandas as pd

Tables = tuple[pd.DataFrame, pd.DataFrame]
TOUCHED = 0.1


def victims(rows: pd.DataFrame, keys: list[str], random: np.random.Generator) -> tuple[str, list[str]]:
    """Labels of one key, drawn until they hold a tenth of the last period's demand, and of the last twelve's."""
    key, last = keys[random.integers(len(keys))], rows["period"].max()
    sums = [rows[rows["period"] > last - back].groupby(key)["quantity"].sum() for back in (1, 12)]
    order = random.permutation(sums[1].index.to_numpy())
    held = np.min([own.reindex(order, fill_value=0).cumsum() / own.sum() for own in sums], axis=0)
    return key, list(order[: np.argmax(held >= TOUCHED) + 1])


def missing(rows: pd.DataFrame, stock: pd.DataFrame, key: str, labels: list[str]) -> Tables:
    return rows[~rows[key].isin(labels)], stock[~stock[key].isin(labels)]


def renamed(rows: pd.DataFrame, stock: pd.DataFrame, key: str, labels: list[str]) -> Tables:
    """From the last period on."""
    hit = rows[key].isin(labels) & (rows["period"] == rows["period"].max())
    held = stock.assign(**{key: stock[key].mask(stock[key].isin(labels), "new " + stock[key])})
    return rows.assign(**{key: rows[key].mask(hit, "new " + rows[key])}), held


def twice(rows: pd.DataFrame, stock: pd.DataFrame, key: str, labels: list[str]) -> Tables:
    return pd.concat([rows, rows[rows[key].isin(labels)]], ignore_index=True), stock


def last_twice(rows: pd.DataFrame, stock: pd.DataFrame, key: str, labels: list[str]) -> Tables:
    again = rows[rows[key].isin(labels) & (rows["period"] == rows["period"].max())]
    return pd.concat([rows, again], ignore_index=True), stock


def _scaled(factor: float, last_only: bool = False) -> Callable[..., Tables]:
    def spoil(rows: pd.DataFrame, stock: pd.DataFrame, key: str, labels: list[str]) -> Tables:
        hit = rows[key].isin(labels) & ((rows["period"] == rows["period"].max()) | (not last_only))
        return rows.assign(quantity=rows["quantity"] * np.where(hit, factor, 1)), stock

    return spoil


FAULTS = {
    "missing": missing,
    "renamed": renamed,
    "twice": twice,
    "last twice": last_twice,
    "packs": _scaled(1 / 12),
    "tenfold": _scaled(10),
}
SUMMED = {"last twice, then summed": _scaled(2, last_only=True)}  # no row shows it
