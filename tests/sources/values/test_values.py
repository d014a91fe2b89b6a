"""Numbers, times and keys, as Spark interprets them."""

from datetime import datetime
from itertools import product

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyspark.sql import functions as F

from lisa_dist.errors import LisaError
from lisa_dist.sources.values.cells import are_bare_keys, may_need_respelling
from lisa_dist.sources.values.marks import Evidence
from lisa_dist.sources.values.numbers import evidence, parse_number
from tests.sources.twins import opened, rows_of, sap_number

NUMBERS = {
    "point": [
        repr,
        "{:,.2f}".format,
        "{:+.2f}".format,
        "{:.16E}".format,
        lambda n: f"{n:,.2f}".replace(",", "'"),
        lambda n: f"(${-n:,.2f})" if n < 0 else f"${n:,.2f}",
    ],
    "comma": [sap_number, lambda n: f"{n:,.2f} €".translate(str.maketrans(",.-", "\u00a0,\u2212"))],
}


@settings(max_examples=3)
@given(cents=st.lists(st.integers(-(10**12), 10**12), min_size=50, max_size=50, unique=True))
def test_numbers_round_trip_through_their_spellings(spark, cents):
    amounts = [amount / 100 for amount in cents]
    for mark, spellings in NUMBERS.items():
        texts = spark.createDataFrame(pa.table({"text": [spell(n) for spell in spellings for n in amounts]}))
        assert [row[0] for row in texts.select(parse_number(F.col("text"), mark)).collect()] == amounts * len(spellings)


def test_each_text_says_what_it_can_about_the_decimal_mark(spark):
    expected = {
        Evidence.NONE: ["12", "12-", "1 234", "1e3", "NaN", "TRUE"],
        Evidence.POINT: ["1.5", "0.125", "1234.567", "1,234,567", "1,234.5", "12,34,567", ".5"],
        Evidence.COMMA: ["1,5", "0,125", "1.234.567", "1.234,5-"],
        Evidence.EITHER: ["1.234", "12,345", "1.234-"],
        Evidence.NOT_A_NUMBER: [
            "inf",
            "1e999",
            "12 pcs",
            "A12",
            "1.2.3",
            "1,23,4",
            "-",
            "-5-",
            "5%",
            "1d",
            "0x1F",
            "1 2",
        ],
    }
    kinds = {text: kind for kind, texts in expected.items() for text in texts}
    texts = spark.createDataFrame(pa.table({"text": list(kinds)}))
    assert dict(texts.select("text", evidence(F.col("text")) % Evidence.ORNATE.value).collect()) == kinds


def test_a_cast_reads_every_number_that_is_not_called_ornate(spark):
    texts = ["".join(letters) for size in range(1, 6) for letters in product("07.,-ed ", repeat=size)] + ["9" * 400]
    frame = spark.createDataFrame(pa.table({"text": texts})).where(evidence(F.col("text")) < Evidence.ORNATE.value)
    cast = dict(frame.select("text", F.col("text").try_cast("double")).collect())
    assert {"7", "7.", ".07", "70.07"} <= set(cast) and not {"7d", "7.007", "7-", "9" * 400} & set(cast)
    assert cast == {text: float(text) for text in cast}


def test_no_key_that_needs_a_second_look_passes_as_bare(spark):
    spaces = [chr(code) for code in range(0x3001) if chr(code).isspace() and not 0x1C <= code <= 0x1F]
    good = ["North", "0042", "4.20", "Ölfilter", "東京", "#12", "E+", "a b"]
    padded = [form for key in good for gap in [*spaces, "\ufeff", "\u200b"] for form in (gap + key, key + gap, gap)]
    texts = [*good, *padded, "", None, "42.0", "-1.0", "4.00638E+12", "#N/A", "#REF!"]
    keys = [F.lit("first"), F.col("text")]
    bare = are_bare_keys(keys, [may_need_respelling(key) for key in keys])
    assert [row[0] for row in spark.createDataFrame(pa.table({"text": texts})).where(bare).collect()] == good


def test_the_decimal_mark_comes_from_the_column_or_the_setting(spark, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("german;english;open;both\n1.234;1.234;1.234;1.5\n0,5;0.5;7;1,5\n")
    result = opened(spark, path).read({"german": "number", "english": "number"})
    assert rows_of(result.frame) == [(0.5, 0.5), (1234.0, 1.234)]
    for name, example in [("open", "'1.234'"), ("both", "'1.5' needs a decimal point")]:
        with pytest.raises(LisaError, match=rf"{example}.*data\.demand\.decimal"):
            opened(spark, path).read({name: "number"})
    assert rows_of(opened(spark, path, decimal=",").read({"open": "number"}).frame) == [(1234.0,), (7.0,)]


def test_the_clock_is_taken_as_written_whatever_the_offset(spark, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(
        "iso,us,serial\n"
        "2024-02-01T00:30:00+01:00,2/1/2024 12:30 AM,45323.02083333\n"
        "2024-03-31 02:30:15.123Z,3/31/2024 2:30:15 am,45382.10434028\n"
        "2024-01-31T23:00-0800,1/31/2024 11:00 PM,45322.95833333\n"
        "2024-01-31,1/31/2024,45322\n"
    )
    moments = [(2024, 1, 31), (2024, 1, 31, 23), (2024, 2, 1, 0, 30), (2024, 3, 31, 2, 30, 15)]
    result = opened(spark, path).read(dict.fromkeys(["iso", "us", "serial"], "time"))
    assert rows_of(result.frame) == [(datetime(*moment),) * 3 for moment in moments]


def test_columns_come_back_under_any_name_that_was_asked_for(spark, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(" Customer Group ,a.b`c,PERIOD,row,地域\n 42.0\u00a0,1.10,0042,NA,\n")
    names = ["customer group", "a.b`c", "period", "row", "地域"]
    table = opened(spark, path)
    result = table.read(dict.fromkeys(names, "text"), ["customer group"])
    assert table.has("CUSTOMER GROUP ") and not table.has("date")
    assert result.frame.columns == names
    assert rows_of(result.frame) == [("42", "1.10", "0042", "NA", None)]


def test_missing_texts_empty_a_value_but_never_a_key(spark, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("region,note,delivered,quantity\nNA,NA,open,NA\nEU,x,9999-12-31,NaN\nUS,x,,true\n")
    kinds = {"region": "text", "note": "text", "delivered": "time", "quantity": "number"}
    result = opened(spark, path, missing=["NA", "open"]).read(kinds, ["region"])
    assert rows_of(result.frame) == [
        ("EU", "x", datetime(9999, 12, 31), None),
        ("NA", None, None, None),
        ("US", "x", None, 1.0),
    ]
