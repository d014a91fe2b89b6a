import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page. The test fails if that makes an error, a dialog or an image, or asks for anything but a file."""
    page, troubles = browser.new_page(offline=True, has_touch=True), []
    for event in ("pageerror", "dialog", "console"):
        page.on(event, lambda trouble: troubles.append(trouble))
    page.on("request", lambda request: request.url.startswith(("file:", "blob:")) or troubles.append(request))

    def visit(path, address="", width=1200):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto("about:blank")
        page.goto(Path(path).as_uri() + address)
        page.wait_for_selector("#status", state="detached")
        return page

    yield visit
    assert not troubles and not page.locator("img").count()
    page.close()
