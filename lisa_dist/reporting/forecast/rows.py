"""The page's items, shelves and cases, as its scripts read them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lisa_dist.arrays import padded
from lisa_dist.explaining.life import Life
from lisa_dist.reporting.forecast import cases
from lisa_dist.reporting.forecast.details import Details
from lisa_dist.reporting.forecast.ranking import Rows, taken
from lisa_dist.reporting.forecast.request import Request
from lisa_dist.reporting.forecast.shelves import Shelves
from lisa_dist.reporting.packing import Lazy, significant
from lisa_dist.reporting.sentences import life_sentences

LISTED = ["quantity", "on_hand", "on_order", "reorder_point", "stockout_risk"]  # of a shelf's figures
Content = dict[str, Any]
Case = tuple[str, int, float, str]  # its kind, the row of its item or shelf, what is at stake, and why


def rows_of(request: Request, ranked: Rows, explained: Sequence[Details], found: Shelves, share: float) -> Content:
    """Of that share of the items, with their shelves."""
    items, every = taken(ranked, slice(max(1, int(share * len(ranked["id"]))))), found.rows
    details = _details(explained, len(items["id"]), request.steps)
    listed = [*_cases(items, cases.OF_ITEMS, request, details.pop("causes"))]
    content: Content = {"items": _items(items, request), "details": details, "shelves": None}
    if found.schedules:
        own, spare = request.shelf_ids(items["labels"]), np.flatnonzero(every["match"] == 0)
        kept = np.union1d(np.flatnonzero(np.isin(every["id"], own)), spare[: int(share * len(spare))])
        kept = kept[~pd.Index(every["id"][kept]).duplicated()]  # shelves may have been merged since
        shelves, (rows, schedules) = taken(every, kept), found.schedules
        planned = np.isin(rows, kept)
        content["items"]["shelf"] = pd.Index(shelves["id"]).get_indexer(pd.Index(own))
        content["shelves"] = _shelves(shelves, request) | {
            "scheduled": np.searchsorted(kept, rows[planned]),
            "schedule": list(schedules[planned].transpose(2, 0, 1)),
        }
        listed += _cases(shelves, cases.OF_SHELVES, request, {})
    return content | {"cases": sorted(listed, key=lambda case: -case[2])}


def _coded(labels: np.ndarray) -> list[Content]:
    return [dict(zip(("codes", "names"), pd.factorize(column, sort=True), strict=True)) for column in labels.T]


def _items(items: Rows, request: Request) -> Content:
    life, mean = Life(*(items[name] for name in Life._fields)), items["mean"]
    others = {name: items[name] for name in items if name == "statistical" or name.startswith("what-if ")}
    return {
        "labels": _coded(items["labels"]),
        "price": significant(items["price"], 6),
        "curves": {name: items[name] for name in ("history", "previous", "mean")},
        # Most items' are the mean itself, and take no room as unknown rows.
        "others": {name: np.where((own == mean).all(1, keepdims=True), np.nan, own) for name, own in others.items()},
        "band": list(items["band"].transpose(2, 0, 1)),
        **{name: items[name] for name in ("unknown", "marks", "inherited", "predecessor")},
        "life": [[*life_sentences(life, item, request.time)] for item in range(len(mean))],
    }


def _details(parts: Sequence[Details], items: int, steps: int) -> Content:
    parts = [part for part in parts if len(part.rows)]
    rows = np.concatenate([np.empty(0, int), *(part.rows for part in parts)])
    kept = np.flatnonzero(rows < items)

    def stacked(matrices: Sequence[np.ndarray | None]) -> np.ndarray:
        filled = (
            np.empty((len(part.rows), 0)) if own is None else own for part, own in zip(parts, matrices, strict=True)
        )
        return np.concatenate([padded(own, 0, steps, np.nan) for own in filled])[kept]

    told = [own | {"notes": part.notes} for part in parts for own in part.told]
    keys = dict.fromkeys(key for part in sorted(parts, key=lambda part: -len(part.factors)) for key in part.factors)
    return {
        "rows": rows[kept],
        "told": Lazy([told[row] for row in kept]),
        "causes": dict(zip(rows.tolist(), (own for part in parts for own in part.causes), strict=True)),
        "factors": [(*key, stacked([part.factors.get(key) for part in parts])) for key in keys],
        "levels": [stacked(own) for own in zip(*(part.levels for part in parts), strict=True)],
    }


def _shelves(shelves: Rows, request: Request) -> Content:
    figures = {name: significant(shelves[name], 7 if name == "quantity" else 3) for name in LISTED}
    steps = range(1, 1 + request.steps + shelves["arrival"].max(initial=0))
    return figures | {
        "labels": _coded(shelves["labels"]),
        "unit": _coded(shelves["unit"][:, None])[0],
        "price": significant(shelves["price"], 6),
        "arrivals": {step: request.time.label(step) for step in steps},
        **{name: shelves[name] for name in ("arrival", "supplied_by", "why")},
        "told": Lazy([*zip(shelves["sentences"], shelves["parts"], strict=True)]),
    }


def _cases(rows: Rows, kinds: Mapping[str, str], request: Request, causes: Mapping[int, str]) -> Iterator[Case]:
    stakes = {kind: significant(rows[kind] * rows["price"]).tolist() for kind in kinds}
    for kind, row, reason in cases.listed(rows, kinds, request.time):
        cause = f", mostly by {causes[row]}" if kind == "changed" and causes.get(row) else ""
        yield kind, row, stakes[kind][row], reason + cause
