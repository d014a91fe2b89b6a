import numpy as np
import pyarrow as pa
import pytest

from lisa_dist import LisaError
from lisa_dist.data.shard import NEVER
from lisa_dist.lake.manifest import Findings, Manifest, UnitInfo
from lisa_dist.lake.panel import Attributes
from lisa_dist.lake.schemas import STOCK
from lisa_dist.lake.stock import Reading
from lisa_dist.ordering.audit import audit
from tests.support import settings

COSTS = {"stock": {"path": "unused"}, "lead_time": 1, "holding_cost": 0.2, "shortage_cost": 1}
LINES = {"path": "unused", "order_date": "placed", "delivered_date": "came", "by": ["article"]}


def audited(rows=({}, {}), figure=(1, 1), end=(NEVER, NEVER), arrived=None, last_sale=NEVER, **inventory):
    """Two items, a and b, at period 10 of a horizon of 4. `figure` is a column of the panel."""
    items = Attributes(
        np.arange(2),
        np.array(["all", "all"], object),
        {"article": np.array(["a", "b"], object)},
        {"x": np.array(figure, float)},
        np.array(end),
        np.array(last_sale),
    )
    rows = [{"series_id": index, "keys": ["abc"[index]], "on_hand": 1} | row for index, row in enumerate(rows)]
    manifest = Manifest.model_construct(
        first=0,
        findings=Findings.model_construct(whole_numbers=True),
        units={"all": UnitInfo(series=2, recent_demand=[])},
    )
    reading, config = (
        Reading(has_stock=True, labels=[], numbers=[], descriptions=[]),
        settings(inventory=COSTS | inventory),
    )
    counts = np.array(arrived, float), np.zeros_like(arrived, float)
    found = audit(config, manifest, reading, [(items, pa.Table.from_pylist(rows, STOCK))], lambda groups: counts, 10)
    return found.ordered, found.notes


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"holding_cost": None}, "give both `holding_cost` and `shortage_cost`"),
        ({"service_level": 0.9}, "takes the place of both costs"),
        ({"holding_cost": 0}, "inventory.holding_cost: Input should be greater than 0"),
        ({"lead_time": 36}, "2 items have a lead time and review period of over 36 months"),
        ({"lead_time": {1: 0.9, 35: 0.1}, "review_period": 2}, "of over 36 months together"),
        ({"lead_time": {1: 0.5, 2: 0.2}}, "the shares must add up to 1"),
        (
            {"lead_time": "x", "figure": (1, 35.2)},
            "1 item has a lead time .* over 36 months together, such as article='b'",
        ),
        ({"lead_time": "x", "figure": (-1, -1)}, "2 items have a 'x' that is not 0 or more"),
        ({"review_period": "x", "figure": (1, 1.5)}, "not a whole number from 1, such as article='b'"),
        ({"shortage_cost": "x", "figure": (np.nan, 1)}, "no 'x' for inventory.shortage_cost, such as article='a'"),
        ({"shortage_cost": "y"}, "Neither inventory.stock nor the panel has a column 'y'"),
        ({"rows": [{}, {"due": [11], "quantities": [-2]}]}, "a negative quantity in inventory.receipts"),
        ({"rows": [{}, {}, {"series_id": 1, "keys": ["b"]}]}, "several rows in inventory.stock, such as article='b'"),
        ({"rows": [{"series_id": 7, "keys": ["A"]}]}, "It has article='A', and the panel has article='a'"),
        ({"lead_time": LINES, "arrived": [[0] * 40 + [5]] * 3}, "2 items have a lead time .* over 36 months"),
    ],
)
def test_what_no_order_could_rest_on_is_refused_with_an_example(given, message):
    with pytest.raises(LisaError, match=message):
        audited(**given)


@pytest.mark.parametrize(
    ("given", "ordered", "note"),
    [
        ({"rows": [{}]}, 1, "1 item has no row in inventory.stock, such as article='b'. They get no order"),
        ({"rows": [{}], "absent": "zero"}, 2, "such as article='b'. They count as having none"),
        ({"rows": [{}, {}, {}]}, 2, "not in the panel, such as article='c'"),
        ({"rows": [{"on_hand": -1}, {}]}, 2, "negative stock, such as article='a'. It counts as none"),
        ({"rows": [{"on_hand": -1}, {}], "unmet": "backordered"}, 2, "It counts as a backlog"),
        ({"end": (12, 11)}, 2, "1 item has an `end` before an order could arrive, such as article='b'"),
        ({"rows": [{"due": [17], "quantities": [1]}, {}]}, 2, "receipts due over a horizon after the next order"),
        (
            {"lead_time": LINES, "arrived": [[0, 9], [0, 9], [0, 0]]},
            2,
            "no order lines to go by, such as article='b'",
        ),
        ({"lead_time": LINES, "arrived": [[0, 9, 0, 0, 1]] * 3}, 2, "2 items have lead times that sometimes pass"),
    ],
)
def test_what_is_taken_for_granted_is_counted(given, ordered, note):
    assert audited() == (2, [])
    count, (said,) = audited(**given)
    assert count == ordered and note in said


@pytest.mark.parametrize("over", [{"end": (NEVER, 3)}, {"last_sale": (9, -5)}])
def test_an_item_that_ended_long_ago_is_no_warning_unless_goods_are_due_for_it(over):
    assert audited(**over) == (2, []) and audited([{}], **over) == (1, [])
    (said,) = audited([{}, {"due": [9], "quantities": [5]}], **over)[1]
    assert "receipts that were due by the origin, such as article='b'" in said
