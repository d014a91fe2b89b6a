"""What a planner reads on a page."""

import base64
import json
import re
import zlib
from pathlib import Path
from urllib.parse import urlencode

import pandas as pd

EVIL = "</script><img src=x onerror=alert(1)><!--"


def address(view, **labels):
    return f"#{view}?{urlencode(labels)}"


def table(page, name):
    """Its visible rows as texts, by the first column."""
    cells = page.locator(f'table[aria-label="{name}"] tr').evaluate_all(
        "rows => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    )
    return pd.DataFrame(cells[1:], columns=cells[0]).set_index(cells[0][0])


def numbers(texts):
    return [float(re.sub("[,%]", "", text)) for text in texts]


def downloaded(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button, exact=True).click()
    return Path(download.value.path())


def content_of(path):
    """Without a browser, and so without its matrices."""
    text = re.search(r'id="content">([^<]*)<', Path(path).read_text(encoding="utf-8"))[1]
    raw = zlib.decompress(base64.b64decode(text))
    return json.loads(raw[4 : 4 + int.from_bytes(raw[:4], "little")])
