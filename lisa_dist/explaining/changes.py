"""From the last vintage's mean to this one's, component by component, in the periods that both forecast."""

import pandas as pd

from lisa_dist.explaining.forecast import AFTERWARDS, CELL, COMPONENTS, FACTORS, KEY, TEXTS, in_order, rows_of


def changed(before: pd.DataFrame, now: pd.DataFrame) -> pd.DataFrame:
    """Both are `explained`, with the same numbers for items and steps. The units add up to the mean of `now`."""
    shared = now[CELL].drop_duplicates().merge(before[CELL].drop_duplicates())
    before, now = (rows.merge(shared) for rows in (before, now))
    last = rows_of(("last vintage", ""), before.groupby(CELL)["units"].sum())
    before, now = _comparable(before, now)
    rows = pd.concat([now, before])[[*CELL, *KEY]].drop_duplicates()
    rows = rows.sort_values(
        "component", key=lambda names: names.map(COMPONENTS.index), kind="stable", ignore_index=True
    )
    old, new = (rows.merge(own, "left") for own in (before, now))
    multiplies, cell = rows["component"].isin(FACTORS), [rows[name] for name in CELL]
    # The factors are replaced one after the other, so one that has stayed as it was accounts for nothing.
    was, is_now = (own["factor"].where(multiplies).fillna(1) for own in (old, new))
    earlier, later = (part.groupby(cell).shift(fill_value=1).groupby(cell).cumprod() for part in (is_now, was[::-1]))
    rows["units"] = (earlier * (is_now - was) * later).where(
        multiplies, new["units"].fillna(0) - old["units"].fillna(0)
    )
    rows[TEXTS] = new[TEXTS].fillna(old[TEXTS])
    rows["detail"] = [
        _in_words(*details) for details in zip(old["detail"].fillna(""), new["detail"].fillna(""), strict=True)
    ]
    return in_order(last, rows).drop(columns="factor")


def _comparable(before: pd.DataFrame, now: pd.DataFrame) -> list[pd.DataFrame]:
    """Each item as finely as the coarser of the two allows. Items that have been merged since have only their sum."""
    was, first = (rows.groupby("item")["component"].first() for rows in (before, now))
    merged = first.index.isin(before.loc[before.duplicated([*CELL, *KEY]), "item"])
    whole = (was == "statistical") | (first == "statistical") | merged

    def coarsened(rows: pd.DataFrame) -> pd.DataFrame:
        rows = _joined(rows, "model", rows["item"].isin(first.index[was != first]) & rows["component"].isin(FACTORS))
        rows = _joined(rows, "statistical", rows["item"].isin(first.index[whole]) & ~rows["component"].isin(AFTERWARDS))
        rows["units"] = rows.groupby([*CELL, *KEY])["units"].transform("sum")
        return rows.drop_duplicates([*CELL, *KEY])

    return [coarsened(rows) for rows in (before, now)]


def _joined(rows: pd.DataFrame, name: str, chosen: pd.Series) -> pd.DataFrame:
    units = rows[chosen].groupby(CELL)["units"].sum()
    return in_order(rows_of((name, ""), units, factor=units), rows[~chosen])


def _in_words(before: str, now: str) -> str:
    return now if before in ("", now) else f"{now}; before: {before}" if now else f"before: {before}"
