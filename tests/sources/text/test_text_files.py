"""CSV from end to end, on the driver and on the cluster."""

import gzip
from datetime import datetime

import pytest
from pyspark.sql import functions as F

from lisa_dist.errors import LisaError
from lisa_dist.sources.text import delimited
from tests.sources.twins import CLEAN, SHARED, csv_text, in_order, needs_shared, opened, read, rows_of, sap_number


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(delimited, "DRIVER_BYTES", 0)


def test_an_sap_export_equals_its_clean_twin(spark, tmp_path, any_size):
    header = [" Article", "REGION ", "Date", "Quantity"]
    text = csv_text(delimiter=";", end=";\r\n;;;\r\n", header=header, date="{:%d.%m.%Y}".format, number=sap_number)
    path = tmp_path / "orders [1] {a}+50%.csv"
    path.write_bytes(("Aufträge\r\n\r\n" + text).encode("cp1252"))
    table = opened(spark, path)
    result = table.read({"article": "text", "region": "text", "date": "time", "quantity": "number"}, ["article"])
    assert (rows_of(result.frame), result.rows, result.rejects) == (in_order(CLEAN), 4, None)
    assert table.description == (
        "CSV, Windows-1252, semicolon-separated, header in row 3, decimal comma, date as DD.MM.YYYY"
    )


def test_a_folder_of_differently_saved_files_is_one_table(spark, tmp_path, any_size):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(csv_text(end="\r").encode("utf-8-sig")))
    (tmp_path / "b.txt").write_bytes(csv_text(delimiter="\t").encode("utf-16"))
    (tmp_path / "c.csv").write_text("quantity|date|region|article\n5|2024-01-02|EU|x\n")
    expected = [*CLEAN, *CLEAN, ("x", "EU", datetime(2024, 1, 2), 5.0)]
    assert rows_of(read(spark, tmp_path.as_uri()).frame) == in_order(expected)


def test_quoted_line_breaks_stay_in_their_cell(spark, tmp_path, any_size):
    rows = [*CLEAN, ("two\nlines,EU,2024-01-01,9\nmore", "EU", datetime(2024, 1, 2), 5.0)]
    (tmp_path / "a.csv").write_text(csv_text(rows), "utf-8")
    result = read(spark, tmp_path / "a.csv")
    assert rows_of(result.frame) == in_order(rows) and "article" in result.unusual


BAD = {
    "x,EU,2024-01-01,lots": ("quantity", "lots", "is not a number"),
    "x,EU,2024-01-01,inf": ("quantity", "inf", "is not a number"),
    "x,EU,2024-02-30,1": ("date", "2024-02-30", "is not a date"),
    "x,EU,2024-01-01 25:00,1": ("date", "2024-01-01 25:00", "is not a date"),
    "x,EU,9999-12-31,1": ("date", "9999-12-31", "is outside the years"),
    " ,EU,2024-01-01,1": ("article", None, "is empty"),
    "4.00638E+12,EU,2024-01-01,1": ("article", "4.00638E+12", "Excel has rounded"),
    "x,EU,2024-01-01,1,5": (None, "x | EU | 2024-01-01 | 1", "header's 4 cells"),
    "x,EU,2024-01-01": (None, "x | EU | 2024-01-01", "header's 4 cells"),
    "K\udcf6ln,EU,2024-01-01,1": (None, "K\ufffdln | EU | 2024-01-01 | 1", "data.demand.encoding"),
}


def test_bad_rows_within_the_share_are_rejected_with_their_place(spark, tmp_path, any_size):
    path = tmp_path / "my orders.csv"
    path.write_text("Title\n" + csv_text() + "\n" + "\n".join(BAD), "utf-8", "surrogateescape")
    result = read(spark, path, share=0.75)
    assert (rows_of(result.frame), result.rows, result.rejected) == (in_order(CLEAN), 4, len(BAD))
    rejects = sorted(result.rejects.collect())
    assert [tuple(row[:4]) for row in rejects] == [
        ("my orders.csv", line, column, value) for line, (column, value, _) in enumerate(BAD.values(), 8)
    ]
    assert all(reason in row["reason"] for row, (*_, reason) in zip(rejects, BAD.values(), strict=True))


@pytest.fixture
def small_blocks(spark, monkeypatch):
    monkeypatch.setattr(delimited, "DRIVER_BYTES", 0)
    spark.conf.set("spark.sql.files.maxPartitionBytes", 10_000)
    yield
    spark.conf.unset("spark.sql.files.maxPartitionBytes")


def test_a_bad_row_deep_in_a_split_file_stops_the_read_and_is_located(spark, tmp_path, small_blocks):
    path = tmp_path / "a.csv"
    path.write_text("date,quantity\n" + "2024-01-01,1\n" * 2_000 + "2024-01-01,n/a\n")
    assert opened(spark, path).pieces[0].frame.rdd.getNumPartitions() == 3
    with pytest.raises(LisaError) as error:
        opened(spark, path).read({"date": "time", "quantity": "number"}, ["date"])
    assert "1 bad row among 2,001" in str(error.value)
    assert "a.csv, row 2002, column 'quantity': 'n/a' is not a number" in str(error.value)
    assert 'data.demand.missing: ["n/a"]' in str(error.value) and "data.max_rejected_share" in str(error.value)


def test_a_mistake_found_on_an_executor_keeps_its_message(spark, tmp_path, any_size):
    (tmp_path / "a.csv").write_text(csv_text() + '"open,EU,2024-01-01,1\n', "utf-8")
    with pytest.raises(LisaError, match=r"^a\.csv, row 6: a quoted value"):
        read(spark, tmp_path / "a.csv")


def test_what_is_missing_or_doubled_is_named(spark, tmp_path):
    (tmp_path / "orders.csv").write_text("artikel,date,Date\n")
    with pytest.raises(LisaError, match=r"data\.demand\.path.*Did you mean 'orders\.csv'"):
        opened(spark, tmp_path / "order.csv")
    table = opened(spark, tmp_path / "orders.csv")
    with pytest.raises(LisaError, match=r"no column 'article'. Did you mean 'artikel'"):
        table.read({"article": "text"})
    with pytest.raises(LisaError, match="2 columns named 'date'"):
        table.read({"date": "time"})
    assert table.read({"artikel": "text"}).rows == 0


def test_a_wide_file_melts_and_its_totals_are_no_series(spark, tmp_path, any_size):
    (tmp_path / "a.csv").write_text("article;FEB24;JAN24;region\n0042;1,5;;NA\n;;;\n42;x;0;EU\nTotal;1,5;0;\n")
    result = read(spark, tmp_path / "a.csv", share=0.5)
    january, february = datetime(2024, 1, 1), datetime(2024, 2, 1)
    assert rows_of(result.frame) == [
        ("0042", "NA", january, None),
        ("0042", "NA", february, 1.5),
        ("42", "EU", january, 0),
    ]
    assert [tuple(row[1:]) for row in result.rejects.collect()] == [
        (4, "FEB24", "x", "is not a number with a decimal comma")
    ]


@needs_shared
def test_the_deliveries_file_reads_as_published(spark):
    dates = ["Scheduled Delivery Date", "Delivered to Client Date", "PO Sent to Vendor Date"]
    table = opened(spark, SHARED / "deliveries" / "scms.csv", missing=["Date Not Captured", "N/A - From RDC"])
    result = table.read({"Vendor": "text"} | dict.fromkeys(dates, "time"), ["Vendor", dates[0]])
    counts = result.frame.agg(F.count_distinct("Vendor"), *map(F.count, dates)).collect()[0]
    assert tuple(counts) == (73, 10_324, 10_324, 4_592)
