"""Keys in several spellings."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyspark.sql import functions as F

import lisa_dist
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.names import loose, plain
from lisa_dist.pipeline import live
from lisa_dist.scoring.pool import Pool
from lisa_dist.sources.values.cells import may_need_respelling
from tests.support import settings

RELEASED = Path(__file__).parents[1] / "lake" / "workspace_format_2"


def orders(*items):
    lines = [f"{article},{group},2024-0{month}-01,{month}" for month, (article, group) in enumerate(items, 1)]
    return "\n".join(["article,customer group,date,quantity", *lines])


def histories(panel):
    shard = panel.read()
    keys = zip(*(shard.labels[key] for key in panel.manifest.data.keys), strict=True)
    return dict(zip(keys, shard.target.tolist(), strict=True))


@given(st.text())
def test_a_form_is_its_own_form(text):
    assert plain(plain(text)) == plain(text) and loose(plain(text)) == loose(text)


def test_spark_passes_over_no_text_that_python_would_respell(spark):
    texts = [f"e{chr(code)}e" for code in range(0x20, 0xD800)] + ["a  b", "a\tb", "a\nb", "ä  b"]
    frame = spark.createDataFrame([(text,) for text in texts], "text string")
    passed = frame.where(~may_need_respelling(F.col("text"))).toArrow()["text"].to_pylist()
    assert {"eäe", "e e", "e東e"} <= set(passed) and passed == list(map(plain, passed))


def test_accents_and_spaces_are_one_in_all_sources_and_other_twins_are_reported(build):
    sold = orders(("Café 1", "North"), ("Cafe\u0301\u00a01", "North"), ("M8  bolt", "NORTH"), ("M8  bolt", "North."))
    files = {"items.csv": "article,family\nCafe\u0301 1,drinks\nCafé  1,other\nM8 bolt,parts\n"}
    panel = build(
        sold,
        files,
        joins=[{"path": "items.csv", "keys": ["article"]}],
        business_unit="family",
        exclude=[{"from": "2024-03-01", "to": "2024-03-01", "where": {"article": "Cafe\u0301 1"}}],
    )
    found, notes = histories(panel), " ".join(panel.manifest.findings.notes)
    assert set(found) == {("Café 1", "North"), ("M8  bolt", "NORTH"), ("M8  bolt", "North.")}
    assert str(found["Café 1", "North"]) == "[1.0, 2.0, nan, 0.0]"
    assert set(panel.manifest.units) == {"drinks", "parts"} and "another spelling in 1 unused rows" in notes
    assert "'NORTH' and 'North' and 'North.'" in notes and "data.merge_keys: ['customer group']" in notes


def test_merging_takes_the_commonest_spelling_and_then_keeps_it(build):
    first = build(orders(("a", "NORTH"), ("a", "North"), ("a", "North"), ("a", "\uff2eorth.")), merge_keys=True)
    assert histories(first) == {("a", "North"): [1, 2, 3, 4]} and not first.manifest.findings.notes
    later = build(orders(("a", "NORTH"), ("a", "NORTH"), ("A", "north")), merge_keys=["customer group"])
    assert histories(later) == {("a", "North"): [1, 2, 0], ("A", "North"): [0, 0, 3]}


def test_a_released_workspace_keeps_its_ids_and_its_vintage(build, tmp_path):
    """Released code wrote it. It stands for users' workspaces, so never write it anew."""
    shutil.copytree(RELEASED, tmp_path / "out")
    before, vintage = Panel.open(Place(str(RELEASED))), lisa_dist.read(RELEASED)
    assert before.manifest.format_version == 2 and len(vintage) == 16
    # The export now spells them all in the usual way, so only the workspace knows better.
    sold = "\n".join(map(plain, (RELEASED / "orders.csv").read_text("utf-8").splitlines()))
    after = build(sold, keys=["article", "warehouse"], business_unit="division")

    def ids(panel):
        return dict(zip(histories(panel), panel.read().ids.tolist(), strict=True))

    assert ids(after) == {keys: id for keys, id in ids(before).items() if keys[0] != "Cre\u0300me"}
    assert histories(after)["Crème", "north"] == [61 + 71 + 2 * month for month in range(6)]
    assert after.manifest.units.keys() == before.manifest.units.keys() == {"Zu\u0308rich"}
    assert lisa_dist.read(tmp_path / "out").equals(vintage)
    run = lisa_dist.pipeline.run.Run(settings(workspace=str(tmp_path / "out")))
    (call,) = live.to_score(run, after, after.manifest.origin).values()
    assert live.score_vintage(*call, Pool()).kpis["series"] == pytest.approx(7)


def test_a_renamed_label_has_one_history_under_its_new_name_in_every_source(build):
    sold = orders(("a", "TX"), ("a", "Texas"), ("a", "Dallas"), ("0042", "Ohio"))
    files = {"groups.csv": "customer group,division\nTX,old\nOhio,north"}
    rename = {
        "customer group": {"TX": "Texas", "Texas ": "Dallas"},
        "article": {"0042": 43},
        "division": {"old": "south"},
    }
    joins, exclude = [{"path": "groups.csv", "keys": ["customer group"]}], [{"from": "2024-01-01", "to": "2024-01-31"}]
    exclude[0]["where"] = {"customer group": "TX"}
    panel = build(sold, files, rename=rename, joins=joins, business_unit="division", exclude=exclude)
    np.testing.assert_equal(histories(panel), {("a", "Dallas"): [np.nan, 2, 3, 0], ("43", "Ohio"): [0, 0, 0, 4]})
    assert set(panel.manifest.units) == {"north", "south"}
