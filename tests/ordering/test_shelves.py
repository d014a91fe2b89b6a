import numpy as np
import pyarrow as pa
import pytest

from lisa_dist import LisaError
from lisa_dist.data.shard import NEVER
from lisa_dist.lake.manifest import Findings, Manifest
from lisa_dist.lake.panel import Attributes
from lisa_dist.lake.schemas import STOCK
from lisa_dist.lake.stock import Reading
from lisa_dist.ordering.audit import audit
from lisa_dist.ordering.book import Book
from tests.support import settings

KEYS = ["article", "warehouse", "customer"]
TERMS = {"stock": {"path": "unused"}, "keys": KEYS[:2], "lead_time": 6, "holding_cost": 1, "shortage_cost": "margin"}
NETWORK = {"warehouse": {"North": "Hub", "South": "Hub"}}


def parts(stock=("North", "South", "Hub"), source=None, lead=(2, 2, 2), rename=None, **inventory):
    """One article. North has two customers, South has one, and the hub none. `source` is a column of the stock."""
    labels = dict(zip(KEYS, np.array([[*"aaa"], ["North", "South", "North"], [*"xxy"]], object), strict=True))
    items = Attributes(
        np.arange(3),
        np.full(3, "all", object),
        labels,
        {"margin": np.array([2.0, 8, 5]), "lead": np.array(lead)},
        np.full(3, NEVER),
    )
    rows = [
        {"series_id": index, "keys": ["a", place], "on_hand": 10 + index, "labels": [(source or {}).get(place)]}
        for index, place in enumerate(stock)
    ]
    config = settings(data__keys=KEYS, data__rename=rename or {}, inventory=TERMS | inventory)
    reading = Reading(has_stock=True, labels=["source"], numbers=[], descriptions=[])
    return config, items, pa.Table.from_pylist(rows, STOCK), reading


def audited(**given):
    config, items, stock, reading = parts(**given)
    manifest = Manifest.model_construct(first=0, findings=Findings.model_construct(whole_numbers=True))
    return audit(config, manifest, reading, [(items, stock)], None, 10)


@pytest.mark.parametrize(
    "given",
    [
        {"supplied_by": NETWORK},
        {"supplied_by": "source", "source": NETWORK["warehouse"]},
        {"supplied_by": {"warehouse": "source"}, "source": NETWORK["warehouse"]},
        {
            "supplied_by": {"warehouse": {"N": "Old", "South": "Hub "}},
            "rename": {"warehouse": {"N": "North", "Old": "Hub"}},
        },
    ],
)
def test_series_become_shelves_under_a_centre_that_sells_nothing(given):
    book = Book(*parts(**given, transfer_time=1), weights=np.array([2.0, 3, 1]))
    terms = book.terms(True, None)
    assert book.shelves.labels["warehouse"].tolist() == ["North", "South", "Hub"]
    assert book.supplier.tolist() == [2, 2, -1] and terms.usual_lead.tolist() == [1, 1, 6]
    assert terms.shortage.tolist() == pytest.approx([3, 8, 5.5])
    assert book.position(10, np.full(3, 9), np.full(3, 9)).on_hand.tolist() == [10, 11, 12]


def test_the_audit_knows_how_far_the_model_must_see():
    found = audited(supplied_by=NETWORK, lead_time=18, transfer_time=2)
    assert (found.ordered, found.steps, found.waits, found.notes) == (3, 18 + 2 + 1 + 4, {20: 3}, [])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"keys": ["article", "site"]}, "inventory.keys has 'site', which is not among data.keys"),
        ({"supplied_by": {"customer": {"x": "y"}}}, "must name one of the keys that stock is held by"),
        (
            {"supplied_by": {"warehouse": {"North": "South", "South": "North"}}},
            "circle, 'North' from 'South' from 'North'",
        ),
        ({"supplied_by": {"warehouse": {"Hub": "Hub"}}}, "circle"),
        ({"supplied_by": {"warehouse": {"North": "South", "South": "Hub"}}}, "two levels"),
        ({"supplied_by": "source", "source": {"North": "Hub", "Hub": "North"}}, "circle for article='a'"),
        ({"supplied_by": "source", "source": {"North": "Hub", "Hub": "Port"}}, "'Hub' supplies others and is itself"),
        ({"supplied_by": {"warehouse": {"North": "Hubb"}}}, "names the warehouse 'Hubb'.*'Hub'"),
        ({"transfer_time": 1}, "`transfer_time` is for shelves that `supplied_by` names"),
        ({"lead_time": "lead", "lead": (2, 2, 3)}, "1 shelf has series that differ in 'lead', such as .*'North'"),
    ],
)
def test_a_network_that_cannot_be_is_refused(given, message):
    with pytest.raises(LisaError, match=message):
        audited(**given)


def test_a_place_that_nothing_has_and_a_centre_without_stock_are_notes():
    (note,) = audited(supplied_by={"warehouse": {"West": "North"}}, stock=("North", "South")).notes
    assert "lists 'West', which no item has" in note
    found = audited(supplied_by={"warehouse": {"South": "North"}}, stock=("South",))
    assert found.ordered == 1 and "1 shelf has a supplier without a row" in found.notes[1]
