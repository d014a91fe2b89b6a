"""A digest as one self-contained HTML page. Names reach its script as JSON, and the document only as text."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from lisa_dist.lake.schemas import ORDER_FIGURES, quantile_column
from lisa_dist.reporting.forecast import alerts, totals
from lisa_dist.reporting.forecast.digest import Digest, listed
from lisa_dist.reporting.forecast.drivers import sentence
from lisa_dist.reporting.forecast.vintage import Request
from lisa_dist.reporting.templating import environment, source_of
from lisa_dist.reporting.value_added import Section
from lisa_dist.reporting.words import amount, period_label, period_name

MOST_BYTES, MOST_ITEMS, MOST_UNITS = 8_000_000, 4_000, 24  # the bytes are those of the items alone
BYTES_PER_NUMBER = 3


@dataclass(frozen=True)
class About:
    """What is known of the vintage without reading its rows."""

    models: Sequence[str]
    previous: int | None  # its origin
    has_orders: bool
    exact_bands: Mapping[str, np.ndarray]  # by business unit, (step, level)
    selection: str
    comparisons: Sequence[Section] = ()  # of past vintages


def most_items(past: int, steps: int) -> int:
    """No fewer than would fit."""
    return max(1, min(MOST_ITEMS, MOST_BYTES // (BYTES_PER_NUMBER * (past + 6 * steps))))


def render(digest: Digest, request: Request, about: About) -> str:
    manifest, items = request.panel.manifest, digest.items
    calendar, known = manifest.calendar, manifest.data.covariates.known

    def step(index: int) -> str:
        return period_label(calendar, request.origin + 1 + index)

    labels = {index: step(index) for index in range(-request.past, request.steps)}
    plain = {
        name: part.tolist() for name, part in items.items() if part.ndim == 1 or name in ("keys", "missed", "orders")
    }
    rows = [dict(zip(plain, values, strict=True)) for values in zip(*plain.values(), strict=True)]
    series = {name: _significant(items[name]) for name in ("history", "forecast", "previous")}
    held, size = [], 0
    for index, row in enumerate(rows):
        own = _curves(*(part[index] for part in series.values())) | {
            "keys": row["keys"],
            "unit": row["unit"],
            "value": float(f"{row['value']:.4g}"),
            "why": sentence(row, calendar, known, labels.__getitem__),
            "marked": {int(at): known[items["marked"][index, at] - 1] for at in items["marked"][index].nonzero()[0]},
            "unknown": items["unknown"][index].nonzero()[0].tolist(),
            "order": _order(row["orders"], _shelf(row["keys"], request)),
        }
        if (size := size + len(text := _json(own))) > MOST_BYTES:
            break
        held.append(text)

    def entries(kind: str) -> list[dict[str, Any]]:
        periods = f"{period_name(calendar)}s"
        return [
            {"index": index, "keys": rows[index]["keys"], "value": amount(rows[index][kind])}
            | {"reason": alerts.reason(kind, rows[index], periods, step, _shelf(rows[index]["keys"], request))}
            for index in listed(items, kind)
            if index < len(held)
        ]

    units = sorted(digest.totals, key=lambda unit: -digest.totals[unit]["value"])
    shown = [_total(unit, digest.totals[unit], request, about) for unit in units[:MOST_UNITS]]
    levels, script = [quantile_column(level) for level in request.levels], source_of("forecast.js")
    frame = {
        "period": period_name(calendar),
        "periods": list(labels.values()),
        "past": request.past,
        "levels": levels,
        "totals": shown,
    }
    return (
        environment()
        .get_template("forecast.html")
        .render(
            about=about,
            request=request,
            origin=step(-1),
            previous=None if about.previous is None else period_label(calendar, about.previous),
            period=period_name(calendar),
            priced=manifest.data.price is not None,
            alerts={kind: (title, digest.counts[kind], entries(kind)) for kind, title in alerts.TITLES.items()},
            series=sum(int(sums["items"]) for sums in digest.totals.values()),
            matching=digest.counts["matching"],
            held=len(held),
            units=shown,
            more_units=len(units) - len(shown),
            estimated=any(unit not in about.exact_bands for unit in units[:MOST_UNITS]),
            levels=levels,
            frame=_json(frame),
            items=Markup(",\n").join(held),
            script=Markup(script),
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )
    )


def _total(unit: str, sums: totals.Sums, request: Request, about: About) -> dict[str, Any]:
    band = about.exact_bands.get(unit)
    band = totals.band(sums, request.dependence, request.levels) if band is None else band
    parts = totals.known(sums["history"]), np.column_stack([sums["mean"], band]), totals.known(sums["previous"])
    summary = f"{int(sums['items']):,} items, {amount(sums['mean'].sum())} units over the horizon"
    return {"unit": unit, "summary": summary} | _curves(*map(_significant, parts))


def _curves(history: np.ndarray, forecast: np.ndarray, previous: np.ndarray) -> dict[str, Any]:
    return {"history": _listing(history), "forecast": [*map(_listing, forecast.T)], "previous": _listing(previous)}


def _shelf(labels: Sequence[str], request: Request) -> str:
    """Empty where each item has its own stock."""
    if request.stock_keys is None:
        return ""
    pairs = zip(request.panel.manifest.data.keys, labels, strict=True)
    return " · ".join(label for key, label in pairs if key in request.stock_keys) or "the items"


def _order(figures: Sequence[float], shelf: str) -> dict[str, str] | None:
    if np.isnan(figures[0]):
        return None
    order = dict(zip(ORDER_FIGURES, figures, strict=True))
    shown = {name: amount(value) for name, value in order.items()} | ({"shelf": shelf} if shelf else {})
    return shown | {"quantity": f"{order['quantity']:,.7g}", "stockout_risk": f"{order['stockout_risk']:.0%}"}


def _significant(values: np.ndarray) -> np.ndarray:
    """Three digits, or all of the whole part."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 10 ** (2 - np.floor(np.log10(np.abs(values, dtype=np.float64)))).clip(0, 15)
        return np.rint(values * scale) / scale


def _listing(values: np.ndarray) -> str:
    """Numbers between commas, with nothing for an unknown one."""
    text = json.dumps(values.tolist(), separators=(",", ":"))
    return f"{text[1:-1]},".replace(".0,", ",").replace("NaN", "")[:-1]


def _json(content: object) -> Markup:
    return htmlsafe_json_dumps(content, separators=(",", ":"))
