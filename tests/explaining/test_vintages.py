"""Two panels and their vintages. The keys are named like columns of the explanation."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest

import lisa_dist
from lisa_dist.commands.explain import explain, print_elasticities
from lisa_dist.config import load_config
from lisa_dist.console import Console
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.recipe import train_model
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.pipeline.run import Run
from lisa_dist.training.loop import Session
from tests.explaining.publishing import publish

MONTHS, ITEMS = pd.date_range("2021-01-01", periods=44, freq="MS"), ["=1+1", *(f"saw {number}" for number in range(11))]


@pytest.fixture(scope="module")
def built(spark, tmp_path_factory):
    """The elasticity is -2. In the second panel, the first item's price is a fifth lower in its third step."""
    folder, random = tmp_path_factory.mktemp("vintages"), np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([ITEMS, MONTHS.date], names=["item", "date"]).to_frame(index=False)
    rows["price"] = np.where(
        rows["date"] < MONTHS[38].date(), random.choice([8, 10, 12], len(rows), p=[0.2, 0.7, 0.1]), 10
    )
    rows["sold"], rows["name"] = random.poisson(1000 * (rows["price"] / 10) ** -2), "shop"
    data = {
        "demand": {"path": str(folder / "sales.parquet")},
        "time": "date",
        "target": "sold",
        "keys": ["item", "name"],
    }
    data |= {"covariates": {"prices": {"column": "price"}, "siblings": False}}
    settings = {"workspace": str(folder / "out"), "data": data, "forecast": {"horizon": 4, "context": 12}}
    settings |= {"train": {"steps": 8, "batch_size": 32, "validation": 0}, "runtime": {"committer": "delta-rs"}}
    versions = []
    for origin in (38, 39):
        rows.to_parquet(folder / "sales.parquet")
        versions.append(lisa_dist.build_panel(settings, as_of=MONTHS[origin].date()))
        rows.loc[42, "price"] = 8
    return settings, versions


def published(built, folder, **model):
    settings, versions = built
    workspace = shutil.copytree(settings["workspace"], folder / "out")
    config = load_config(settings, {"workspace": str(workspace), "model": model})
    panels = [Panel.open(Place(str(workspace)), version) for version in versions]
    stored = train_model(Job("model", config, panels[0].manifest.origin), panels[0].read(), Session())
    for panel in panels:
        publish(config, panel, stored, panel.manifest.origin)
    return Run(config, console=Console(io.StringIO()))


def test_a_new_price_is_named_as_the_change_and_the_elasticities_are_printed(built, tmp_path):
    run = published(built, tmp_path)
    found = explain(run, ["=1+1"])
    changes = found["changes"].pivot_table("units", "step", "component")
    np.testing.assert_allclose(changes["covariate"], [0, 0, 1000 * (0.8**-2 - 1)], rtol=0.1, atol=2)
    assert changes.drop(columns=["covariate", "last vintage"]).abs().max(axis=None) < 30
    cut = found["forecast"].query("lisa_name == 'price' and step == 3").iloc[0]
    assert [*cut[["item", "name", "period", "detail"]]] == ["=1+1", "shop", MONTHS[42], "8, usually 10"]
    assert found["order"].empty

    print_elasticities(Run(run.config, console=Console(printed := io.StringIO())))
    table = pd.read_csv(io.StringIO(printed.getvalue()))
    assert sorted(table["item"]) == sorted(["'=1+1", *ITEMS[1:]])
    np.testing.assert_allclose(table[["elasticity", "group", "overall"]], -2, rtol=0.1)


@pytest.mark.parametrize("kind", ["deepar", "gru_realnvp"])
def test_a_model_without_effects_is_drawn_again_alike_and_said_to_be_one_part(built, tmp_path, kind):
    run = published(built, tmp_path, kind=kind, hidden=8, layers=1)
    parts = explain(run, ["saw 1"])["forecast"].pivot_table("units", "step", "component")
    assert list(parts) == ["model", "remainder"] and "keeps no effects apart" in run.facts["warnings"][0]
    mean = lisa_dist.read(run.config.workspace, keys={"item": "saw 1"})["mean"]
    np.testing.assert_allclose(parts["model"], mean, rtol=1e-4)
