"""Runs that are cut short between their commits, or overlap. Each run's rows hold its number."""

import re
from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable
from hypothesis import given, settings
from hypothesis import strategies as st

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.publications import publication_note
from lisa_dist.lake.schemas import Outputs
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.lake.tables import FileWriter
from tests.pipeline.test_cleaning import age, clean
from tests.support import settings as configuration

TABLES, UNITS, ORIGIN = ("paths", "lead_times", "rollups", "orders", "forecasts"), ["A/B", "Zürich"], "2024-01-01"
OTHERS = {"article": "a", "model_id": "reused", "rollup": "total", "labels": [("a", "b")], "samples": [1.0]}
OTHERS |= {
    "period": date(2024, 2, 1),
    "arrival": date(2024, 2, 1),
    "cold_start": False,
    "supplied_by": None,
    "review": None,
}


def commits(workspace, number, units=(), names=TABLES, origin=ORIGIN):
    """Makes one commit for each `next`."""
    outputs, versions = Outputs(Place(str(workspace)), ["article"], "month", [0.5]), {}
    where = {"origin": [origin]} | ({"business_unit": list(units)} if units else {})
    for name in (name for name in names if name != "rollups" or not units):
        table, files = getattr(outputs, name), []
        for unit in (units or UNITS) if name != "rollups" else [None]:
            writer = FileWriter(table, new_id(), {"origin": origin} | ({"business_unit": unit} if unit else {}))
            writer.write({own.name: pa.array([OTHERS.get(own.name, number)], own.type) for own in writer.schema})
            files += writer.close()
        note = publication_note(origin, units or UNITS, not units, versions) if name == "forecasts" else {}
        versions[name] = DeltaRs().replace(table, files, where, {"run": str(number)} | note)
        yield name


def killed_before_its_forecasts(workspace, number, **options):
    list(commits(workspace, number, names=TABLES[:-1], **options))


def makers(workspace, name, **options):
    rows = lisa_dist.read(workspace, name, **options)
    return rows[{"orders": "quantity", "paths": "step"}.get(name, "mean")].tolist()


def as_the_manual_says(workspace, unit):
    manual = (Path(__file__).parents[2] / "docs" / "workspace.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    exec(code.replace('"out"', repr(str(workspace))).replace('"garden"', repr(unit)), names := {})
    return *names["forecasts"]["mean"], *names["orders"]["quantity"]


@settings(max_examples=8)
@given(
    st.lists(st.sampled_from([(), *zip(UNITS)]), min_size=2, max_size=3),
    st.lists(st.integers(0, 2), min_size=5, max_size=14),
)
@pytest.mark.filterwarnings("ignore:The roll-ups")
def test_however_runs_interleave_or_end_a_reader_sees_the_last_to_commit_its_forecasts(tmp_path_factory, asked, turns):
    workspace, last = tmp_path_factory.mktemp("out"), dict.fromkeys([*UNITS, "whole"], 9)
    list(commits(workspace, 9))
    runs = [commits(workspace, number, units) for number, units in enumerate(asked)]
    for number in (turn % len(runs) for turn in turns):
        if next(runs[number], None) == "forecasts":
            last |= dict.fromkeys(asked[number] or last, number)
    for name in TABLES:
        assert makers(workspace, name) == [last[unit] for unit in (["whole"] if name == "rollups" else UNITS)]
    assert [as_the_manual_says(workspace, unit) for unit in UNITS] == [(last[unit],) * 2 for unit in UNITS]


def test_what_a_killed_run_left_is_neither_exported_nor_read_nor_allowed_to_expire_the_published_rows(tmp_path):
    list(commits(tmp_path, 1))
    killed_before_its_forecasts(tmp_path, 2)
    killed_before_its_forecasts(tmp_path, 3, origin="2024-02-01")
    age(*tmp_path.rglob("*"))
    assert clean(tmp_path) == []
    lisa_dist.export(configuration(workspace=str(tmp_path)), output=tmp_path / "plan.csv")
    assert (
        pd.read_csv(tmp_path / "plan-orders.csv")["quantity"].tolist()
        == makers(tmp_path, "orders", origin="all")
        == [1, 1]
    )


@pytest.mark.parametrize("name", TABLES[:-1])
def test_a_table_that_the_publishing_run_did_not_write_is_left_out(tmp_path, name):
    list(commits(tmp_path, 1))
    list(commits(tmp_path, 2, names=["forecasts"]))
    with pytest.warns(UserWarning, match="of another run"), pytest.raises(LisaError, match=f"has no {name}"):
        makers(tmp_path, name)


def test_a_unit_that_a_later_run_has_dropped_has_no_orders_for_an_outside_reader(tmp_path, monkeypatch):
    list(commits(tmp_path, 1))
    monkeypatch.setitem(globals(), "UNITS", ["A/B"])
    list(commits(tmp_path, 2))
    assert (as_the_manual_says(tmp_path, "A/B"), as_the_manual_says(tmp_path, "Zürich")) == ((2, 2), ())


def test_roll_ups_say_that_a_unit_was_scored_again(tmp_path):
    list(commits(tmp_path, 1))
    list(commits(tmp_path, 2, ["Zürich"]))
    with pytest.warns(UserWarning, match="from before 'Zürich' was scored again"):
        assert makers(tmp_path, "rollups") == [1]


def test_rows_that_the_user_corrected_in_place_stay_published(tmp_path):
    list(commits(tmp_path, 1))
    DeltaTable(tmp_path / "orders").update({"quantity": "7"}, predicate="business_unit = 'A/B'")
    assert makers(tmp_path, "orders") == [7, 1]


def test_a_log_that_has_expired_leaves_the_tables_readable(tmp_path):
    list(commits(tmp_path, 1))
    list(commits(tmp_path, 2, origin="2024-02-01"))
    for name in TABLES:
        DeltaTable(tmp_path / name).create_checkpoint()
        for version in (0, 1):
            (tmp_path / name / "_delta_log" / f"{version:020}.json").unlink()
    assert makers(tmp_path, "orders", origin="all") == [1, 1, 2, 2]
