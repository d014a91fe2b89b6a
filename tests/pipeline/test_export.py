"""Exporting, reading and cleaning each published table, on a workspace that is written here by hand."""

import csv
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pytest

from lisa_dist import LisaError
from lisa_dist.commands.export import export
from lisa_dist.commands.read import read
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.manifest import Findings, Manifest
from lisa_dist.lake.publications import publication_note
from lisa_dist.lake.schemas import PANEL, Outputs
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.lake.tables import FileWriter, Table
from lisa_dist.periods import Calendar
from lisa_dist.pipeline.rounding import rounded
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.sheets import Style
from lisa_dist.scoring.rows import tidy
from tests.pipeline.test_cleaning import age, clean, write
from tests.support import settings

KEYS, ORIGIN, FEB, MARCH = ["article", "site"], "2024-01-01", date(2024, 2, 1), date(2024, 3, 1)
# unit, keys, then class, the level as text, a name, the level as a number, and the mean
ITEMS = [
    ("tools", ["0042", "North"], "A", "97%", "=Saw", 0.97, 100),
    ("tools", ["0042", "South"], "C", "p90", "=Saw", 90, 200),
    ("garden", ["7", "North"], "", "", "Hose", None, 300),
]


def commit(table, rows, where, note):
    files, parts = [], {}
    for row in rows:
        parts.setdefault(tuple(row[name] for name in table.partition_by), []).append(row)
    for values, own in parts.items():
        writer = FileWriter(table, new_id(), dict(zip(table.partition_by, values, strict=True)))
        writer.write(pa.Table.from_pylist(own[::-1], writer.schema))
        files += writer.close()
    return DeltaRs().replace(table, files, where, note)


def build_panel(workspace, build, items=ITEMS):
    rows = [
        {"business_unit": unit, "keys": keys, "labels": labels, "numbers": [level], "build": build}
        | {"price": float(np.float32(4.99))}
        for unit, keys, *labels, level, _ in items
    ]
    counts = dict.fromkeys(["cells", "zeros", "unknown", "returns", "cold_starts", "whole_numbers", "peak"], 0)
    manifest = Manifest(
        build=build,
        data=settings(data__keys=KEYS, data__price="list price").data,
        calendar=Calendar("month"),
        labels=["class", "written", "period"],
        numbers=["level"],
        findings=Findings(**counts, notes=[]),
        **dict.fromkeys(["first", "origin", "last_with_data", "horizon"], 0),
        tracks=[],
        units={},
        sources=[],
        missing_future=None,
        fingerprint="",
    )
    write(workspace, f"manifests/{build}.json")[0].write_text(manifest.model_dump_json())
    return commit(Table(Place(str(workspace / "panel")), PANEL), rows, {}, {})


def figures(mean):
    return {"mean": mean - 0.00001, "p90": mean + 9, "p97": mean + 20, "model_id": "m"}


def curves(origin=ORIGIN, shift=0, **more):
    return [
        {"business_unit": unit, "origin": origin, "article": article, "site": site, "period": period, "step": step}
        | figures(mean + step + shift)
        | more
        for unit, (article, site), *_, mean in ITEMS
        for step, period in enumerate([FEB, MARCH], 1)
    ]


def outputs(workspace):
    return Outputs(Place(str(workspace)), KEYS, "month", [0.9, 0.97], stock_keys=["article"])


def publish(workspace, names=None, origin=ORIGIN):
    groups = [("total", {}), ("class", {"class": "A"}), ("class", {"class": "C"})]
    totals = [{"origin": origin, "rollup": rollup, "labels": labels} | figures(50) for rollup, labels in groups]
    spans = [("quarter", date(2024, 1, 1)), ("quarter", date(2024, 4, 1)), ("year", date(2024, 1, 1))]
    row = {"business_unit": "tools", "origin": origin, "from": FEB, "state": "applied", "items": 2}
    shelves = [own | {"arrival": MARCH, "quantity": 1234567.0} for own in curves(origin) if own["site"] == "North"]
    tables = {
        "orders": [own for own in shelves if own["step"] == 1],
        "planned_orders": shelves,
        "lead_times": curves(origin, lead_time=2)[::2],
        "paths": curves(origin, samples=[0.1, 2]),
        "rollups": [own | {"period": day, "step": day.month - 1} for own in totals for day in (FEB, MARCH)],
        "buckets": [
            own | {"bucket": bucket, "period": day, "measure": "units", "actual": 37.48999, "unknown_periods": 0}
            for own in totals
            for bucket, day in spans
        ],
        "statistical": curves(origin, -10, booked=5),
        "unadjusted": curves(origin, adjustments=["a1", "b2"], changes=[-2.499998, 5])[:1],
        "adjustments": [
            row | {"id": "a1", "line": 2, "labels": {"article": "0042"}, "add": 1234.5678, "reason": "=deal"},
            row | {"id": "b2", "line": 10, "labels": {"state": "TX"}, "factor": 1.1},
        ],
        "forecasts": curves(origin),
    }
    note, versions = {"run": new_id(), "panel_version": build_panel(workspace, "b"), "panel_build": "b"}, {}
    for name in names or tables:
        own = note | publication_note(origin, ["garden", "tools"], True, versions) if name == "forecasts" else note
        versions[name] = commit(getattr(outputs(workspace), name), tables[name], {"origin": [origin]}, own)


def try_out(workspace, scenario, origin=ORIGIN, model="m"):
    row = {"business_unit": "tools", "origin": origin, "scenario": scenario, "measure": "units", "published": 1200.5}
    rows = [row | {"labels": labels, "what_if": 1237.99, "difference": 37.48993} for labels in ({}, {"site": "North"})]
    where = {"origin": [origin], "scenario": [scenario]}
    commit(outputs(workspace).what_ifs, curves(origin, 1, scenario=scenario, model_id=model), where, {})
    commit(outputs(workspace).differences, rows, where, {})


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    publish(folder := tmp_path_factory.mktemp("out"))
    for scenario, origin in [("dearer", ORIGIN), ("cheaper", ORIGIN), ("old", "2023-12-01")]:
        try_out(folder, scenario, origin)
    return folder


def exported(workspace, table="forecasts", layout="long", output=None, percentiles=(), units=(), **options):
    run = Run(settings(workspace=str(workspace), adjustments={"path": str(workspace / "by_hand.csv")}))
    return Path(export(run, output, percentiles, Style(layout, ",", "."), units, table=table, **options))


def lines(*arguments, **options):
    """Without the unit and the origin."""
    return [line.split(",", 2)[2] for line in exported(*arguments, **options).read_text().splitlines()]


def frame(workspace, name, origin=None, keys=None, scenarios=()):
    return read(Place(str(workspace)), name, origin, (), keys or {}, scenarios)


@pytest.mark.parametrize(
    ("table", "header", "first"),
    [
        ("forecasts", "article,site,period,mean,p90,p97", "7,North,2024-02-01,301,310,321"),
        ("statistical", "article,site,period,booked,mean,p90,p97", "7,North,2024-02-01,5,291,300,311"),
        ("lead_times", "article,site,lead_time,mean,p90,p97", "7,North,2,301,310,321"),
        ("paths", "article,site,period,sample_1,sample_2", "7,North,2024-02-01,0.1,2"),
        ("rollups", "class,period,mean,p90,p97", "A,2024-02-01,50,59,70"),
        (
            "buckets",
            "class,bucket,measure,period,actual,unknown_periods,mean,p90,p97",
            "A,quarter,units,2024-01-01,37.49,0,50,59,70",
        ),
        (
            "unadjusted",
            "article,site,period,adjustments,changes,mean,p90,p97",
            "0042,North,2024-02-01,a1 b2,-2.5 5,101,110,121",
        ),
        (
            "adjustments",
            "id,line,article,key_state,from,to,add,factor,set,probability,author,reason,made,state,items,change",
            "a1,2,0042,,2024-02-01,,1234.5678,,,,,'=deal,,applied,2,",
        ),
        ("what_ifs", "article,site,scenario,period,mean,p90,p97", "7,North,cheaper,2024-02-01,302,311,322"),
        ("differences", "scenario,site,measure,published,what_if,difference", "cheaper,,units,1200.5,1237.99,37.49"),
        (
            "planned_orders",
            "article,period,quantity,arrival,value,supplied_by,stock_mean,stock_p90,stock_p97",
            "7,2024-02-01,1234567,2024-03-01,,,301,310,321",
        ),
    ],
)
def test_each_table_is_exported_as_plain_columns(workspace, tmp_path, table, header, first):
    assert lines(workspace, table)[:2] == [header, first]
    book = openpyxl.load_workbook(exported(workspace, table, output=str(tmp_path / "a.xlsx")))
    cells = [str("" if cell.value is None else cell.value).removesuffix(" 00:00:00") for cell in book.active[2]]
    assert ",".join(cells[2:]) == first.replace("'", "")


def test_orders_alone_are_the_file_that_stands_beside_the_forecasts(workspace, tmp_path):
    exported(workspace, output=str(tmp_path / "plan.csv"))
    for _ in range(2):  # a workbook of no lines is known for an export too
        exported(workspace, "orders", output=str(tmp_path / "held.xlsx"), hold=True)
    alone = exported(workspace, "orders", output=str(tmp_path / "alone.csv"))
    assert alone.read_text() == (tmp_path / "plan-orders.csv").read_text()
    assert [file.name for file in tmp_path.glob("alone*")] == ["alone.csv"]


def test_totals_in_the_wide_layout_leave_a_gap_where_a_bucket_does_not_begin(workspace):
    assert lines(workspace, "buckets", "wide", percentiles=["90"])[:3] == [
        "class,bucket,measure,percentile,2024-01-01,2024-04-01",
        "A,quarter,units,p90,59,59",
        "A,year,units,p90,59,",
    ]


def test_attributes_follow_the_keys_and_a_shelf_has_those_that_its_items_share(workspace, tmp_path):
    names = ["class", "period", "list price", "level", "site"]
    assert lines(workspace, output=str(tmp_path / "a.csv"), attributes=names, percentiles=["90"])[::3] == [
        "article,site,class,item_period,list price,level,period,p90",
        "0042,North,A,'=Saw,4.99,0.97,2024-02-01,110",
        "0042,South,C,'=Saw,4.99,90,2024-03-01,211",
    ]
    with (tmp_path / "a-orders.csv").open() as file:
        assert [row[2:8] for row in csv.reader(file)] == [
            ["article", *names],
            ["7", "", "Hose", "4.99", "", "North"],
            ["0042", "", "'=Saw", "4.99", "", ""],
        ]


def test_attributes_are_those_of_the_vintages_own_panel_while_it_lasts(tmp_path, capsys):
    publish(tmp_path, ["forecasts"])
    changed = [(unit, keys, "Z", *rest) for unit, keys, _, *rest in ITEMS]
    build_panel(tmp_path, "later", changed)
    assert lines(tmp_path, attributes=["class"])[3].startswith("0042,North,A,")
    shutil.rmtree(tmp_path / "panel")
    build_panel(tmp_path, "anew", changed)
    assert lines(tmp_path, attributes=["class"])[3].startswith("0042,North,Z,")
    assert "the attributes are today's" in capsys.readouterr().out


@pytest.mark.parametrize("choice", ["class:A=97,c=0.9,mean", "class: A=p97, C=90, =mean", "level:mean", "written:mean"])
def test_each_item_gets_the_percentile_that_its_column_chooses(workspace, choice):
    assert lines(workspace, layout="wide", percentile_by=choice) == [
        "article,site,percentile,2024-02-01,2024-03-01",
        "7,North,mean,301,302",
        "0042,North,p97,121,122",
        "0042,South,p90,210,211",
    ]
    assert lines(workspace, percentile_by=choice, attributes=["class"])[::3] == [
        "article,site,class,period,percentile,forecast",
        "0042,North,A,2024-02-01,p97,121",
        "0042,South,C,2024-03-01,p90,211",
    ]


def test_a_class_that_no_item_has_is_noted(workspace, capsys):
    exported(workspace, percentile_by="class:AA=97,90")
    assert "No exported item has 'AA'" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"table": "bucket"}, "Did you mean 'buckets'"),
        ({"attributes": ["colour"]}, "no attribute 'colour'.*data.attributes"),
        ({"percentile_by": "colour"}, "no attribute 'colour'.*data.attributes"),
        ({"percentile_by": "class:A=97", "units": ["tools"]}, "Some items have 'C' as their 'class', and no perc"),
        ({"percentile_by": "level"}, "Some items have no 'level'"),
        ({"percentile_by": "class:90"}, "'class' has 'A', which is no level"),
        ({"percentile_by": "class:A=95,90"}, "no p95. Add it to forecast.quantiles"),
        ({"percentile_by": "class:A=97,a=90"}, "cannot take 'a=90'"),
        ({"percentile_by": "class:A,C=90"}, "cannot take 'A'"),
        ({"percentile_by": "level", "percentiles": ["90"]}, "either"),
        ({"table": "rollups", "units": ["tools"]}, "--unit is not for 'rollups'"),
        ({"table": "orders", "layout": "wide"}, "--layout wide is not for 'orders'"),
        ({"table": "what_ifs", "scenarios": ["deare"]}, "Did you mean 'dearer'"),
        ({"table": "adjustments", "units": ["garden"]}, "no adjustments to export"),
    ],
)
def test_a_request_that_cannot_be_met_writes_nothing(workspace, tmp_path, options, message):
    with pytest.raises(LisaError, match=message):
        exported(workspace, output=str(tmp_path / "a.csv"), **options)
    assert not list(tmp_path.iterdir())


def test_the_planners_own_adjustments_are_not_replaced_by_their_export(workspace):
    (source,) = write(workspace, "by_hand.csv")
    with pytest.raises(LisaError, match="which adjustments reads"):
        exported(workspace, "adjustments", output=str(source))


def test_without_adjustments_the_statistical_forecast_is_the_final_one(tmp_path):
    for names in (["forecasts"], ["statistical", "forecasts"], ["forecasts"]):
        publish(tmp_path, names)
        figures = "5,291,300,311" if "statistical" in names else ",301,310,321"
        assert lines(tmp_path, "statistical")[1] == f"7,North,2024-02-01,{figures}"
        assert frame(tmp_path, "statistical")["p90"][0] == int(figures.split(",")[2])


def test_noise_goes_at_every_size_and_meant_digits_stay():
    for power in (-7, -2, 1):
        exact = [float(f"{digits}e{power}") for digits in range(1, 99_999, 37)]
        stored = tidy(np.float32(exact) * np.float32(1 + np.resize([-3e-7, 3e-7], len(exact))))
        assert stored.tolist() != exact == rounded(pa.table({"mean": stored}))["mean"].to_pylist()
    meant = {"mean": [123456789, 0.00316869, None], "value": [12345.03, 0, 1e9], "quantity": [1234.125, 0.002, 5]}
    assert rounded(pa.table(meant)).to_pydict() == meant


def test_a_difference_of_large_numbers_has_no_more_decimals_than_they():
    assert rounded(pa.table({"reorder_point": [1200.0], "safety_stock": [37.48993]}))[1].to_pylist() == [37.49]
    schedule = {"arrival": [FEB], "step": [1], "quantity": [0.0], "p10": [1.907349e-06], "p90": [25.5]}
    assert rounded(pa.table(schedule))["p10"].to_pylist() == [0]


def test_the_new_tables_are_read_in_order_and_by_keys(workspace):
    assert frame(workspace, "statistical", keys={"site": "South"})[["step", "p90"]].to_numpy().tolist() == [
        [1, 200],
        [2, 201],
    ]
    assert frame(workspace, "unadjusted", keys={"article": "0042"})["adjustments"][0].tolist() == ["a1", "b2"]
    assert frame(workspace, "adjustments")["line"].tolist() == [2, 10]
    assert frame(workspace, "adjustments", keys={"state": "TX"})["id"].tolist() == ["b2"]
    buckets = frame(workspace, "buckets", keys={"class": ["C", "A"]})
    assert [(row.labels["class"], row.bucket, row.period.month) for row in buckets.itertuples()] == [
        (label, *span) for label in "AC" for span in [("quarter", 1), ("quarter", 4), ("year", 1)]
    ]


@pytest.mark.parametrize("name", ["what_ifs", "differences"])
def test_what_ifs_are_of_the_latest_origin_that_has_them(workspace, name):
    def found(**options):
        return frame(workspace, name, **options)[["origin", "scenario"]].drop_duplicates().to_numpy().tolist()

    assert found() == found(keys={"site": "North"}) == [[ORIGIN, "cheaper"], [ORIGIN, "dearer"]]
    assert found(scenarios=["old"]) == found(origin="2023-12-01") == [["2023-12-01", "old"]]
    assert len(found(origin="all")) == 3
    assert exported(workspace, name, scenarios=["old"]).name.startswith(f"{name.replace('_', '-')}-2023-12-01-old")
    with pytest.raises(LisaError, match="has no scenarios"):
        frame(workspace, "forecasts", scenarios=["old"])


def test_cleaning_deletes_the_replaced_files_of_the_new_tables_and_keeps_a_what_ifs_model(tmp_path):
    names, (old, new) = ["buckets", "adjustments", "forecasts"], [f"2024010{day}-000000-0000aaaa-auto" for day in "12"]
    write(tmp_path, f"models/{old}/model.json", f"models/{new}/model.json")
    for _ in range(2):
        replaced = sorted(map(str, tmp_path.glob("*/*/*.parquet")))
        publish(tmp_path, names)
        try_out(tmp_path, "dearer", model=old)
    age(*tmp_path.rglob("*"))
    assert clean(tmp_path, keep_models=1) == replaced
    assert [len(frame(tmp_path, name)) for name in [*names, "what_ifs", "differences"]] == [9, 2, 6, 6, 2]
