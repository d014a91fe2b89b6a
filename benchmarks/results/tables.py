"""The figures as Markdown tables, each written under its mark in the page."""

import re
from collections.abc import Iterator
from pathlib import Path

PEERED = ["m5_monthly", "carparts", "stallion", "m5_daily"]
Rows = Iterator[list[object]]


def eighteen_months(figures: dict) -> Rows:
    both = [figures["m5_monthly_far"][name] for name in ("default", "reconciled")]
    yield ["", "Default", "Reconciled with store x department"]
    yield ["`wspl_m5`", *(f"{one['wspl_m5']:.4f}" for one in both)]
    for title, name, form in (
        ("`coverage_miss`", "miss", ".3f"),
        ("Actuals at or below p70", "at or below p70", ".0%"),
        ("at or below p95", "at or below p95", ".0%"),
        ("The mean's bias", "bias", "+.1%"),
    ):
        yield [f"{title}, steps 1-6 / 7-12 / 13-18", *(_thirds(one["thirds"], name, form) for one in both)]
    yield ["Twelve-month totals over their p95", *(f"{one['over p95']:.1%}" for one in both)]
    yield ["the same, of the slowest third", *(f"{one['slow over p95']:.1%}" for one in both)]
    yield ["Store x department totals: `crps`", *(f"{one['totals crps']:.4f}" for one in both)]
    yield ["inside the 80% interval", *(f"{one['totals covered']:.0%}" for one in both)]


def totals(figures: dict) -> Rows:
    yield ["Totals", "`crps`", "`empirical`'s", "Inside the 80% interval"]
    for title, name, total in (
        ("m5_monthly, store x department", "m5_monthly", "rollup store_id x dept_id"),
        ("m5_monthly, each item's three months", "m5_monthly", "lead_time"),
        ("orange_juice, store", "orange_juice", "rollup store"),
    ):
        crps, inside = (figures[name][f"{total} {metric}"] for metric in ("crps", "coverage_80"))
        yield [title, f"{crps['auto']:.4f}", f"{crps['empirical']:.4f}", f"{inside['auto']:.0%}"]


def peered(figures: dict) -> Rows:
    yield ["Ours", *PEERED]
    for model in ("auto", "empirical"):
        yield [f"`{model}`", *(f"{figures[name]['wspl_m5'][model]:.4f}" for name in PEERED)]


def published(figures: dict) -> Rows:
    yield ["Benchmark", "`auto`", "Best published", "AutoETS, as published"]
    yield ["M3 monthly, MASE", f"{figures['m3_monthly']['mase']:.4f}", "0.8286 (TimeCopilot)", 0.8634]
    yield ["Rossmann, scaled quantile loss", f"{figures['rossmann_weekly']['loss']:.4f}", "0.2538 (TabPFN-TS)", 0.5175]


def _thirds(thirds: list[dict], name: str, form: str) -> str:
    return " / ".join(format(third[name], form) for third in thirds)


def markdown(rows: list[list[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |\n" for row in rows]
    return "".join([lines[0], "|---" * len(rows[0]) + "|\n", *lines[1:]])


def write_table(page: Path, mark: str, rows: list[list[object]]) -> None:
    page.write_text(re.sub(rf"(<!-- {mark} -->\n\n)(\|.*\n)*\n*", rf"\g<1>{markdown(rows)}\n", page.read_text()))


def write_tables(page: Path, figures: dict) -> None:
    for table in (eighteen_months, totals, peered, published):
        try:
            write_table(page, table.__name__, list(table(figures)))
        except KeyError as missing:
            print(f"The table {table.__name__} stays as it is, for want of {missing}.")
