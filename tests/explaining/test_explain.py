"""The command, on the two vintages that version 0.2.0 published, and on tables written beside them."""

import io
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.commands.explain import elasticities, explain
from lisa_dist.config import load_config
from lisa_dist.console import Console
from lisa_dist.explaining.changes import changed
from lisa_dist.explaining.orders import _parts
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.publications import Publications, publication_note
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import FileWriter
from lisa_dist.periods import parse_moment
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.outputs import outputs_of
from tests.lake.test_released_workspace import RELEASED, copy_of_released, then

ORIGIN, CELL = "2024-06-01", ["article", "warehouse", "step"]


def explained(config, *items, as_of=None, overrides=None):
    printed = io.StringIO()
    run = Run(load_config(config, overrides), as_of and parse_moment(as_of), Console(printed))
    return explain(run, items) | {"printed": printed.getvalue()}


def by_component(rows):
    return rows.pivot_table("units", "step", "component", aggfunc="sum", fill_value=0)


def assert_adds_up(found, published):
    rows, mean = found["forecast"].groupby(CELL), published.set_index(CELL)["mean"]
    for total in (rows["units"].sum(), rows["factor"].prod(), found["changes"].groupby(CELL)["units"].sum()):
        np.testing.assert_allclose(total, mean[total.index], rtol=1e-12)


@pytest.fixture
def config(tmp_path):
    return copy_of_released(tmp_path)


def test_the_parts_make_the_published_mean_its_change_and_the_published_order_and_nothing_is_written(config):
    def files():
        return {path: path.stat().st_mtime_ns for path in config.parent.rglob("*")}

    before, found = files(), explained(config, "a0", "A3, TX")
    assert files() == before
    assert_adds_up(found, then("forecasts"))
    assert len(found["forecast"].groupby(CELL)) == 18 and len(found["changes"].groupby(CELL)) == 15
    last = lisa_dist.read(config, origin="2024-05-01").set_index([*CELL[:2], "period"])["mean"]
    told = found["changes"].query("component == 'last vintage'").set_index([*CELL[:2], "period"])["units"]
    np.testing.assert_allclose(told, last[told.index])
    # Not the order that a later run, which was killed, left in the table.
    orders = found["order"].groupby(CELL[:2])["units"].sum()
    np.testing.assert_allclose(orders, then("orders").set_index(CELL[:2])["quantity"][orders.index])
    assert "The order: 19" in found["printed"] and "at the start of Aug 2024" in found["printed"]
    assert "`level` holds its season too" in found["printed"]


def test_a_gap_is_reconciliation_only_where_the_run_reconciled(config):
    parts = by_component(explained(config, "A0, Ohio")["forecast"])
    assert parts["reconciliation"].abs().max() > 0.1 and parts["remainder"].abs().max() < 1e-3
    for record in (config.parent / "out" / "runs").iterdir():
        record.write_text(record.read_text().replace('"reconcile": true', '"reconcile": false'))
    unreconciled = by_component(explained(config, "A0, Ohio")["forecast"])
    assert "reconciliation" not in unreconciled
    np.testing.assert_allclose(unreconciled["remainder"], parts["reconciliation"], atol=1e-3)


@pytest.mark.parametrize("gone", ["models", "panel", "manifests"])
def test_without_model_or_panel_the_totals_are_still_told(config, gone):
    shutil.rmtree(config.parent / "out" / gone)
    found = explained(config, "A0, Ohio")
    assert_adds_up(found, then("forecasts"))
    assert set(found["changes"]["component"]) == {"last vintage", "statistical"}
    assert f"of {ORIGIN} can only be given whole" in found["printed"]


def test_an_earlier_vintage_is_found_under_todays_names():
    renamed = {"data.rename": {"warehouse": {"TX": "Dallas"}}}
    found = explained(RELEASED / "lisa.yaml", "A0 dallas", as_of="2024-05-20", overrides=renamed)
    assert_adds_up(found, lisa_dist.read(RELEASED / "out", origin="2024-05-01"))
    assert set(found["forecast"]["warehouse"]) == {"TX"} and found["changes"].empty
    assert "no earlier vintage" in found["printed"]


@pytest.mark.parametrize(
    ("item", "more", "message"),
    [
        ("Ohio", {}, "has 6 items that match 'Ohio'.*\n  --item 'A0, Ohio'\n  --item 'A1, Ohio'"),
        (" ", {}, "has 12 items"),
        ("A0 (Paris", {}, "No item of the vintage 2024-06-01"),
        ("A0", {"as_of": "2024-01-01"}, "The earliest are from 2024-05-01"),
        ("A0", {"overrides": {"data.keys": ["article"]}}, "other keys"),
    ],
)
def test_what_cannot_be_explained_is_refused_with_a_cure(item, more, message):
    with pytest.raises(LisaError, match=message):
        explained(RELEASED / "lisa.yaml", item, **more)


def test_a_model_without_prices_has_no_elasticities():
    with pytest.raises(LisaError, match=r"data\.covariates\.prices"):
        list(elasticities(Run(load_config(RELEASED / "lisa.yaml"))))


def test_open_orders_and_each_adjustment_come_after_the_statistical_forecast(config):
    """200 are booked for step 1. In step 2 a factor of 1.5 is followed by a deal of 1,000 at 30%."""
    outputs, where = outputs_of(load_config(config)), {"business_unit": "garden", "origin": ORIGIN}
    rows = lisa_dist.read(config, units=["garden"]).assign(period=lambda rows: rows["period"].dt.date)
    first, second = ((rows.article == "A0") & (rows.warehouse == "Ohio") & (rows.step == step) for step in (1, 2))
    one, two = rows["mean"][first].item(), rows["mean"][second].item()
    source = dict.fromkeys(outputs.adjustments.schema.names) | {"state": "applied", "labels": [("article", "A0")]}
    source |= dict.fromkeys(["from", "to"], rows["period"][second].item())
    campaign = source | {"id": "c", "factor": 1.5, "author": "Marketing", "reason": "Summer campaign"}
    deal = source | {"id": "d", "add": 1000.0, "probability": 0.3, "author": "Sales"}
    tables = {
        "statistical": rows.assign(booked=200.0 * first),
        "unadjusted": rows[second].assign(adjustments=[["c", "d"]], changes=[[two / 2, 300]]),
        "adjustments": pd.DataFrame([deal, campaign]),
        "forecasts": (final := rows.assign(mean=rows["mean"].mask(first, 200).mask(second, 1.5 * two + 300))),
    }
    note, versions = Publications(Place(str(config.parent / "out"))).note(ORIGIN, "garden"), {}
    for name, frame in tables.items():
        writer = FileWriter(table := getattr(outputs, name), "run", where)
        writer.write(pa.Table.from_pandas(frame[writer.schema.names], writer.schema))
        own = {key: note[key] for key in ("run", "model_id", "panel_version")}
        own |= publication_note(ORIGIN, ["garden"], False, versions)
        versions[name] = DeltaRs().replace(table, writer.close(), {key: [own] for key, own in where.items()}, own)

    found = explained(config, "A0")
    assert_adds_up(found, final)
    own = found["forecast"].query("component in ('open orders', 'adjustment')")
    assert own[["warehouse", "step", "name", "detail", "author", "reason"]].to_numpy().tolist() == [
        ["Ohio", 1, "", "200 booked", "", ""],
        ["Ohio", 2, "c", "factor 1.5", "Marketing", "Summer campaign"],
        ["Ohio", 2, "d", "add 1,000, 30% likely", "Sales", ""],
    ]
    np.testing.assert_allclose(own["units"], [200 - one, two / 2, 300])
    assert found["forecast"].query("component == 'remainder'")["units"].abs().max() < 1e-3
    np.testing.assert_allclose(found["changes"].query("component == 'adjustment'")["units"], [two / 2, 300])
    assert f"An adjustment by Marketing (factor 1.5) adds {two / 2:,.0f} in all, for Aug 2024." in found["printed"]


def cell(*rows):
    frame = pd.DataFrame(rows, columns=["component", "name", "units", "factor"])
    return frame.assign(item=0, step=1, detail="", author="", reason="")


PROMOTED = cell(("level", "", 100, 100), ("covariate", "promo", 100, 2), ("adjustment", "old", 30, 1.15))


@pytest.mark.parametrize(
    ("before", "expected"),
    [
        (PROMOTED, {"last vintage": 230, "level": 20, "promo": 0, "lifecycle": -110, "old": -30}),
        (cell(("model", "", 90, 90)), {"last vintage": 90, "model": 20}),
        (pd.concat([PROMOTED] * 2), {"last vintage": 460, "statistical": -290, "old": -60}),  # two items were merged
    ],
)
def test_a_change_goes_to_the_factor_that_changed_as_finely_as_both_vintages_allow(before, expected):
    now = cell(("level", "", 110, 110), ("covariate", "promo", 110, 2), ("lifecycle", "", -110, 0.5))
    rows = changed(before, now)
    assert {row.name or row.component: row.units for row in rows.itertuples()} == expected


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ({}, {"remainder": 1}),  # the manual's example
        ({"on_hand": 250, "quantity": 0, "requested": 0}, {"on hand": -250, "surplus": 51}),
        ({"expected_shortage": 29, "quantity": 20, "requested": 50}, {"lost sales": -29, "limit": -30}),
    ],
)
def test_an_order_is_the_gap_to_the_reorder_point_and_what_moved_it_from_there(figures, expected):
    order = {"reorder_point": 499, "safety_stock": 99, "on_hand": 120, "on_order": 300, "quantity": 80, "requested": 80}
    order |= {"expected_shortage": 0, "supplied_by": None} | figures
    parts = {name: units for name, units, _ in _parts(order, {"unmet": "lost", "service_level": 0.95, "pack_size": 10})}
    assert parts == {"demand": 400, "safety stock": 99, "on hand": -120, "on order": -300} | expected


def test_lots_are_no_cause_of_a_smaller_order_where_they_are_only_rounded_up():
    order = {"reorder_point": 100, "safety_stock": 50, "on_hand": 0, "on_order": 0, "quantity": 60, "requested": 60}
    order |= {"expected_shortage": 10, "supplied_by": None}
    *_, (name, units, detail) = _parts(order, {"unmet": "lost", "service_level": 0.95, "pack_size": 10})
    assert (name, units, detail) == (
        "remainder",
        -30,
        "may be: less safety stock, since a surge before it arrives is lost",
    )
