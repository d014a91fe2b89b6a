import numpy as np
import pytest

from lisa_dist.sources.wide.sums import are_sums
from lisa_dist.sources.wide.totals import Label

LABELS = {"i": Label.ITEM, "m": Label.MAYBE, "t": Label.TOTAL}


@pytest.mark.parametrize(
    "sheet",
    [
        "m:1,2 i:4,1 i:2,2 M:7,5 i:5,1 M:5,1 T:12,6",  # an item that sounds like a total, in a group that has one
        "T:12,6 M:7,5 i:5,3 i:2,2 M:5,1 i:5,1",
        "M:7,5 i:5,3 i:2,2 M:5,1 i:5,1 T:12,6",
        "i:1,2 i:4,1 i:2,2 i:5,1 M:3,4 M:9,2 T:12,6",  # subtotals away from their groups
        "i:1,2 i:4,1 M:5,3 i:9,9 T:14,12",  # only one group has one
        "m:100,110 i:95,115",
        "i:1,0 m:1,0 i:7,7",
        "m:5,5 i:5,5 T:10,10",
        "i:4,5 i:5,5 m:5,5 i:5,5 T:20,20",
        "i:0,0 i:0,0 m:0,0",
        "m:3,4 i:2000,2000 i:3000,3000 M:5003,5004",
        "i:10,10 i:20,20 T:29,31",  # typed by hand
        "i:10,10 i:20,20 T:nan,nan",
        "i:10,10 i:20,20 t:1,2",
        "i:3,3 i:1,1 i:2,2 t:3,4",
    ],
)
def test_the_rows_in_capitals_are_sums(sheet):
    kinds, values = zip(*(row.split(":") for row in sheet.split()), strict=True)
    labels = np.array([LABELS[kind.lower()] for kind in kinds])
    found = are_sums(labels, np.array([row.split(",") for row in values], float))
    assert found.tolist() == [kind.isupper() for kind in kinds]
