import pandas as pd
import pytest

from lisa_dist.errors import LisaError
from lisa_dist.sources.wide.blocks import review_repeats


def rows_of(text, file="a.csv"):
    """A word for each row: its item's letter, then any other labels after colons. `-` is an empty row."""
    rows = [(file, row, word[0], word.replace(":", ", ")) for row, word in enumerate(text.split(), 2) if word != "-"]
    return pd.DataFrame(rows, columns=["file", "row", "item", "labels"])


@pytest.mark.parametrize(
    ("text", "row"),
    [("a b c a b c", 5), ("a b c - c a", 6), ("a:1 b:2 c:3 - a:4 b:5 d:6", 6), ("a b - A B", 5), ("a - a", 4)],
)
def test_a_second_block_is_refused(text, row):
    with pytest.raises(LisaError, match=f"a.csv: from row {row}, a second block repeats"):
        review_repeats(rows_of(text), {})


@pytest.mark.parametrize(
    "text", ["a1 b1 a2 b2", "a a b b c", "a b c a", "a:1 - a:2 - b:1 - b:2", "a:x b:x - a:y b:y", "a:EUR a:USD"]
)
def test_rows_finer_than_the_keys_are_summed_with_a_note(text):
    (note,) = review_repeats(rows_of(text), {})
    assert "They were summed" in note


@pytest.mark.parametrize("text", ["a:Units a:Revenue b:Units", "a:pcs b:pcs a:EUR b:EUR", "a:Actual a:Budget"])
def test_rows_of_another_measure_are_refused(text):
    with pytest.raises(LisaError, match="rows of different measures for one item, such as 'a, "):
        review_repeats(rows_of(text), {})


def test_one_item_under_the_title_of_another_measure_is_a_block():
    rows = rows_of("a b - Revenue a c").assign(item=lambda rows: rows["labels"])
    with pytest.raises(LisaError, match="from row 6, a second block"):
        review_repeats(rows, {})


def test_sheets_may_share_items_or_periods_but_not_both():
    rows = pd.concat([rows_of("a b", "one"), rows_of("b c", "two"), rows_of("d - e", "three")])
    assert review_repeats(rows, {"one": {"2012"}, "two": {"2013"}, "three": {"2012"}}) == []
    with pytest.raises(LisaError, match="two repeats 1 items of one for the same periods, such as 'b' for '2012'"):
        review_repeats(rows, {"one": {"2012"}, "two": {"2012", "2013"}, "three": {"2012"}})
