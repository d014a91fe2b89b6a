"""After a sound November, December's extract is spoiled, or changes as businesses do."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import faults
from lisa_dist.names import PLAIN, plain
from tests.changes.extracts import business, compared, extract_of, sales

ROWS, DECEMBER = sales(), 637
LAST, TX = ROWS["period"] == DECEMBER, ROWS["warehouse"] == "TX"


def found(december, november=None, ends=None, units=None, **changes):
    november = ROWS[~LAST] if november is None else november
    before, now = business(**{k: v for k, v in changes.items() if k != "data__rename"}), business(**changes)
    return compared(extract_of(december, now, ends), extract_of(november, before), now, units)


def times(factor, where=True, rows=ROWS):
    return rows.assign(quantity=rows["quantity"] * np.where(where, factor, 1))


def spoiled(kind, key, *labels):
    return (faults.FAULTS | faults.SUMMED)[kind](ROWS, ROWS, key, list(labels))[0]


def is_quiet(findings):
    return not findings.problems and not findings.warnings


EVERYWHERE, TENTH = ("warehouse", "TX", "Ohio", "Utah"), ("article", "A01", "A05")
SHARE_OF_TX = (
    ROWS[TX & ROWS["period"].between(634, 636)]["quantity"].sum() / ROWS.query("634 <= period <= 636")["quantity"].sum()
)


@pytest.mark.parametrize("absent", ["zero", "unknown"])
@pytest.mark.parametrize(
    ("fault", "check", "words"),
    [
        (
            ("missing", "warehouse", "TX"),
            "label_gone",
            f"{SHARE_OF_TX:.0%} of .* no longer in the data: warehouse 'TX'. Either",
        ),
        (("missing", *TENTH), "label_gone", "article 'A01' .*; article 'A05'"),
        (("renamed", "warehouse", "TX"), "label_gone", 'set data.rename: {"warehouse": {"TX": "new TX"}}'),
        (("renamed", *TENTH), "label_gone", "article 'A01'.*new A01.*data.rename"),
        (("twice", *EVERYWHERE), "restated", "all items together.*Every row is there twice"),
        (("twice", *TENTH), "restated", "article 'A01'.*Every row is there twice"),
        (("last twice", *EVERYWHERE), "duplicated", "twice for 100% of the demand in the period from 2023-02-01"),
        (("last twice", *TENTH), "duplicated", "article 'A01'; article 'A05'"),
        (("last twice, then summed", *EVERYWHERE), "surged", "all items together"),
        (("last twice, then summed", "warehouse", "TX"), "surged", "warehouse 'TX'"),
        (("packs", *EVERYWHERE), "restated", "1/12 of what it was.*packs"),
        (("packs", "warehouse", "TX"), "restated", "warehouse 'TX'.*1/12 of"),
        (("tenfold", "article", "A07"), "restated", r"article 'A07', from [\d,]+ to [\d,]+\. That is 10 times"),
    ],
)
def test_a_large_fault_stops_by_one_check_that_names_it_and_its_cause(fault, check, words, absent):
    problems = found(spoiled(*fault), data__absent=absent).problems
    assert list(problems) == [check] and re.search(words, problems[check]), problems


def test_changes_that_cancel_in_the_totals_are_seen():
    swapped = ROWS.assign(article=ROWS["article"].replace({"A01": "A39", "A39": "A01"}))
    assert "article 'A01'" in found(swapped).problems["restated"]


def test_a_pair_of_labels_that_is_missing_is_seen_though_each_label_is_still_there():
    lost = (ROWS["warehouse"] == "Ohio") & ROWS["article"].between("A01", "A06")
    assert "article 'A01', warehouse 'Ohio'" in found(ROWS[~lost]).problems["label_gone"]
    assert "article 'A01', warehouse 'Ohio'" in found(ROWS[~(lost & LAST)]).problems["label_gone"]


def test_a_history_that_has_been_cut_short_stops_but_a_window_that_rolls_on_does_not():
    assert "lacks those rows" in found(ROWS[ROWS["period"] > DECEMBER - 4]).problems["restated"]
    assert is_quiet(found(ROWS[ROWS["period"] > 600])) and is_quiet(found(ROWS[ROWS["period"] > 612]))


def test_a_copy_under_another_label_stops():
    assert "warehouse 'Total'" in found(pd.concat([ROWS, ROWS[TX].assign(warehouse="Total")])).problems["restated"]


def test_last_months_rows_that_come_again_are_no_late_invoices():
    assert "just before" in found(pd.concat([ROWS, ROWS[ROWS["period"] == DECEMBER - 1]])).problems["duplicated"]


def test_what_is_small_in_units_may_be_large_in_value_and_a_small_unit_counts_as_a_whole():
    rows = ROWS.assign(price=np.where(ROWS["article"] == "A39", 100, 1))
    assert "label_gone" in found(rows[rows["article"] != "A39"], rows[~LAST]).problems
    rows = ROWS.assign(division=np.where(ROWS["article"] == "A39", "tiny", "tools"))
    assert "division 'tiny'" in found(times(1 / 12, rows["division"] == "tiny", rows), rows[~LAST]).problems["restated"]


@pytest.mark.parametrize(
    ("december", "words"),
    [
        (times(10, (ROWS["article"] == "A39") & TX), "restated: article 'A39'.* 10 times"),
        (times(3, ROWS["article"] == "A30"), "restated: article 'A30', from"),
        (spoiled("missing", "article", "A39"), "no longer in the data: article 'A39'"),
        (spoiled("renamed", "article", "A20"), '"A20": "new A20"'),
        (spoiled("last twice", "article", "A20"), "twice .* article 'A20'"),
        (times(12, (ROWS["article"] == "A30") & LAST), "above normal .* article 'A30'"),
    ],
)
def test_a_local_fault_is_one_warning_that_names_it(december, words):
    findings = found(december)
    assert not findings.problems and len(findings.warnings) == 1 and re.search(words, findings.warnings[0]), findings


def launched(share):
    new = ROWS[LAST & (ROWS["article"] == "A00")].assign(article="new")
    return pd.concat([ROWS, times(share * ROWS[LAST]["quantity"].sum() // new["quantity"].sum(), rows=new)])


def seasonal(months):
    """A quarter of the demand in its season."""
    return times(np.where((ROWS["period"] % 12).isin(months), 4, 0), ROWS["article"] == "A00")


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        seasonal([10, 11, 0]),
        seasonal([1, 2, 3]),
        times(3, ROWS["period"] % 12 == DECEMBER % 12),
        launched(1),
        times(1.06 ** (ROWS["period"] - 600)),
        times(1.25, LAST),
        ROWS.assign(division=np.where(LAST & (ROWS["article"] < "A20"), "garden", ROWS["division"])),
        ROWS.assign(price=np.where(LAST, 5, 1)),
    ],
    ids=[
        "as ever",
        "a season's end",
        "its start",
        "a peak month",
        "a launch",
        "growth",
        "a good month",
        "a reorganisation",
        "new prices",
    ],
)
def test_what_businesses_do_passes_without_a_word(rows):
    findings = found(rows, rows[rows["period"] < DECEMBER])
    assert is_quiet(findings), findings


def test_late_invoices_and_credit_notes_pass():
    november = times(np.select([ROWS["period"] == 636, ROWS["period"] == 635], [0.6, 0.9], 1.02))[~LAST]
    assert is_quiet(found(ROWS, november))
    unreported = ROWS[~LAST & ~(TX & (ROWS["period"] > 630))]
    assert is_quiet(found(ROWS, unreported, data__absent="unknown"))


def test_a_closed_branch_is_accepted_once_or_announced():
    closed, january = ROWS[~(TX & LAST)], sales(39).query("period == 638 and warehouse != 'TX'")
    assert list(found(closed).problems) == ["label_gone"]
    assert is_quiet(found(closed, closed)) and is_quiet(found(pd.concat([closed, january]), closed))
    assert is_quiet(found(pd.concat([closed[closed["warehouse"] != "TX"], january]), closed))
    assert is_quiet(found(closed, ends={"TX": DECEMBER - 1}))


@pytest.mark.parametrize("kind", ["last twice", "last twice, then summed"])
def test_a_month_that_was_accepted_passes_when_it_is_repeated_and_when_it_is_past(kind):
    december = spoiled(kind, *EVERYWHERE)
    assert found(december, ROWS).problems
    assert is_quiet(found(december, december))
    assert is_quiet(found(pd.concat([december, sales(39).query("period == 638")]), december))


def test_a_rename_cures_itself_and_still_lets_a_fault_show():
    december, rename = ROWS.replace({"TX": "Dallas"}), {"warehouse": {"TX": "Dallas"}}
    assert list(found(december).problems) == ["label_gone"] and is_quiet(found(december, data__rename=rename))
    assert "warehouse 'Dallas'" in found(times(10, TX, december), data__rename=rename).problems["restated"]
    assert is_quiet(found(ROWS.replace({"TX": "Ohio"}), data__rename={"warehouse": {"TX": "Ohio"}}))


def test_the_verdict_does_not_depend_on_the_slices(monkeypatch):
    december = times(10, ROWS["article"] == "A07", spoiled("missing", "warehouse", "TX").reindex(ROWS.index)).dropna()
    whole = found(december := december.astype({"period": int}))
    monkeypatch.setattr("lisa_dist.changes.history.CELLS_AT_ONCE", 900)
    monkeypatch.setattr("lisa_dist.changes.sums.PARTS_AT_ONCE", 2)
    assert found(december) == whole and len(whole.problems) == 2


@pytest.mark.parametrize("months", [2, 3, 6, 13])
def test_a_short_history_is_compared_too(months):
    rows = ROWS[ROWS["period"] > DECEMBER - months]
    november = rows[rows["period"] < DECEMBER]
    assert is_quiet(found(rows, november)) and found(times(1 / 12, rows=rows), november).problems


def test_weeks_that_are_refreshed_monthly_are_judged_over_the_month():
    rows, weekly = sales(120), {"data__freq": "week"}
    november, new = rows[rows["period"] < 716], rows["period"] >= 716
    assert is_quiet(found(rows, november, **weekly))
    assert list(found(times(2, new, rows), november, **weekly).problems) == ["surged"]
    assert list(found(rows[(rows["period"] < 718) | (rows["warehouse"] != "TX")], november, **weekly).problems) == [
        "label_gone"
    ]


@pytest.mark.parametrize(("factor", "months"), [(2, [635, 636, 637]), (12, [636, 637]), (100, [636]), (2, [636])])
@pytest.mark.parametrize("last_vintage", [633, 636, 637])
def test_late_invoices_and_a_gap_between_vintages_hide_no_leap(factor, months, last_vintage):
    before = ROWS[ROWS["period"] <= last_vintage]
    (said,) = found(times(factor, ROWS["period"].isin(months)), before).problems.values()
    assert "all items together" in said and is_quiet(found(ROWS, before))


def test_rows_that_come_twice_are_seen_in_any_month_of_a_gap():
    again = ROWS[(ROWS["period"] == 635) & TX]
    assert "warehouse 'TX'" in found(pd.concat([ROWS, again]), ROWS[ROWS["period"] < 635]).problems["duplicated"]


def test_a_rename_is_seen_though_a_few_rows_keep_the_old_name():
    december = pd.concat([spoiled("renamed", "warehouse", "TX"), times(0.03, rows=ROWS[TX & LAST])])
    assert '{"TX": "new TX"}' in found(december).problems["label_gone"]
    assert "warehouse 'TX'" in found(times(1 / 12, TX & LAST)).problems["label_gone"]


def test_what_vanishes_counts_though_it_sold_nothing_just_before():
    rows = times(3, rows=seasonal([2, 3, 4, 5]))
    assert "article 'A00'" in found(rows[rows["article"] != "A00"], rows[~LAST]).problems["label_gone"]
    hours = times(0, (rows := sales(240))["period"] % 24 > 18, rows)
    assert (
        "warehouse 'TX'"
        in found(hours[hours["warehouse"] != "TX"], hours[hours["period"] < 816], data__freq="hour").problems[
            "label_gone"
        ]
    )


def test_rows_that_are_single_sales_come_in_pairs_by_chance():
    counts = np.random.default_rng(0).poisson(60, 38)
    rows = pd.DataFrame(
        {
            "article": "A",
            "warehouse": "TX",
            "division": "tools",
            "period": np.arange(600, 638).repeat(counts),
            "quantity": 1,
        }
    )
    for period in range(612, 638):
        assert is_quiet(found(rows[rows["period"] <= period], rows[rows["period"] < period]))


@pytest.mark.parametrize("unit", ["garden", "tools"])
def test_one_unit_is_judged_alone_and_an_article_may_have_entered_or_left_it(unit):
    moved = ROWS.assign(division=ROWS["division"].mask(ROWS["article"] == "A00", "tools"))
    assert is_quiet(found(times(10, moved["division"] != unit, moved), units={unit}))
    assert found(times(10, moved["division"] == unit, moved), units={unit}).problems


@given(st.text(st.sampled_from("aZ9 .~\n\t\x7f\u00a0\u200b\u00e9"), max_size=6))
def test_a_text_that_is_passed_over_as_plain_is_its_own_plain_form(text):
    assert plain(text) == text or not pc.match_substring_regex(text, PLAIN).as_py()
