"""A panel of several files, whose articles each lie in one business unit and share their stock."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml

import lisa_dist
from lisa_dist.config import load_config
from lisa_dist.config.schema import FLOWS
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.publications import Publications
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import read_file
from lisa_dist.models.registry import RECIPES, is_joint
from lisa_dist.panel import build, clustering
from lisa_dist.pipeline import live
from lisa_dist.pipeline.publishing import plan_for, stored_model, take_inputs
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring import overlaps, passes
from lisa_dist.scoring import plan as planning
from lisa_dist.scoring.pool import Pool
from tests.reporting.reading import content_of
from tests.support import settings

KEYS, SHELF = ["article", "warehouse", "group"], ["article", "warehouse"]


@pytest.fixture(scope="module")
def config(spark, ray_cluster, tmp_path_factory):
    folder, months = tmp_path_factory.mktemp("clusters"), pd.date_range("2022-01-01", periods=24, freq="MS").date
    levels = [[f"a{number}" for number in range(40)], ["North", "South"], ["dealers", "online"], months]
    rows = pd.MultiIndex.from_product(levels, names=[*KEYS, "date"]).to_frame(False)
    number = rows["article"].str[1:].astype(int)
    rows = rows.assign(family=(number // 8).astype(str), line=(number // 2).astype(str))
    rows.assign(quantity=np.random.default_rng(0).poisson(50, len(rows))).to_parquet(folder / "sales.parquet")
    rows[SHELF].drop_duplicates().assign(on_hand=120).to_csv(folder / "stock.csv", index=False)
    (folder / "adjustments.csv").write_text("warehouse,from,to,add\nNorth,2023-12,2024-02,400\n")
    given = {
        "workspace": "out",
        "data": {"demand": {"path": "sales.parquet"}, "time": "date", "target": "quantity", "keys": KEYS},
        "forecast": {"horizon": 3},
        "model": {"kind": "empirical"},
        "scenarios": {"rollups": [["line"], ["warehouse", "family"]], "reconcile": False},
        "adjustments": {"path": "adjustments.csv"},
        "inventory": {"stock": {"path": "stock.csv"}, "keys": SHELF, "lead_time": 2, "service_level": 0.9},
        "runtime": {"committer": "delta-rs"},
    }
    (folder / "lisa.yaml").write_text(yaml.safe_dump(given))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(build, "CELLS_PER_FILE", 1_200)
        patch.setattr(planning, "MOST_SERIES", 27)
        lisa_dist.build_panel(folder / "lisa.yaml", overrides={"runtime.committer": "auto"})
        lisa_dist.run(folder / "lisa.yaml", as_of="2023-11-01", stored_panel=True)
        lisa_dist.score(folder / "lisa.yaml")
    return folder / "lisa.yaml"


def panel_of(config):
    return Panel.open(Place(str(config.parent / "out")))


def test_each_part_has_whole_articles_and_they_lie_in_few_files(config):
    panel = panel_of(config)
    parts = [panel.read(Part(index, 6, "all", SHELF)).labels["article"] for index in range(6)]
    assert sum(map(len, parts)) == 160 and sum(len(set(own)) for own in parts) == 40
    files = [{keys[0] for keys in read_file(panel.folder / "panel", own)["keys"].to_pylist()} for own in panel.files]
    assert len(files) == 6 and sum(bool(own & set(part)) for own in files for part in parts) <= 11


def test_parts_are_even_and_cut_a_roll_up_group_only_where_they_meet(config):
    parts = [panel_of(config).read(Part(index, 4, "all", SHELF)).labels for index in range(4)]
    assert [len(own["line"]) for own in parts] == [40] * 4
    assert [sum(len(set(own[level])) for own in parts) for level in ("line", "family")] == [20, 5 + 3]


def test_orders_are_the_same_whether_they_are_made_with_the_forecasts_or_apart(config):
    with Run(load_config(config)) as run:
        take_inputs(run, panel := panel_of(config))
        plan = plan_for(run, panel, stored_model(run, panel, None), panel.manifest.origin)
    apart = replace(plan, stock=replace(plan.stock, spans_units=True))
    unclustered = replace(plan, panel=replace(panel, manifest=panel.manifest.model_copy(update={"clustered_by": []})))
    assert [own.holds_networks(own.grouping) for own in (plan, apart, unclustered)] == [True, False, True]
    published = lisa_dist.read(config, "orders").set_index(SHELF)["quantity"].sort_index()
    for other in (apart, unclustered):
        files = passes.score(other, ["all"], Pool(), lambda *news: None).files["orders"]
        rows = pd.concat(read_file(panel.folder / "orders", file).to_pandas() for file in files)
        pd.testing.assert_series_equal(rows.set_index(SHELF)["quantity"].sort_index(), published)


def test_batches_that_read_only_their_own_files_give_the_same_page_and_scores(config, monkeypatch):
    def read():
        page = content_of(lisa_dist.report(config))
        with Run(load_config(config)) as run:
            (call,) = live.to_score(run, panel, panel.manifest.origin).values()
        return page, live.score_vintage(*call, Pool()).kpis, lisa_dist.status(config)["value_added"]

    panel = panel_of(config)
    whole = read()
    monkeypatch.setattr(overlaps, "ROWS_AT_ONCE", 1)
    found = overlaps.Overlaps(Pool(), panel, Publications(panel.folder).vintages["2023-12-01"])
    assert len(found.batches) == 6 and sum(len(own.files) for own in found.panels()) <= 11
    page, scores, added = read()
    assert scores == pytest.approx(whole[1], nan_ok=True) and scores["series"] == 160
    pd.testing.assert_frame_equal(added, whole[2])
    np.testing.assert_equal(page["items"], whole[0]["items"])


@pytest.mark.parametrize(
    ("changes", "clusters", "expected"),
    [
        ({}, [], []),
        ({"scenarios__rollups": [["group"]]}, [100, 10_000], ["article"]),
        ({"scenarios__rollups": [["group"]]}, [2, 10_000], KEYS),
        ({"inventory": {"keys": SHELF}}, [100, 200], ["article"]),
        ({"inventory": {"keys": SHELF}}, [2, 200], SHELF),
        ({"inventory": {"keys": SHELF}}, [2, 4], []),
        ({"inventory": {"keys": SHELF}, "model": {"kind": "gru_maf", "group_by": ["group"]}}, [50], ["group"]),
    ],
)
def test_a_panel_is_clustered_by_what_stays_together_unless_that_is_too_coarse(changes, clusters, expected):
    terms = {"inventory__lead_time": 1, "inventory__service_level": 0.9} if "inventory" in changes else {}
    counts = {"series": 10_000} | {f"clusters_{index}": count for index, count in enumerate(clusters)}
    assert clustering.clustered_by(settings(data__keys=KEYS, **changes, **terms), counts) == expected
    assert set(FLOWS) == set(filter(is_joint, RECIPES))
