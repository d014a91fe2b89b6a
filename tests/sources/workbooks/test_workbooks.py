import io
import zipfile
from datetime import datetime

import openpyxl
import pytest
import xlwt

from lisa_dist.errors import LisaError
from lisa_dist.sources.workbooks.formulas import failed_formulas
from tests.sources.twins import CLEAN, HEADER, in_order, opened, read, rows_of


def save_xlsx(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_only_sheet_with_the_table_is_read(spark, tmp_path):
    rows = [["Orders"], [], HEADER, CLEAN[0], [], (42, *CLEAN[1][1:]), *CLEAN[2:]]
    path = save_xlsx(tmp_path / "a.xlsx", Notes=[["by", "planning"], ["on", "Monday"]], Orders=rows)
    assert rows_of(read(spark, path).frame) == in_order(CLEAN)


def test_the_old_format_equals_its_clean_twin(spark, tmp_path):
    book, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD.MM.YYYY")
    sheet = book.add_sheet("Orders")
    for top, row in enumerate([HEADER, *CLEAN], 2):
        for left, cell in enumerate(row, 1):
            sheet.write(top, left, cell, *([as_date] if isinstance(cell, datetime) else []))
    book.save(tmp_path / "a.xls")
    assert rows_of(read(spark, tmp_path / "a.xls").frame) == in_order(CLEAN)


def test_one_of_several_tables_must_be_chosen(spark, tmp_path):
    path = save_xlsx(tmp_path / "a.xlsx", **{"2023": [HEADER, CLEAN[3]], "2024": [HEADER, CLEAN[0]]})
    with pytest.raises(LisaError, match=r"'2023', '2024'. Set data\.demand\.sheet"):
        opened(spark, path)
    with pytest.raises(LisaError, match=r"no sheet '2O24'. Did you mean '2024'"):
        opened(spark, path, sheet="2O24")
    assert rows_of(read(spark, path, sheet=2024).frame) == CLEAN[:1]


def test_number_cells_need_no_decimal_mark_and_date_cells_head_a_wide_sheet(spark, tmp_path):
    january, february = datetime(2024, 1, 1), datetime(2024, 2, 1)
    rows = [["article", "region", january, february], [4006381333931, "NA", 1.234, "2,5"]]
    assert rows_of(read(spark, save_xlsx(tmp_path / "a.xlsx", Plan=rows)).frame) == [
        ("4006381333931", "NA", january, 1.234),
        ("4006381333931", "NA", february, 2.5),
    ]


def test_failed_formulas_are_bad_rows_at_the_numbers_that_excel_shows(spark, tmp_path):
    keys = CLEAN[1][:3]
    rows = [[], HEADER, CLEAN[0], (*keys, "=D3*2"), ("#N/A", *CLEAN[1][1:]), (*keys, "#DIV/0!")]
    rejects = read(spark, save_xlsx(tmp_path / "a.xlsx", Orders=rows), share=0.9).rejects
    assert [row[1:4] for row in rows_of(rejects)] == [
        (4, "quantity", "(a formula that was never calculated)"),
        (5, "article", "#N/A"),
        (6, "quantity", "#DIV/0!"),
    ]


def test_an_error_cell_in_the_old_format_is_a_bad_row(spark, tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Orders")
    for top, row in enumerate([HEADER, ["a", "EU", "2024-01", 1], ["b", "EU", "2024-01"]], 1):
        for left, cell in enumerate(row, 1):
            sheet.write(top, left, cell)
    sheet.row(3).set_cell_error(4, "#DIV/0!")
    book.save(tmp_path / "a.xls")
    with pytest.raises(LisaError, match="row 4, column 'quantity': '#DIV/0!' is not a number"):
        read(spark, tmp_path / "a.xls", empty="zero")


def test_an_error_cell_in_an_open_document_is_found_behind_repeated_rows_and_cells():
    rows = (
        '<t:table-row t:number-rows-repeated="2"><t:table-cell/></t:table-row><t:table-row>'
        '<t:table-cell t:number-columns-repeated="3"/><t:table-cell c:value-type="error"><t:p>#N/A</t:p></t:table-cell>'
        "</t:table-row>"
    )
    sheets = "".join(f'<t:table t:name="{name}">{rows}</t:table>' for name in "AB")
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", f'<d xmlns:t="table" xmlns:c="calc">{sheets}</d>')
    assert list(failed_formulas(content.getvalue(), "B")) == [(2, 3, "#N/A")]


def test_a_broken_workbook_is_named(spark, tmp_path):
    (tmp_path / "a.xlsx").write_bytes(b"PK\x03\x04 cut off")
    with pytest.raises(LisaError, match="cannot be read as a workbook"):
        opened(spark, tmp_path / "a.xlsx")
