import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from lisa_dist import LisaError
from lisa_dist.copula.paths import dependent_paths, with_strata
from lisa_dist.data.shard import Track
from lisa_dist.hierarchy.reconciliation import contributions, moves
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.models.pretrained.network import PretrainedNetwork
from lisa_dist.pretraining import weights
from lisa_dist.scoring.drawing import drawn_batches
from tests.support import LEVELS, fit, predict, settings, shard_of, with_moves

SHARD = shard_of(np.random.default_rng(0).poisson(9, (6, 30)))


def released(version, name):
    """Released code wrote these models and forecasts. They stand for users' stores, so never write them anew."""
    folder = Path(__file__).with_name(f"format_{version}")
    then = json.loads((folder / "forecasts.json").read_text())[name]
    totals = {
        key: Track(np.array(total["values"], np.float32), np.array(total["owner"]))
        for key, total in then["totals"].items()
    }
    return ModelStore(Place(str(folder))).load(name), replace(shard_of(**then["inputs"]), totals=totals), then


@pytest.fixture
def store(tmp_path):
    return ModelStore(Place(str(tmp_path)))


@pytest.mark.parametrize("kind", ["auto", "deepar", "mqrnn", "transformer_maf"])
def test_a_stored_model_forecasts_as_before_from_json_and_safetensors_alone(store, kind):
    model = fit(SHARD, model__kind=kind, model__hidden=None, train__steps=3, train__validation=4)
    assert [file.name for file in store.save(model).children()] == ["model.json", "weights.safetensors"]
    np.testing.assert_array_equal(predict(store.load("model"), SHARD).quantiles, predict(model, SHARD).quantiles)


@pytest.mark.parametrize("kind", ["auto", "transformer_maf"])
def test_a_model_stored_in_format_1_forecasts_what_it_did_then(kind):
    folder = Path(__file__).with_name("format_1")
    then = json.loads((folder / "forecasts.json").read_text())
    model = ModelStore(Place(str(folder))).load(kind)
    now = predict(model, shard_of(then["history"]), [0.1, 0.5, 0.9], samples=2000).quantiles
    np.testing.assert_allclose(now, then[kind], rtol=0.03 if kind == "auto" else 0.005)  # DeepAR draws anew


@pytest.mark.parametrize(
    ("version", "name"),
    [(2, name) for name in ("auto_counts", "auto_gated", "deepar_small_values", "mqrnn_weekly", "gru_realnvp")]
    + [(3, "auto_priors"), (3, "deepar_from_launch"), (4, "auto_responses"), (5, "mlp")],
)
def test_a_model_stored_in_a_later_format_forecasts_what_it_did_then(version, name):
    model, shard, then = released(version, name)
    now = predict(model, shard, then["levels"])

    mean, quantiles = np.array(then["mean"]), np.array(then["quantiles"])
    size = quantiles.max((1, 2), keepdims=True)
    noise = 1e-4 * size + 1e-7  # float32's, at each series' own size
    # On another CPU a draw may fall the other way, as where two paths nearly tie. It is rare: a count moves by one.
    counts = model.card.shape.counts
    for found, expected, flip in ((now.quantiles, quantiles, 1), (now.mean[..., None], mean[..., None], 0.02)):
        assert found.shape == expected.shape
        excess = np.abs(found - expected) - noise
        assert (excess <= (flip if counts else 0.002 * size)).all()
        assert (excess > 0).mean() <= 0.02


def test_a_model_stored_in_format_4_draws_the_paths_that_it_did_then():
    model, shard, then = released(4, "auto_responses")
    batch = predict(model, shard, with_strata(then["levels"], 20))
    totals = dependent_paths(batch, shard, model.card.dependence, 20, 0).sum((0, 1))
    np.testing.assert_allclose(totals, then["totals_of_paths"], rtol=0.001)


def test_unfinished_damaged_newer_and_later_models_are_never_used(store, tmp_path):
    store.save(fit(SHARD, train__steps=1))
    folder = tmp_path / "models" / "model"
    shutil.copytree(folder, folder.with_name(".draft"))
    shutil.copytree(folder, folder.with_name("no-card"), ignore=shutil.ignore_patterns("*.json"))
    assert store.ids() == ["model"]
    assert store.newest(SHARD.origin) and store.newest(SHARD.origin - 1) is None
    assert store.newest(SHARD.origin, lambda card: card.model_id != "model") is None

    (folder / "weights.safetensors").write_bytes(b"cut short")
    with pytest.raises(LisaError, match="damaged"):
        store.load("model")
    (folder / "model.json").write_text(json.dumps({"format_version": 7}))
    with pytest.raises(LisaError, match="model model has format version 7"):
        store.load("model")


def test_a_card_is_read_without_listing_the_store_and_an_id_is_no_path(store, tmp_path, monkeypatch):
    store.save(model := fit(SHARD, train__steps=1))
    shutil.copytree(tmp_path / "models" / "model", tmp_path / "elsewhere")
    for name in ("../elsewhere", "model/.", "", "x" * 300):
        with pytest.raises(LisaError, match="There is no model"):
            store.card(name)
    monkeypatch.delattr(Place, "children")
    assert store.load("model").built() is model.built()
    assert model.reaching(9).built().shape.horizon == model.reaching(9).card.shape.horizon


def reconciled_total(model, shard):
    card = model.card
    cutter = card.cutter(shard)
    (batch,) = drawn_batches(model.build(), card, cutter, shard, settings(), LEVELS)
    sums = contributions(batch, card.for_totals.cutter(shard), 1).sum(0, keepdims=True)
    move = moves(sums, 200, model.build_for_totals(), 0.5)
    return with_moves(batch, cutter, move, card.dependence).paths.sum(0).mean(1)


@pytest.mark.parametrize("name", ["mlp", "workspace"])
def test_a_model_of_format_5_is_reconciled_by_the_weights_that_shipped_then(name):
    then = json.loads((Path(__file__).with_name("format_5") / "forecasts.json").read_text())[name]["total"]
    workspace = Place(str(Path(__file__).with_name("workspace_format_3") / "out"))
    store = ModelStore(workspace)
    model, shard = released(5, name)[:2] if name == "mlp" else (store.load(*store.ids()), Panel.open(workspace).read())
    np.testing.assert_allclose(reconciled_total(model, shard), then["after"], atol=0.3)


def test_new_shipped_weights_do_not_change_how_a_stored_model_is_reconciled(store, tmp_path, monkeypatch):
    store.save(fit(SHARD, model__kind="mlp", train__steps=20))
    before = reconciled_total(store.load("model"), SHARD)
    monkeypatch.setattr(weights, "SHIPPED", tmp_path / "next")
    weights.SHIPPED.write_bytes(weights.to_bytes(PretrainedNetwork(), "a test"))
    np.testing.assert_array_equal(reconciled_total(store.load("model"), SHARD), before)
    assert not np.array_equal(reconciled_total(fit(SHARD, model__kind="mlp", train__steps=20), SHARD), before)


def test_a_migrated_model_can_be_stored_again(store):
    model, shard, then = released(4, "auto_responses")
    store.save(model)
    again = predict(store.load("auto_responses"), shard, then["levels"])
    np.testing.assert_array_equal(again.quantiles, predict(model, shard, then["levels"]).quantiles)
