"""Each shape of table gives the rows of its clean twin: two articles over four months."""

from datetime import datetime

import openpyxl
import pytest

from lisa_dist.config.data import Data
from lisa_dist.errors import LisaError
from lisa_dist.sources import Shape
from lisa_dist.sources.guessing.advice import advised, open_demand
from lisa_dist.sources.text import delimited
from tests.sources.twins import in_order, rows_of

MONTHS = [datetime(2012, 11, 1), datetime(2012, 12, 1), datetime(2013, 1, 1), datetime(2013, 2, 1)]
SOLD = {"Aspirin": [3, 0, 1, 2], "Insulin": [1, 2, 0, 4]}
TWIN = in_order((item, month, float(n)) for item, own in SOLD.items() for month, n in zip(MONTHS, own, strict=True))


@pytest.fixture
def read(spark, tmp_path):
    def read(content, source=None, **settings):
        """From lines between slashes, or from such lines for each sheet."""
        path = tmp_path / "sales.csv"
        if isinstance(content, dict):
            save_workbook(path := tmp_path / "sales.xlsx", content)
        else:
            path.write_text(content.replace("/", "\n"), "utf-8")
        settings = {"time": "date", "target": "units", "keys": ["item"]} | settings
        data = Data.model_validate({"demand": {"path": str(path), **(source or {})}, **settings})
        table = open_demand(spark, data)
        kinds = dict.fromkeys(data.keys, "text") | {Shape.of_demand(data).time_name: "time", "units": "number"}
        with advised(spark, data):
            return rows_of(table.read(kinds, list(kinds)[:-1]).frame), " ".join(table.cautions)

    return read


def save_workbook(path, sheets):
    """A cell `<` is merged with the one to its left, and `^` with the one above."""
    book = openpyxl.Workbook()
    for name, text in sheets.items():
        sheet, rows = book.create_sheet(name), [line.split(";") for line in text.split("/")]
        for row in rows:
            sheet.append([int(cell) if cell.isdecimal() else cell.strip("<^") or None for cell in row])
        for top, row in enumerate(rows, 1):
            for left, cell in enumerate(row, 1):
                if cell in ("<", "^"):
                    sheet.merge_cells(None, top - (cell == "^"), left - (cell == "<"), top, left)
    book.save(path)


@pytest.mark.parametrize("months", [[11, 12, 1, 2], ["NOV", "DEZ", "JAN", "FEV"]])
def test_year_and_month(read, months):
    lines = [
        f"{day.year};{month};{item};{n}"
        for item in SOLD
        for day, month, n in zip(MONTHS, months, SOLD[item], strict=True)
    ]
    assert read("/".join(["Year;Month;Item;Units", *lines]), time=["year", "month"]) == (TWIN, "")


def test_date_and_hour_as_a_number_or_a_clock(read):
    rows, _ = read("Date,Hour,Units/31.01.2024,9,1/31.01.2024,14:30:05,2", time=["date", "hour"], keys=[], freq="hour")
    assert rows == in_order([(datetime(2024, 1, 31, 9), 1), (datetime(2024, 1, 31, 14, 30, 5), 2)])


def test_a_row_for_each_unit_sold(read):
    units = [(item, day) for item, day, n in TWIN for _ in range(int(n))]
    lines = [f"{day:%Y-%m-%d},09:58,7,{item}" for item, day in units]
    assert read("/".join(["Date,Time,Ticket,Item", *lines, ",,,"]), count_rows=True)[0] == [
        (*unit, 1) for unit in units
    ]


def test_a_column_for_each_item(read):
    lines = [f"{day:%Y-%m},{a},{b or ''},{day:%A}" for day, a, b in zip(MONTHS, *SOLD.values(), strict=True)]
    text = "/".join(["Date,Aspirin,Insulin,Weekday", *lines])
    assert read(text, {"empty": "zero"}, series_columns=list(SOLD)) == (TWIN, "")


@pytest.mark.parametrize("large", [False, True])
def test_a_header_of_two_rows_repeated_on_each_page(read, monkeypatch, large):
    monkeypatch.setattr(delimited, "DRIVER_BYTES", 0 if large else 2**20)
    header = ";2012;2012;2013;2013/Item;11;12;1;2"
    assert read(f"{header}/Aspirin;3;0;1;2/{header}/Insulin;1;2;0;4") == (TWIN, "")


def test_merged_years_above_month_names_and_a_merged_key(read):
    sheet = "Group;Item;2012;<;2013;</^;^;Nov;Dec;Jan;Feb/drugs;Aspirin;3;0;1;2/^;Insulin;1;2;0;4"
    assert read({"Sales": sheet}, keys=["group", "item"]) == ([("drugs", *row) for row in TWIN], "")


def test_a_year_in_a_column_and_months_across(read):
    text = "Item,Year,Jan,Feb,Nov,Dec/Aspirin,2012,,,3,0/Insulin,2012,,,1,2/Aspirin,2013,1,2,,/Insulin,2013,0,4,,"
    assert [row for row in read(text, time=["year", "month"])[0] if row[-1] is not None] == TWIN


YEARS = {
    "2012": "Sales//Item;Units;<;TOTAL/^;Nov 12;Dec 12;^/Aspirin;3;0;3/Insulin;1;2;3/TOTAL;4;2;6",
    "Sales 2013": "Item;Units;<;;TOTAL/^;Jan;Feb;Mar;^/Insulin;0;4;;4/Aspirin;1;2;;=B4+C4/Total;=B3+B4;=C3+C4;;",
}


def test_a_sheet_for_each_year_with_its_totals_left_out(read):
    with pytest.raises(LisaError, match=r'a list .* as in \["2012", "Sales 2013"\]'):
        read(YEARS)
    rows, said = read(YEARS, {"sheet": [2012, "Sales 2013"]})
    assert [row for row in rows if row[-1] is not None] == TWIN
    assert "totals in the columns 'TOTAL', left out" in said and "2 rows of totals, left out: 'TOTAL', 'Total'" in said


def test_totals_are_told_from_items_by_their_values(read):
    header = "Group,Item,2012-11,2012-12,2013-01,2013-02"
    items = "A,Aspirin,3,0,1,2/B,Insulin,1,2,0,4"
    rows, said = read(f"{header}/{items}/A Total,,3,0,1,2/B Total,,1,2,0,4/Grand Total,,4,2,1,6")
    assert rows == TWIN and "3 rows of totals" in said
    assert len(read("2012-11,2012-12,Item/3,0,Aspirin/1,2,Insulin/4,2,Total")[0]) == 4
    rows, said = read(f"{header}/{items}/C,Total Care,1,0,0,1/Total,all items,5,2,1,7")
    assert len(rows) == 12 and "read as items: 'C, Total Care'" in said
    with pytest.raises(LisaError, match=r"row 4: .* is labelled as a total, but is less than the other rows"):
        read(f"{header}/{items}/,Total,1,0,0,1")


def test_a_block_or_a_sheet_that_repeats_the_items_is_refused(read):
    block = "Item;2012;</^;11;12/Aspirin;3;0/Insulin;1;2"
    with pytest.raises(LisaError, match="from row 9, a second block repeats 2 items, such as 'Aspirin' of row 3"):
        read({"Sales": f"{block}//Revenue/{block}"})
    with pytest.raises(LisaError, match=r"sheet 'Revenue' repeats 2 items of .* sheet 'Units'"):
        read(
            {"Units": block, "Revenue": block.replace("2012;</^;11;12", "2012-11;2012-12")},
            {"sheet": ["Units", "Revenue"]},
        )


def test_other_shapes_of_a_second_block_are_refused(read):
    with pytest.raises(LisaError, match="from row 6, a second block repeats 2 times"):
        read("Date,A,B/2012-11,1,2/2012-12,3,4//Date,A,B/2012-11,10,20/2012-12,30,40", series_columns=["A", "B"])
    with pytest.raises(LisaError, match="'Sales 2013' in row 5 begins another year"):
        read({"Sales": ";2012/Item;Jan;Feb/a;1;2//Sales 2013/Item;Jan;Feb/b;3;4"})
    with pytest.raises(LisaError, match="the sheet 'Plan' repeats 1 rows of 'Sold'"):
        read(
            {"Sold": "date;item;units/2012-11;a;1", "Plan": "date;item;units/2012-11;a;2"}, {"sheet": ["Sold", "Plan"]}
        )


def test_empty_cells_are_zero_if_asked_but_never_in_the_future(read):
    text = "Item,2012-11,2012-12,2013-01,2013-02,2013-03/Aspirin,3,,1,2,/Insulin,1,2,,4,"
    future = [(item, datetime(2013, 3, 1), None) for item in SOLD]
    rows, said = read(text)
    assert sum(row[-1] is None for row in rows) == 4
    assert "2 empty cells among 8, and no zeros" in said and "set data.demand.empty: zero" in said
    rows, said = read(text, {"empty": "zero"})
    assert rows == in_order([*TWIN, *future]) and "no value after 2013-02-01" in said
    assert read(text, {"empty": "unknown"})[1] == ""


def test_a_value_in_a_column_without_a_header_is_not_lost(read):
    with pytest.raises(LisaError, match=r"row 3: .* has a value in column 3, which has no header"):
        read("Item,2012-11,,2013-01/Aspirin,3,,1/Insulin,1,2,0")


@pytest.mark.parametrize(
    ("header", "before", "after"),
    [
        (";;2012;2012;2012;2012;2012/Item;Name;Jnauary;Feb;Mar;Apr;Mya", "2012 Jnauary", "2012 Mya"),
        (";;2012;;;;/Item;Name;1x;2;3;4;5x", "2012 1x", "5x"),
        ("Item;Name;Opening 2012;Feb 2012;Mar 2012;Apr 2012;May 2O12", "Opening 2012", "May 2O12"),
    ],
)
def test_a_mistyped_first_or_last_period_is_named(read, header, before, after):
    rows, said = read({"Sales": f"{header}/a;Aspirin;1;2;3;4;5/b;Insulin;;2;3;4;5"})
    assert len(rows) == 6 and f"'{before}' before its periods" in said and f"'{after}' after its periods" in said


def test_labels_before_the_periods_need_no_note(read):
    assert read(";;2012;;/Item;Name;Jan;Feb;Mar/a;Aspirin;1;2;3/b;4711;1;2;3")[1] == ""
    assert read("Item;Price;2012-01;2012-02/a;9;1;2")[1] == ""


def test_digits_of_another_script_are_not_offered_as_a_word_for_empty(read):
    with pytest.raises(LisaError, match="is not a number") as error:
        read("item,date,units/a,2012-01,1/a,2012-02,2/a,2012-03,\uff12\uff10")
    assert "missing" not in str(error.value)


@pytest.mark.parametrize("time", ["date", "Month"])
def test_settings_that_do_not_fit_are_answered_with_those_that_do(read, time):
    lines = [f"{day.year};{day.month};{item};{n}" for item, day, n in TWIN]
    with pytest.raises(LisaError) as error:
        read("/".join(["Year;Month;Item;Units", *lines]), time=time)
    assert str(error.value).endswith(
        "data:\n    time: [Year, Month]\n    keys: [Item]\n    target: Units\n    freq: month"
    )


def test_a_long_header_is_not_listed(read):
    with pytest.raises(LisaError, match=r"no column 'date' or 'units', but 'Item', 'P0', .* and 143 more") as error:
        read(
            "/".join(
                ",".join([first, *(f"{mark}{n}" for n in range(150))]) for first, mark in [("Item", "P"), ("a", "")]
            )
        )
    assert len(str(error.value)) < 300


def test_two_spellings_of_dates_are_no_reason_to_reject_rows(read):
    lines = [
        f"{item},{day:%d.%m.%Y},{n}" if row < 3 else f"{item},{day:%Y-%m-%d},{n}"
        for row, (item, day, n) in enumerate(TWIN)
    ]
    text = "/".join(["item,date,units", *lines])
    with pytest.raises(
        LisaError, match=r"two spellings: 5 rows .* and 3 rows .* data.demand.mixed_dates: true"
    ) as error:
        read(text)
    assert "max_rejected_share" not in str(error.value)
    assert read(text, {"mixed_dates": True, "date_order": "dmy"}) == (TWIN, "")
