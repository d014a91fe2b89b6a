import numpy as np
import pytest

from lisa_dist import LisaError
from lisa_dist.data.demand import demand_of
from lisa_dist.launches.analogy import article_elsewhere
from tests.panel.orders import NAN, by_item

ORDERS = """article,customer group,date,quantity,division
mk1,shops,2024-01-01,10,tools
mk1,shops,2024-02-01,20,tools
mk1,shops,2024-03-01,1,tools
mk1,online,2024-01-01,2,tools
mk1,online,2024-02-01,4,tools
mk2,shops,2024-03-01,15,tools
mk2,shops,2024-04-01,30,tools
hose,shops,2024-04-01,6,garden
"""
LIFECYCLE = """article,start,end,like,share
mk1,,2024-02-29,,
mk2,2024-03-01,9999-12-31,mk1,0.5
mk3,2024-06-15,,mk2,2
idea,2024-06-01,,,
"""
TABLE = {"lifecycle": {"path": "life.csv"}}


def test_a_chain_of_successors_inherits_place_by_place(build):
    panel = build(ORDERS, {"life.csv": LIFECYCLE}, business_unit="division", **TABLE)
    shard, found = panel.read(), panel.manifest.findings
    assert by_item(shard, shard.unit)["mk3/online"] == "tools"
    expected = {
        "mk1/shops": [10, 20, NAN, NAN],
        "mk1/online": [2, 4, NAN, NAN],
        "mk2/shops": [5, 10, 15, 30],
        "mk2/online": [1, 2, NAN, NAN],
        "mk3/shops": [10, 20, 30, 60],
        "mk3/online": [2, 4, NAN, NAN],
        "hose/shops": [0, 0, 0, 6],
    }
    np.testing.assert_equal(by_item(shard, demand_of(shard).shard.target), expected)
    assert [by_item(shard, shard.lifecycle.handover)[item] > 1 for item in ("mk2/shops", "mk3/shops")] == [False, True]
    predecessors = by_item(shard, shard.lifecycle.predecessor)
    assert [predecessors[f"mk{number}/shops"] for number in (1, 2, 3)] == ["", "mk1", "mk2"]
    on_sale = by_item(shard, shard.on_sale(np.array([4, 5])))
    assert (on_sale["mk1/shops"], on_sale["mk2/shops"], on_sale["mk3/shops"]) == ([0, 0], [1, 1], [0, 1])
    np.testing.assert_equal(by_item(shard, article_elsewhere(shard))["mk2/online"], [NAN, NAN, 15, 30])
    assert by_item(shard, shard.target)["mk1/shops"] == [10, 20, 1, 0]  # what sold is still what is scored
    assert found.applied == [
        "lifecycle: 2 series start after the origin and 2 before; 4 take a predecessor's history; "
        "2 end before the horizon does"
    ]
    assert "1 series sold before their `start` or after" in found.notes[0] and "article='idea'" in found.notes[1]


def test_a_listed_item_inherits_from_one_that_is_not_listed_and_from_other_places(build):
    files = {
        "life.csv": "article,customer group,like\nnew,shops,mk1\nnew,export,mk1\n",
        "items.csv": "article,customer group\nnew,shops\nnew,export\n",
    }
    shard = build(ORDERS, files, items={"path": "items.csv"}, **TABLE).read()
    expected = {"new/shops": [10, 20, 1, NAN], "new/export": [6, 12, 0.5, NAN]}
    np.testing.assert_equal(by_item(shard, demand_of(shard).shard.target), expected)


def test_crossing_gives_an_announced_article_every_place(build):
    shard = build(ORDERS, {"life.csv": "article,start\nidea,2024-06-01\n"}, items="cross", **TABLE).read()
    awaited = by_item(shard, demand_of(shard).awaited)
    assert len(awaited) == 8 and {item for item in awaited if awaited[item]} == {"idea/shops", "idea/online"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "article,like\nmk1,mk3\nmk2,mk1\nmk3,mk2\nhose,hose\n",
            "2 cycles.*'hose' -> 'hose'; 'mk1' -> 'mk3' -> 'mk2' -> 'mk1'",
        ),
        ("article,like\nmk3,mk 2\n", "predecessor that no source has.*'mk 2' for article='mk3'"),
        ("article,start,end\nmk3,2024-05-01,2024-04-01\n", "article='mk3', end before they start"),
        ("article,Start date,like\nmk3,2024-05-01,mk2\n", "'Start date'. Rename it to 'start'"),
    ],
)
def test_a_lifecycle_that_cannot_be_right_is_refused_with_examples(build, table, message):
    with pytest.raises(LisaError, match=message):
        build(ORDERS, {"life.csv": table}, **TABLE)
