"""The forecast page. Names reach its script as data, and the document only as text."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

from lisa_dist.copula.model import Copula
from lisa_dist.data.shard import UNIT
from lisa_dist.lake.schemas import quantile_column
from lisa_dist.reporting import templating
from lisa_dist.reporting.forecast import cases, planners, totals
from lisa_dist.reporting.forecast.details import Details
from lisa_dist.reporting.forecast.digest import Digest
from lisa_dist.reporting.forecast.request import Request
from lisa_dist.reporting.forecast.rows import Content, rows_of
from lisa_dist.reporting.forecast.shelves import Shelves
from lisa_dist.reporting.packing import packed
from lisa_dist.reporting.value_added import Section
from lisa_dist.sources.adjustments import title_of

MOST_BYTES = 9_500_000  # of the content; the rest of the page has under 200,000
MOST_ADJUSTMENTS = 20_000
SCRIPTS = ["items", "sums", "curves", "cases", "drafts", "orders", "item", "totals", "overview", "router", "forecast"]


@dataclass(frozen=True)
class Gathered:
    request: Request
    digest: Digest
    details: Sequence[Details]  # whose `rows` are the digest's
    shelves: Shelves
    stored: totals.Stored
    adjustments: Sequence[Content]
    what_ifs: Sequence[Content]
    comparisons: Sequence[Section]  # of past vintages
    models: Sequence[str]
    dependence: Copula
    previous: int | None  # the last vintage's origin
    year_starts: int
    selection: str
    written: str  # when


def render(found: Gathered) -> str:
    """A page that is too large keeps fewer items."""
    request, frame, share = found.request, _frame(found), 1.0
    frame["groups"] = totals.groups(found.digest.sums, found.stored, frame["spans"], request)
    while True:
        content = packed(frame | rows_of(request, found.digest.items, found.details, found.shelves, share))
        if len(content) <= MOST_BYTES or share * len(found.digest.items["id"]) <= 1:
            return templating.page("forecast.html", SCRIPTS, found=found, request=request, frame=frame, content=content)
        share *= 0.95 * MOST_BYTES / len(content)


def _frame(found: Gathered) -> Content:
    request, data, time = found.request, found.request.data, found.request.time
    names = request.columns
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
        "titles": [(name, title_of(name)) for name in names if data.keys or name != data.target],
        "keys": len(request.keys),
        "unit": data.business_unit,
        "price": data.price,
        "renamed": [(name, old, data.names.today(name, old)) for name, pairs in data.rename.items() for old in pairs],
        "covariates": data.covariates.known,
        "stockKeys": request.stock_keys,
        "dependence": _dependence(found.dependence, request),
        "kinds": cases.OF_ITEMS | cases.OF_SHELVES,
        "counts": {**found.digest.counts, **found.shelves.counts},
        "selection": found.selection,
        "wholeUnits": not request.wanted,
        "origin": request.label,
        "adjustments": found.adjustments[:MOST_ADJUSTMENTS],
        "allAdjustments": len(found.adjustments),
        "whatIfs": found.what_ifs,
    }


def _dependence(copula: Copula, request: Request) -> Content:
    """Each factor's columns by their places on the page."""
    places = {name: place for place, name in enumerate(request.columns)}
    places |= {UNIT: places[unit]} if (unit := request.data.business_unit) else {}
    factors = [([places[name] for name in own.columns if name in places], own.share) for own in copula.factors]
    return copula.model_dump() | {"factors": factors}
