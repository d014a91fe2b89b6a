"""Measures a forecast page in Chromium, or takes the manual's pictures of the demo's pages.

python benchmarks/pages.py out/m5_monthly/reports/forecast.html
python benchmarks/pages.py lisa-demo/out/reports/forecast.html --pictures docs
"""

import argparse
import shutil
import time
from pathlib import Path
from urllib.parse import urlencode

import pandas as pd
from playwright.sync_api import Page, sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
TENDER = {"article": "Angle grinder 144", "warehouse": "Worms", "region": "North", "customer_group": "Dealers"}
# The width of each published band over quarters and years, and of the page's estimate of it.
WIDTHS = """() => page.groups.labels.flatMap((pairs) => (page.price ? ["units", "value"] : ["units"]).flatMap((of) => {
    const items = having(pairs), totals = ofGroup(pairs, items, of), width = ({ band }) => band.at(-1) - band[0];
    const spread = sharedSpread(items, (item) => (of === "value" ? page.items.price[item] : 1));
    const estimates = overSpans({ curves: totals.curves, spread, buckets: null });
    return overSpans(totals).flatMap((row, at) => (row.published ? width(estimates[at]) / width(row) : []));
}))"""


def seconds_to_open(page: Page, path: Path, address: str) -> float:
    """Until the view has been painted."""
    page.goto("about:blank")
    begun = time.perf_counter()
    page.goto(path.as_uri() + address)
    page.wait_for_selector("#status", state="detached")
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return time.perf_counter() - begun


def measure(page: Page, path: Path) -> None:
    views = ["#", "#totals", "#items", "#orders"]
    seconds = pd.DataFrame({view: [seconds_to_open(page, path, view) for _ in range(5)] for view in views})
    print(page.evaluate("`${itemCount()} of ${page.counts.items} items, ${page.details.rows.length} explained`"))
    print(f"{path.stat().st_size / 1e6:.1f} MB; seconds to open:\n{seconds.agg(['median', 'max']).round(2)}")
    whole = page.evaluate("itemCount() === page.counts.items")
    if whole and len(ratios := pd.Series(page.evaluate(WIDTHS), dtype=float)):
        print(
            f"estimated over published width, of {len(ratios)}:", ratios.quantile([0.05, 0.5, 0.95]).round(2).to_dict()
        )


def take_pictures(page: Page, path: Path, folder: Path) -> None:
    pictures = {
        "forecast": (path, "", 620),
        "item": (path, f"#item?{urlencode(TENDER)}", 1130),
        "report": (max(path.parent.glob("backtest-*.html")), "", 1400),
    }
    for name, (file, address, height) in pictures.items():
        page.set_viewport_size({"width": 1200, "height": height})
        seconds_to_open(page, file, address)
        page.screenshot(path=folder / f"{name}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("--pictures", type=Path)
    arguments = parser.parse_args()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        tab, file = browser.new_page(offline=True), arguments.page.resolve()
        take_pictures(tab, file, arguments.pictures) if arguments.pictures else measure(tab, file)
