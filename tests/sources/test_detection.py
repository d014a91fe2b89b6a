"""What is decided before Spark starts: files, encoding, separator, header and layout."""

import gzip

import pyarrow as pa
import pytest
from pydantic import ValidationError

from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError
from lisa_dist.runtime.stores import spark_pattern
from lisa_dist.sources import Shape
from lisa_dist.sources.files import Place, format_of
from lisa_dist.sources.text.dialect import sniff
from lisa_dist.sources.text.records import batches
from lisa_dist.sources.wide.periods import period_columns
from tests.sources.twins import CLEAN, HEADER, csv_text


@pytest.fixture
def cells(tmp_path):
    def cells(content, expected=Shape(), **settings):
        path = tmp_path / "orders.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        (file,) = Place(str(path)).files("data.demand")
        dialect = sniff(file, Source(path=str(path), **settings), "data.demand", expected, 2**20)
        rows = pa.Table.from_batches(batches(file, dialect, "data.demand")).drop_columns(["file", "row"]).to_pylist()
        return list(dialect.header), [list(row.values()) for row in rows]

    return cells


SAVED = {
    **{name: csv_text().encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]},
    **{f"separator {mark!r}": csv_text(delimiter=mark) for mark in ";\t|"},
    **{f"line end {end!r}": csv_text(end=end) for end in ["\r\n", "\r", "\r\r\n", ",\n", ",,\n", "\n\n", "\n,,,\n"]},
    "gzip": gzip.compress(csv_text().encode("utf-16")),
    "title": "Orders, all plants\nCreated:;31.01.2024\n\n" + csv_text(delimiter=";"),
    "padded title": "Orders,,,\ndate,2024-01-31,,\n,,,\n" + csv_text(),
    "declared separator": "sep=;\n" + csv_text(delimiter=";"),
    "repeated header": csv_text(CLEAN[:2]) + "\ufeff" + csv_text(CLEAN[2:]),
    "no last line end": csv_text().rstrip(),
    "DOS end of file": csv_text() + "\x1a",
}


@pytest.mark.parametrize("expected", [Shape(), Shape(time=["date"], value="quantity")])
@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_clean_cells(cells, form, expected):
    assert cells(SAVED[form], expected) == cells(csv_text())
    assert cells(SAVED[form], expected)[0] == HEADER


def test_decimal_commas_are_not_taken_for_the_separator(cells):
    assert cells("item;price, net\nA;1,5\nB;2,5\n")[0] == ["item", "price, net"]


def test_a_first_accent_far_down_the_file_decides_the_encoding(cells):
    assert cells(("a,b\n" + "x,y\n" * 100_000 + "Köln,y\n").encode("cp1252"))[1][-1][0] == "Köln"


@pytest.mark.parametrize(
    ("word", "encoding"), [("Москва", "cp1251"), ("東京都", "shift_jis"), ("Wrocław", "cp1250"), ("Geräte", "cp850")]
)
def test_other_code_pages_must_be_named(cells, word, encoding):
    content = f"city,n\n{word},1\n".encode(encoding)
    with pytest.raises(LisaError, match=r"data\.demand\.encoding"):
        cells(content)
    assert cells(content, encoding=encoding)[1] == [[word, "1", None]]


def test_a_stray_quotation_mark_cannot_swallow_rows(cells):
    with pytest.raises(LisaError, match="row 3: a quoted value"):
        cells('a,b\nx,1\n"y,2\nz,3\n')


@pytest.mark.parametrize("content", ["<html><table>", '[{"a": 1}]', b"\x00\x01\x02binary and more of it"])
def test_other_formats_are_refused(cells, content):
    with pytest.raises(LisaError, match="is not CSV, Excel or Parquet"):
        cells(content)


def test_a_folder_gives_its_data_files_only(tmp_path):
    for name in ["a.csv", "2024/b.CSV", "_SUCCESS", ".a.csv.crc", "~$c.xlsx", "README.txt", "_tmp/d.csv", "e.pdf"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("a,b\n")
    assert [file.name.partition("/")[2] for file in Place(str(tmp_path)).files("s")] == ["2024/b.CSV", "a.csv"]
    (tmp_path / "f.parquet").write_text("PAR1")
    with pytest.raises(LisaError, match="mixes formats"):
        format_of(Place(str(tmp_path)).files("s"), "s")


def test_spark_gets_its_own_scheme_and_no_glob():
    assert spark_pattern("s3://bucket/a [1].csv") == r"s3a://bucket/a \[1\].csv"


def test_period_headers_are_told_from_attributes():
    assert period_columns(["part", "FEB24", "2023", "plant 1", "JAN24", "Total"], None, "wide.csv") == [1, 4]


@pytest.mark.parametrize("odd", ["2024-13", "2024-01", "2024-01.1"])
def test_a_mistyped_or_repeated_period_header_stops(odd):
    with pytest.raises(LisaError, match=r"wide\.csv"):
        period_columns(["part", "2024-01", odd, "2024-03"], None, "wide.csv")


@pytest.mark.parametrize("setting", [{"encoding": "klingon"}, {"delimiter": "ab"}, {"decimal": ";"}])
def test_impossible_settings_are_refused(setting):
    with pytest.raises(ValidationError):
        Source(path="a.csv", **setting)
