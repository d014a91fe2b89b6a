"""The forecast page. Names reach its script as data, and the document only as text."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from lisa_dist.arrays import padded
from lisa_dist.copula.model import Copula
from lisa_dist.explaining.life import Life
from lisa_dist.explaining.published import ids_of
from lisa_dist.lake.schemas import ORDER_FIGURES, quantile_column
from lisa_dist.reporting import templating
from lisa_dist.reporting.forecast import cases, planners, totals
from lisa_dist.reporting.forecast.details import Details
from lisa_dist.reporting.forecast.digest import Digest
from lisa_dist.reporting.forecast.ranking import Rows, taken
from lisa_dist.reporting.forecast.request import Request
from lisa_dist.reporting.forecast.shelves import Shelves
from lisa_dist.reporting.packing import Lazy, packed, significant
from lisa_dist.reporting.sentences import life_sentences
from lisa_dist.reporting.value_added import Section

MOST_BYTES = 9_500_000  # of the content; the rest of the page has under 200,000
SCRIPTS = ["items", "sums", "curves", "cases", "drafts", "orders", "item", "totals", "overview", "router", "forecast"]
Content = dict[str, Any]


@dataclass(frozen=True)
class Gathered:
    request: Request
    digest: Digest
    details: Sequence[Details]  # whose `rows` are the digest's
    shelves: Shelves
    schedules: tuple[np.ndarray, np.ndarray]  # the shelves' rows that have one, and (shelf, step, figure)
    stored: totals.Stored
    adjustments: Sequence[Content]
    what_ifs: Sequence[Content]
    comparisons: Sequence[Section]  # of past vintages
    models: Sequence[str]
    dependence: Copula
    previous: int | None  # the last vintage's origin
    year_starts: int
    selection: str


def render(found: Gathered) -> str:
    """A page that is too large keeps fewer items."""
    request, frame, share = found.request, _frame(found), 1.0
    frame["groups"] = totals.groups(found.digest.sums, found.stored, frame["spans"], request)
    while (
        len(content := packed(frame | _rows(found, share))) > MOST_BYTES and share * len(found.digest.items["id"]) > 1
    ):
        share *= 0.95 * MOST_BYTES / len(content)
    return templating.page("forecast.html", SCRIPTS, found=found, request=request, frame=frame, content=content)


def _frame(found: Gathered) -> Content:
    request, data, time = found.request, found.request.data, found.request.time
    names, dependence = request.columns, found.dependence
    columns = [
        [data.business_unit if own == "business_unit" else own for own in factor.columns]
        for factor in dependence.factors
    ]
    return {
        "id": hashlib.sha256(f"{request.workspace} {request.origin}".encode()).hexdigest()[:16],
        "period": time.noun,
        "periods": [time.label(step) for step in range(1 - request.past, request.steps + 1)],
        "moments": [planners.moments(time.calendar, request.origin + step) for step in range(1, request.steps + 1)],
        "past": request.past,
        "previous": None if found.previous is None else time.label(found.previous - request.origin),
        "spans": totals.spans(request, found.year_starts),
        "levels": [*map(quantile_column, request.levels)],
        "band": [{"name": quantile_column(level), "z": NormalDist().inv_cdf(level)} for level in request.band],
        "columns": names,
        "titles": [(name, planners.title_of(name)) for name in names if data.keys or name != data.target],
        "keys": len(request.keys),
        "unit": data.business_unit,
        "price": data.price,
        "renamed": [(name, old, data.names.today(name, old)) for name, pairs in data.rename.items() for old in pairs],
        "covariates": data.covariates.known,
        "stockKeys": request.stock_keys,
        "dependence": dependence.model_dump(exclude={"factors"})
        | {
            "factors": [
                ([names.index(own) for own in of if own in names], factor.share)
                for of, factor in zip(columns, dependence.factors, strict=True)
            ]
        },
        "kinds": cases.OF_ITEMS | cases.OF_SHELVES,
        "counts": {**found.digest.counts, **found.shelves.counts},
        "selection": found.selection,
        "adjustments": found.adjustments,
        "whatIfs": found.what_ifs,
    }


def _rows(found: Gathered, share: float) -> Content:
    """Of that share of the items, with their shelves."""
    request, every = found.request, found.shelves.rows
    items = taken(found.digest.items, slice(max(1, int(share * len(found.digest.items["id"])))))
    details = _details(found.details, len(items["id"]), request.steps)
    listed = _cases(items, cases.OF_ITEMS, request, details.pop("causes"))
    content: Content = {"items": _items(items, request), "details": details, "shelves": None}
    if every:
        places = [request.data.keys.index(key) for key in request.stock_keys or ()]
        own, spare = ids_of(items["labels"][:, places]), np.flatnonzero(every["match"] == 0)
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
    figures = {name: significant(shelves[name], 7 if name == "quantity" else 3) for name in ORDER_FIGURES}
    return figures | {
        "labels": _coded(shelves["labels"]),
        "unit": _coded(shelves["unit"][:, None])[0],
        "price": significant(shelves["price"], 6),
        "arrivals": {
            step: request.time.label(step) for step in range(1, 1 + request.steps + shelves["arrival"].max(initial=0))
        },
        **{name: shelves[name] for name in ("arrival", "supplied_by", "why")},
        "told": Lazy([*zip(shelves["sentences"], shelves["parts"], strict=True)]),
    }


def _cases(rows: Rows, kinds: Mapping[str, str], request: Request, causes: Mapping[int, str]) -> list[tuple[Any, ...]]:
    stakes = {kind: significant(rows[kind] * rows["price"]).tolist() for kind in kinds}
    return [
        (
            kind,
            row,
            stakes[kind][row],
            reason + (f", mostly by {causes[row]}" if kind == "changed" and causes.get(row) else ""),
        )
        for kind, row, reason in cases.listed(rows, kinds, request.time)
    ]
