import pytest

from lisa_dist import LisaError
from lisa_dist.config.sources import Source
from lisa_dist.sources.small import open_small
from lisa_dist.sources.text import delimited
from tests.sources.twins import KINDS, opened, rows_of

LINES = """article,region,date,quantity,Status,test
a,"North
East",2024-01-31,1,shipped,false
b,South,2024-01-31,n/a, CANCELLED ,false
c,South,2024-01-31,3,,false
d,South,2024-01-31,4,shipped,TRUE
"""
RULES = {"status": "cancelled", "test": True}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.csv").write_text(LINES)
    return tmp_path / "a.csv"


@pytest.mark.parametrize("on_driver", [2**22, 0])
def test_rows_are_left_out_before_their_cells_are_judged(spark, path, monkeypatch, on_driver):
    monkeypatch.setattr(delimited, "DRIVER_BYTES", on_driver)
    table = opened(spark, path, leave_out=RULES | {"region": ["Nord"]})
    assert [row[0] for row in rows_of(table.read(KINDS, ["article", "date"]).frame)] == ["a", "c"]
    assert "whose status is 'CANCELLED'" in table.description
    assert len(table.cautions) == 1 and "'region' is never 'Nord', but 'South'" in table.cautions[0]


def test_a_small_table_leaves_out_the_same_rows(path):
    table = open_small(Source(path=str(path), leave_out=RULES), "adjustments", ["article"], None)
    assert table.read({"article": "text"})["article"].tolist() == ["a", "c"]
    with pytest.raises(LisaError, match=r"leave_out.*no column 'State'"):
        open_small(Source(path=str(path), leave_out={"State": "x"}), "adjustments", ["article"], None)


@pytest.mark.parametrize("rule", [42, 42.0, "42"])
@pytest.mark.parametrize("cell", ["42", "42.0"])
def test_both_readers_match_a_number_however_it_is_written_and_tell_of_an_idle_rule(spark, tmp_path, rule, cell):
    (path := tmp_path / "a.csv").write_text(
        f"article,region,date,quantity,code\na,North,2024-01-31,1,{cell}\nb,North,2024-01-31,1,420\n"
    )
    rules = {"code": rule, "region": "Nord"}
    large, small = (
        opened(spark, path, leave_out=rules),
        open_small(Source(path=str(path), leave_out=rules), "s", [], None),
    )
    assert [row[0] for row in rows_of(large.read(KINDS, ["article", "date"]).frame)] == ["b"]
    assert small.read({"article": "text"})["article"].tolist() == ["b"]
    for said in (large.description + large.cautions[0], small.description):
        assert "without 1 row whose code is '42'" in said and "'region' is never 'Nord', but 'North'" in said


def test_a_total_is_known_by_the_rows_that_are_left_out_too(spark, tmp_path):
    rows = ["a,North,old,5,6", "b,North,new,7,8", "c,North,new,1,1", "North Total,North,,13,15"]
    (tmp_path / "a.csv").write_text("\n".join(["article,region,Status,2024-01,2024-02", *rows]))
    table = opened(spark, tmp_path / "a.csv", leave_out={"Status": "old"})
    assert {row[0] for row in rows_of(table.read(KINDS, ["article", "date"]).frame)} == {"b", "c"}
