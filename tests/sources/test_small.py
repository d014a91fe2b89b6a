import gzip
import subprocess
import sys
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.sources.small import open_small
from tests.sources import twins
from tests.sources.twins import CLEAN, HEADER, KINDS, csv_text, in_order, sap_number

FRAME = pd.DataFrame(CLEAN, columns=HEADER)


def no_spark():
    raise AssertionError("Spark was asked for")


def opened(place, marks=HEADER, spark=no_spark, **settings):
    where = {"path": str(place)} if isinstance(place, Path) else {"table": place}
    return open_small(Source(**where, **settings), "adjustments", marks, spark)


def rows_of(frame):
    plain = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    return [tuple(cell.to_pydatetime() if isinstance(cell, pd.Timestamp) else cell for cell in row) for row in plain]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.fixture
def read(tmp_path):
    def read(text, settings=None, **kinds):
        (tmp_path / "a.csv").write_text(text)
        return rows_of(opened(tmp_path / "a.csv", list(kinds), **settings or {}).read(kinds))

    return read


def in_a_folder(path):
    path.mkdir()
    (path / "1.csv").write_text(csv_text(CLEAN[:2]))
    (path / "2.csv").write_text(csv_text(CLEAN[2:], ";"), "utf-16")


GERMAN = "Plan 2024\r\n\r\n" + csv_text(CLEAN, ";", "\r\n", date="{:%d.%m.%Y}".format, number=sap_number)
SAVERS = {
    "csv": lambda path: path.write_text(csv_text()),
    "german": lambda path: path.write_bytes(GERMAN.encode("cp1252")),
    "packed": lambda path: path.write_bytes(gzip.compress(csv_text(CLEAN, "\t").encode("utf-16"))),
    "excel": lambda path: workbook(path, Plan=[["Plan"], [], HEADER, *CLEAN]),
    "parquet": FRAME.to_parquet,
    "partitioned": lambda path: FRAME.to_parquet(path, partition_cols=["article"]),
    "folder": in_a_folder,
    "delta": lambda path: write_deltalake(path, FRAME),
}


@pytest.mark.parametrize("form", SAVERS)
def test_each_format_gives_the_clean_rows(tmp_path, form):
    SAVERS[form](tmp_path / "a")
    assert in_order(rows_of(opened(tmp_path / "a").read(KINDS))) == in_order(CLEAN)


@pytest.mark.parametrize("frame", [FRAME, FRAME.set_index("article"), pl.from_pandas(FRAME).lazy(), pa.table(FRAME)])
def test_frames_give_the_clean_rows(frame):
    found = opened(frame).read(KINDS)
    assert rows_of(found) == CLEAN
    assert list(map(str, found.dtypes)) == ["object", "object", "datetime64[ns]", "float64"]


def test_odd_cells_mean_what_they_mean_to_spark(spark, tmp_path):
    keys = ["0042", "42.0", "042.0", "\u00a0a b\u200b", "NA", "-1.0", "1.50", "x", "y"]
    numbers = ["1.234,5", "(3,5)", "7-", "€ 12", "1 000", "1e3", "\u22122", "true", "n/a"]
    clocks = ["", " 7:05", " 07:05:09", " 12:30 AM", " 1:00 pm", "T23:59:59Z", " 10:00+02:00", "", ""]
    lines = [f"{key};r;13.02.2024{clock};{number}" for key, clock, number in zip(keys, clocks, numbers, strict=True)]
    (path := tmp_path / "a.csv").write_text("\n".join([";".join(HEADER), *lines]))
    expected = twins.rows_of(twins.read(spark, path, missing=["n/a"]).frame)
    assert in_order(rows_of(opened(path, missing=["n/a"]).read(KINDS))) == expected
    assert len(expected) == len(keys)


def test_spark_reads_its_own_frames_and_tables(spark):
    frame = spark.createDataFrame(pa.table(FRAME))
    frame.createOrReplaceTempView("by_hand")
    for place in (frame, "by_hand"):
        assert in_order(rows_of(opened(place, spark=lambda: spark).read(KINDS))) == in_order(CLEAN)


def test_pyspark_is_not_imported(tmp_path):
    for form in ("csv", "excel", "parquet", "delta"):
        SAVERS[form](tmp_path / form)
    script = f"""
import pathlib, sys
sys.modules["pyspark"] = sys.modules["py4j"] = None
from lisa_dist.config.sources import Source
from lisa_dist.sources.small import open_small
for path in pathlib.Path({str(tmp_path)!r}).iterdir():
    print(len(open_small(Source(path=str(path)), "a", ["date"], None).read({KINDS})))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["4"] * 4


def test_deleted_rows_of_a_delta_table_stay_deleted(tmp_path):
    write_deltalake(tmp_path, FRAME)
    DeltaTable(tmp_path).delete("region = 'NA'")
    table = opened(tmp_path)
    assert len(table.read(KINDS)) == 3
    assert "Delta, version 1" in table.description


def test_rows_are_known_by_the_numbers_that_the_user_sees(tmp_path):
    (tmp_path / "plans").mkdir()
    (tmp_path / "plans/a.csv").write_text('Plan\n\nitem,add\nA,1\n,\n"B\nb",2\nC,3\n')
    (tmp_path / "plans/b.csv").write_text("Item,factor\nD,2\n")
    table = opened(tmp_path / "plans", ["item", "add", "factor"])
    found = table.read({"item": "text", "add": "number", "factor": "number"})
    assert list(found.index) == [4, 6, 8, 2]
    assert rows_of(found)[2:] == [("C", 3, None), ("D", None, 2)]
    assert [table.where(2), table.where(3)] == ["plans/a.csv, line 8", "plans/b.csv, line 2"]
    assert table.columns == ["item", "add", "factor"]
    assert table.has("ADD")


def test_a_workbook_has_cells_of_every_type(tmp_path):
    rows = [["item", "to", "add"], [42.0, date(2026, 3, 15), 1.234], [], ["0042", "2026-03", "30%"]]
    table = opened(workbook(tmp_path / "a.xlsx", Plan=rows), rows[0])
    found = table.read({"item": "text", "to": "end", "add": "number"})
    assert rows_of(found) == [
        ("42", datetime(2026, 3, 15, 23, 59, 59), 1.234),
        ("0042", datetime(2026, 3, 31, 23, 59, 59), 0.3),
    ]
    assert table.where(1) == "a.xlsx, row 4"


def test_a_month_that_excel_has_made_a_date_still_ends_with_the_month(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", Plan=[["item", "to"], *[["a", date(2026, 3, 1)]] * 4]))
    for row, shown in enumerate(["mmm-yy", '[$-de-DE]mmmm" end "yyyy', "dd/mm/yyyy", "mm-dd-yy"], 2):
        book["Plan"].cell(row, 2).number_format = shown
    book.save(tmp_path / "a.xlsx")
    assert opened(tmp_path / "a.xlsx", ["to"]).read({"to": "end"})["to"].dt.day.tolist() == [31, 31, 1, 1]


def test_typed_cells_keep_their_meaning():
    frame = pd.DataFrame(
        {"item": [Decimal("42.00"), Decimal("100")], "to": pd.PeriodIndex(["2026-02", None], freq="M")}
    )
    frame["from"] = pd.to_datetime(["2026-02-01", None]).tz_localize("Europe/Berlin")
    assert rows_of(opened(frame).read({"item": "text", "from": "time", "to": "end"})) == [
        ("42", datetime(2026, 2, 1), datetime(2026, 2, 28, 23, 59, 59)),
        ("100", None, None),
    ]


def test_a_time_is_the_first_moment_and_an_end_the_last(read):
    spans = {
        "2026-03": ("2026-03-01", "2026-03-31 23:59:59"),
        "Feb 2028": ("2028-02-01", "2028-02-29 23:59:59"),
        "2026-Q2": ("2026-04-01", "2026-06-30 23:59:59"),
        "2026-W10": ("2026-03-02", "2026-03-08 23:59:59"),
        "2026-03-15": ("2026-03-15", "2026-03-15 23:59:59"),
        "2026-03-15 14:00": ("2026-03-15 14:00", "2026-03-15 14:00"),
    }
    found = read("a,b\n" + "".join(f"{text},{text}\n" for text in spans), a="time", b="end")
    assert found == [tuple(map(datetime.fromisoformat, span)) for span in spans.values()]


def test_columns_settle_their_spelling_together(read):
    assert read("a,b\n01/03/2026,31/03/2026\n", a="time", b="time")[0][0] == datetime(2026, 3, 1)
    assert read("a,b\n01/03/2026,03/31/2026\n", a="time", b="time")[0][0] == datetime(2026, 1, 3)
    assert read("a;b\n5.000;1,1 %\n", a="number", b="number") == [(5000, 0.011)]
    assert read("a;b\n5.000;-12.5%\n", a="number", b="number") == [(5, -0.125)]
    assert read("a;b\n5,000;\n", {"decimal": "point"}, a="number", b="number") == [(5000, None)]


def test_a_header_alone_is_an_empty_table(tmp_path):
    (tmp_path / "a.csv").write_text(csv_text([]))
    workbook(tmp_path / "a.xlsx", Codes=[["code", "meaning"], ["P", "promotion"]], Plan=[HEADER])
    pq.write_table(pa.table(FRAME)[:0], tmp_path / "a.parquet")
    for path in tmp_path.iterdir():
        found = opened(path).read(KINDS)
        assert found.empty
        assert list(map(str, found.dtypes)) == ["object", "object", "datetime64[ns]", "float64"]


@pytest.mark.parametrize(
    ("lines", "kind", "message"),
    [
        ("1;2\n3;4;5", "text", "a.csv, line 3 does not have the header's 2 cells; quote"),
        ("1;2\n3;n/a", "number", r"a.csv, line 3, column 'b': 'n/a' is not a number.*adjustments.missing: \[\"n/a"),
        ("1;5,000", "number", "line 2, column 'b': the mark in '5,000'.*adjustments.decimal"),
        ("1.5;2\n3;2,5", "number", "line 2, column 'a' and a.csv, line 3, column 'b'.*adjustments.decimal"),
        ("x;4.00638E+12", "text", "line 2, column 'b'.*Excel has rounded"),
        ("x;#N/A", "text", "line 2, column 'b'.*spreadsheet error"),
        ("2026-01;2026-13", "end", "line 2, column 'b': '2026-13' is not a date"),
        ("2026-01;9999-12-31", "end", "line 2, column 'b'.*outside the years"),
        ("01/02/2026;03/04/2026", "time", "adjustments.date_order"),
        ("2026-01-03;\n2026-01-03;31/03/2026", "time", "line 3, column 'b'.*adjustments.mixed_dates"),
        ("2026-01-03;31/03/2026\n2026-01-04;30/04/2026", "time", "swapped its days and months"),
    ],
)
def test_bad_input_names_its_place_and_cure(read, lines, kind, message):
    with pytest.raises(LisaError, match=message):
        read(f"a;b\n{lines}\n", a=kind, b=kind)


def test_a_missing_file_or_column_is_named(tmp_path):
    with pytest.raises(LisaError, match=r"adjustments\.path: .* does not exist"):
        opened(tmp_path / "a.csv")
    with pytest.raises(LisaError, match=r"no column 'dates'\. Did you mean 'date'"):
        opened(FRAME).read({"dates": "time"})
