"""One clean table, and ways to save it differently."""

from datetime import datetime
from pathlib import Path

import pytest

from lisa_dist.config.sources import Source
from lisa_dist.sources import Shape, open_source

SHARED = Path(__file__).parents[3] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="the public data sets are not in ../shared/data")

HEADER = ["article", "region", "date", "quantity"]
KINDS = {"article": "text", "region": "text", "date": "time", "quantity": "number"}
CLEAN = [
    ("0042", "Köln", datetime(2024, 1, 31), 1250.5),
    ("42", "NA", datetime(2024, 2, 15), 3.0),
    ("A, 7", "Côte d'Ivoire €", datetime(2024, 3, 1), -12.25),
    ('Saw 12"', "Köln", datetime(2023, 12, 5), None),
]


def csv_text(rows=CLEAN, delimiter=",", end="\n", header=HEADER, date="{:%Y-%m-%d}".format, number=str):
    def quoted(cell):
        return '"' + cell.replace('"', '""') + '"' if set(cell) & {delimiter, '"', "\n"} else cell

    body = [[*keys, date(day), "" if amount is None else number(amount)] for *keys, day, amount in rows]
    return "".join(delimiter.join(map(quoted, cells)) + end for cells in [header, *body])


def sap_number(amount):
    return f"{abs(amount):,.2f}".translate(str.maketrans(",.", ".,")) + ("-" if amount < 0 else "")


def opened(spark, path, **settings):
    return open_source(spark, Source(path=str(path), **settings), "data.demand", Shape(time=["date"], value="quantity"))


def read(spark, path, share=0.0, **settings):
    return opened(spark, path, **settings).read(KINDS, ["article", "region", "date"], share)


def rows_of(frame):
    """Through Arrow, since `collect` would shift timestamps into the machine's zone."""
    rows = (row.values() for row in frame.toArrow().to_pylist())
    return in_order(tuple(v.replace(tzinfo=None) if isinstance(v, datetime) else v for v in row) for row in rows)


def in_order(rows):
    return sorted(rows, key=repr)
