import io
import zipfile

import pandas as pd
import pytest

from lisa_dist import LisaError
from lisa_dist.config.sources import Source
from lisa_dist.sources import archives
from lisa_dist.sources.small import open_small
from lisa_dist.sources.text import delimited
from tests.sources.twins import CLEAN, HEADER, csv_text, in_order, read, rows_of

BESIDE = {"__MACOSX/._a.csv": "x", "README.txt": "Some words", "LICENSE": "More words", "chart.png": "x"}


def zipped(folder, members):
    with zipfile.ZipFile(path := folder / "orders.csv.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def small(path):
    return open_small(Source(path=str(path)), "adjustments", HEADER, None).read({"article": "text"})["article"].tolist()


def saved(method):
    getattr(pd.DataFrame(CLEAN, columns=HEADER), method)(content := io.BytesIO(), index=False)
    return content.getvalue()


@pytest.mark.parametrize("on_driver", [2**22, 0])
def test_the_tables_in_an_archive_read_as_one_clean_file(spark, tmp_path, monkeypatch, on_driver):
    monkeypatch.setattr(delimited, "DRIVER_BYTES", on_driver)
    path = zipped(tmp_path, {"a.csv": csv_text(CLEAN[:2]), "x/b.csv": csv_text(CLEAN[2:]), **BESIDE})
    assert rows_of(read(spark, path).frame) == in_order(CLEAN)


def test_a_workbook_in_an_archive_is_read_without_spark_too(tmp_path):
    assert small(zipped(tmp_path, {"a.xlsx": saved("to_excel")})) == [row[0] for row in CLEAN]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"a.csv": csv_text(), "returns.csv": "article,date,quantity,why\n1,2024-01-01,1,x"}, "different columns"),
        (BESIDE, "holds no CSV file or workbook"),
        ({"a.parquet": saved("to_parquet")}, "within an archive"),
        ({"./a.csv": csv_text(), "b.zip": saved("to_excel")}, r"b\.zip cannot be read within"),
        ({"a.csv": csv_text() + "\n" * 2**20}, "and the limit is"),
    ],
)
def test_an_archive_that_is_not_one_table_is_refused(tmp_path, monkeypatch, members, message):
    monkeypatch.setattr(archives, "MOST_BYTES", 2**20)
    with pytest.raises(LisaError, match=message):
        small(zipped(tmp_path, members))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda whole, index: whole[:-30], "is not whole"),
        (lambda whole, index: whole[:60] + b"\0\0\0" + whole[63:], r"a\.csv is damaged"),
        (lambda whole, index: whole[: index + 8] + b"\x01" + whole[index + 9 :], "has a password"),
    ],
)
def test_a_damaged_or_locked_archive_is_named(tmp_path, damage, message):
    whole = (path := zipped(tmp_path, {"a.csv": csv_text()})).read_bytes()
    path.write_bytes(damage(whole, whole.rindex(b"PK\x01\x02")))
    with pytest.raises(LisaError, match=message):
        small(path)


def test_an_archive_beside_its_unpacked_copy_is_refused(tmp_path):
    zipped(tmp_path, {"orders.csv": csv_text()})
    (tmp_path / "orders.csv").write_text(csv_text())
    with pytest.raises(LisaError, match="would count twice"):
        small(tmp_path)


def test_wide_tables_of_the_same_items_and_periods_are_not_summed(spark, tmp_path):
    table = "article,region,2024-01,2024-02\na,North,{0},{0}\n"
    with pytest.raises(LisaError, match=r"sales\.csv repeats 1 items of .*prices\.csv"):
        read(spark, zipped(tmp_path, {"sales.csv": table.format(7), "prices.csv": table.format(2)}))
