import zipfile

import pytest

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.config import load_config
from tests.sources.test_shapes import save_workbook

STATUSES = ["shipped", "open", "Cancelled"]


def test_settings_are_written_for_a_sheet_per_year_and_pass_the_check(spark, tmp_path, capsys):
    title = "no: #1\nx"  # YAML's own signs
    sheets = dict.fromkeys(("2023", "2024"), f"{title};Jan;Feb;Mar;Total/drill;1;;3;4/saw;4;5;6;15")
    save_workbook(tmp_path / "sales [1].xlsx", sheets)
    written = lisa_dist.init(tmp_path / "sales [1].xlsx", output=tmp_path / "lisa.yaml")
    data, text = load_config(written).data, (tmp_path / "lisa.yaml").read_text()
    assert (data.demand.sheet, data.keys, data.freq) == (["2023", "2024"], [title], "month")
    assert "DOUBTFUL: taken for parts of one table" in text and "empty: zero" in text and str(tmp_path) not in text
    lisa_dist.check(written)
    assert "2 series of 15 months" in capsys.readouterr().out


def test_what_cannot_be_guessed_is_asked(spark, tmp_path, capsys):
    (tmp_path / "a.csv").write_text("day,sold\n" + "".join(f"01/{month:02}/2024,{month}\n" for month in range(1, 9)))
    written = lisa_dist.init(tmp_path / "a.csv", output=tmp_path / "lisa.yaml")
    assert "one thing is left to settle" in (said := capsys.readouterr().out) and "date_order to dmy or mdy" in said
    assert (load_config(written).data.demand.date_order, load_config(written).data.freq) == (None, "month")


def test_a_file_is_never_overwritten(tmp_path):
    (tmp_path / "lisa.yaml").write_text("mine")
    with pytest.raises(LisaError, match="never overwritten"):
        lisa_dist.init(tmp_path / "a.csv", output=tmp_path / "lisa.yaml")
    assert (tmp_path / "lisa.yaml").read_text() == "mine"


def test_cancelled_lines_in_a_zip_are_left_out_and_else_noted(spark, tmp_path, capsys):
    lines = [f"2024-{month:02}-15,{item},{status},5" for month in range(1, 9) for item in "ab" for status in STATUSES]
    with zipfile.ZipFile(tmp_path / "orders.csv.zip", "w") as archive:
        archive.writestr("orders.csv", "\n".join(["Date,Item,Status,Qty", *lines]))
    written = lisa_dist.init(tmp_path / "orders.csv.zip", output=tmp_path / "lisa.yaml")
    data, said = load_config(written).data, capsys.readouterr().out
    assert (data.keys, data.demand.leave_out) == (["Item"], {"Status": ["Cancelled"]})
    assert "doubtful leave_out" in said and "without 16 rows whose Status is 'Cancelled'; 32 rows" in said
    lisa_dist.check(written, overrides={"data.demand.leave_out": {}})
    assert "16 cancelled rows" in (said := capsys.readouterr().out) and "leave_out: {Status: [Cancelled]}" in said
