import csv
import json
import os
import time
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import get_args
from uuid import uuid4

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.config import load_config
from lisa_dist.config.schema import LEVELS, Check
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.jobs import run_jobs
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.models import ModelStore, Validation
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.lake.tables import FileWriter, Table, read_file
from lisa_dist.pipeline.publishing import _require_one_run
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.plan import Plan, Vintage, split
from lisa_dist.scoring.reconciliation import find_moves
from lisa_dist.scoring.worker import Scorer
from lisa_dist.training.loop import Session
from tests.pipeline.conftest import HOSTILE, UNITS, orders
from tests.support import read_delta, settings

pytestmark = pytest.mark.usefixtures("ray_cluster")
KEYS = ["article", "customer group"]
QUANTILES = [f"p{round(100 * level)}" for level in LEVELS]


def sorted_rows(path, *more):
    return read_delta(path).sort_values([*KEYS, *more], ignore_index=True)


def store_model(config, back=0, **overrides):
    """Trained in this process, which spares starting Ray Train."""
    settings = load_config(config, overrides)
    panel = Panel.open(Place(settings.workspace))
    (model,) = run_jobs([Job(f"model-{back}", settings, panel.manifest.origin - back)], panel, Session())
    ModelStore(panel.folder).save(model)
    return model


def test_a_run_publishes_the_contracts_table_and_never_sees_later_targets(config, monkeypatch):
    out, secret = config.parent / "out", "hunter2hunter2"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{config.parent}/mlflow.db")
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.chdir(config.parent)
    overrides = {"runtime.spark": {"fs.s3a.secret.key": secret}, "publish.mlflow_experiment": "lisa"}
    store_model(config, back=3)
    lisa_dist.score(config, as_of="2024-01-20")
    before = sorted_rows(out / "forecasts", "step")

    changed = orders().astype({"quantity": float})
    changed.loc[changed["date"] > date(2024, 1, 31), "quantity"] = 12345.5
    changed.sample(frac=1, random_state=0).to_parquet(config.parent / "orders.parquet")
    assert lisa_dist.run(config, as_of="2024-01-20", overrides=overrides) == "2024-01-01"

    rows = sorted_rows(out / "forecasts", "step")
    assert set(rows) == {
        "business_unit",
        "origin",
        *KEYS,
        "period",
        "step",
        "mean",
        *QUANTILES,
        "model_id",
        "cold_start",
    }
    assert (len(rows), set(rows["business_unit"])) == (40 * 3, set(UNITS))
    assert rows["period"][:3].tolist() == [date(2024, 2, 1), date(2024, 3, 1), date(2024, 4, 1)]
    assert (np.diff(rows[QUANTILES]) >= 0).all() and (rows[QUANTILES] % 1 == 0).all(axis=None)
    assert rows["model_id"][0] != before["model_id"][0]
    pd.testing.assert_frame_equal(rows.drop(columns="model_id"), before.drop(columns="model_id"))
    assert not any(secret.encode() in file.read_bytes() for file in config.parent.rglob("*") if file.is_file())

    record = json.loads(max((out / "runs").glob("*.json")).read_text())
    stages = [(stage["stage"], stage["state"], stage["rows"]) for stage in record["stages"]]
    counts = {"panel": 40, "checks": None, "compare": 40, "train": 40, "mlflow": None}
    counts |= {"score": 120, "plan": 120, "publish": 120, "page": None}
    assert stages == [(name, "done", count) for name, count in counts.items()]
    assert 0 < sum(stage["seconds"] for stage in record["stages"]) <= record["seconds"] + 1  # each is rounded
    assert {name: check["verdict"] for name, check in record["gate"].items()} == dict.fromkeys(
        get_args(Check), "passed"
    ) | {"orders_moved": "skipped"}

    import mlflow

    (logged,) = mlflow.search_runs(experiment_names=["lisa"], output_format="list")
    card = json.loads((out / "models" / rows["model_id"][0] / "model.json").read_text())
    assert logged.data.metrics["validation wspl_m5"] == pytest.approx(card["validation"]["kpis"]["wspl_m5"])


def test_scenarios_are_sums_of_paths_that_agree_with_the_published_quantiles(config):
    out = config.parent / "out"
    store_model(config, **{"model.kind": "auto", "train.steps": 30})
    scenarios = {"lead_time": "lead", "rollups": [["customer group"], []], "paths": True}
    lisa_dist.score(config, overrides={"scenarios": scenarios})
    paths = sorted_rows(out / "paths", "step")
    samples = np.stack(paths["samples"]).reshape(40, 3, 200)
    forecasts, lead_times = sorted_rows(out / "forecasts", "step"), sorted_rows(out / "lead_times")

    def p90(values):
        return np.sort(values)[..., 180]

    np.testing.assert_allclose(p90(samples).ravel(), forecasts["p90"], rtol=0.01, atol=1)
    assert lead_times["lead_time"].tolist() == orders().groupby(KEYS)["lead"].first().tolist()
    assert lead_times["p90"].tolist() == [
        p90(s[:n].sum(0)) for s, n in zip(samples, lead_times["lead_time"], strict=True)
    ]
    rollups = read_delta(out / "rollups").sort_values("step")
    total = rollups[rollups["rollup"] == "total"]["p90"].to_numpy()
    shops = rollups[rollups["labels"].map(dict) == {"customer group": "shops"}]["p90"]
    assert total.tolist() == p90(samples.sum(0)).tolist() and shops.tolist() == p90(samples[1::2].sum(0)).tolist()
    assert (total < forecasts.groupby("step")["p90"].sum()).all()
    means = rollups[rollups["rollup"] == "total"]["mean"]
    np.testing.assert_allclose(forecasts.groupby("step")["mean"].sum(), means, rtol=0.005)
    assert not any((out / "staging").rglob("*.parquet"))


def test_reconciled_forecasts_do_not_depend_on_the_split_or_on_which_units_are_scored(config):
    settings = load_config(config, {"scenarios.rollups": [["customer group"], []]})
    model, panel = store_model(config, **{"train.steps": 3}), Panel.open(Place(settings.workspace))
    too_high = model.build()
    too_high.head.bias.data[0] += 0.2
    model = type(model).of(model.card, too_high)
    plan = Plan("run", settings, panel, [Vintage("deepar", model, panel.manifest.origin)], 3, keep_rollups=False)

    def scored(count, units, reconciled=True):
        parts = [Part(index, count, unit) for unit in UNITS for index in range(count)]
        partials = [file for part in parts for file in Scorer(plan).survey(part).files["staging"]]
        moves = [file for index in range(count) for file in find_moves(plan, partials, index, count).files["staging"]]
        scorer = Scorer(replace(plan, moves=moves if reconciled else []))
        files = [file for part in parts if part.unit in units for file in scorer.score(part).files.get("forecasts", [])]
        rows = pd.concat(read_file(panel.folder / "forecasts", file).to_pandas() for file in files)
        return rows.set_index([*KEYS, "step"])["mean"].sort_index()

    whole, one_unit, apart = scored(1, UNITS), scored(3, UNITS[:1]), scored(1, UNITS, reconciled=False)
    np.testing.assert_allclose(one_unit, whole[one_unit.index], rtol=0.002)
    usual = orders().groupby("date")["quantity"].sum().mean()
    assert abs(whole.sum() / 3 - usual) < 0.7 * abs(apart.sum() / 3 - usual)


def test_vintages_are_replaced_by_unit_scored_exported_and_cleaned(config):
    out = config.parent / "out"
    names = {}
    for kind in ("seasonal_naive", "naive", "empirical"):
        names[kind] = lisa_dist.train(config, as_of="2023-12-01", overrides={"model.kind": kind})
    lisa_dist.score(config, as_of="2024-01-01", model=names["naive"])
    lisa_dist.score(config, model=names["naive"])
    with pytest.raises(LisaError, match="catalog that outlasts"):
        lisa_dist.run(config, overrides={"train.start": "skip", "publish.table": "lost"}, stored_panel=True)
    lisa_dist.score(config, units=["50%"])
    rows = read_delta(out / "forecasts")
    assert len(rows) == 2 * 40 * 3
    rescored = (rows["origin"] == "2024-04-01") & (rows["business_unit"] == "50%")
    assert rows["model_id"].tolist() == np.where(rescored, names["empirical"], names["naive"]).tolist()

    sold = orders().pivot(index=KEYS, columns="date", values="quantity")
    forecast, actual = sold[date(2024, 1, 1)], sold[date(2024, 4, 1)]
    earlier, latest = lisa_dist.status(config)["vintages"].itertuples()
    assert (earlier.steps_scored, latest.steps_scored, latest.fcb) == (3, 0, None)
    assert earlier.fcb == pytest.approx(
        100 * np.average((forecast / actual - 1).clip(upper=1.3), weights=forecast + actual)
    )

    since = sold[[date(2024, month, 1) for month in (2, 3, 4)]]
    assert earlier.bias == pytest.approx(3 * forecast.sum() / since.to_numpy().sum() - 1)
    (reviewed,) = json.loads(max((out / "runs").glob("*.json")).read_text())["vintages"]
    assert (reviewed["origin"], reviewed["bias"], reviewed["fcb"]) == ("2024-01-01", earlier.bias, earlier.fcb)

    path = lisa_dist.export(config, percentiles=["50", "mean"], decimal=",", units=["50%"])
    with open(path, encoding="utf-8") as file:
        exported = pd.DataFrame(csv.DictReader(file, delimiter=";"))
    means = exported["mean"].str.replace(",", ".").astype(float)
    assert sorted(means) == pytest.approx(sorted(rows[rescored]["mean"]), rel=1e-5)
    whole = lisa_dist.export(config)
    assert whole != path and "'=1+1" in Path(whole).read_text(encoding="utf-8")
    wide = lisa_dist.export(
        config, as_of="2024-01-31", output=config.parent / "plan.xlsx", layout="wide", percentiles=["p95"]
    )
    header, *lines = openpyxl.load_workbook(wide).active.iter_rows()
    assert [cell.value for cell in header][2:] == [*KEYS, "percentile", "2024-02-01", "2024-03-01", "2024-04-01"]
    assert {(line[2].value, line[3].value): line[5].value for line in lines} == forecast.to_dict()
    assert {line[2].data_type for line in lines} == {"s"} and HOSTILE[0] in {line[2].value for line in lines}

    orphan, in_flight = (out / "forecasts" / new_id() / f"{uuid4().hex}.parquet" for _ in range(2))
    orphan.parent.mkdir(), in_flight.parent.mkdir()
    orphan.touch()
    for file in out.rglob("*"):
        if "_delta_log" not in file.parts:
            os.utime(file, (time.time() - 30 * 86_400,) * 2)
    in_flight.touch()
    assert sorted(lisa_dist.clean(config, keep_models=1)) == [
        str(orphan),
        str(out / "models" / names["seasonal_naive"]),
    ]
    pd.testing.assert_frame_equal(read_delta(out / "forecasts"), rows)
    assert in_flight.exists() and not orphan.exists()


def test_forecasts_do_not_depend_on_the_split_and_new_labels_are_counted(config):
    settings, model = load_config(config), store_model(config, **{"train.steps": 10})
    model.card.encoder.vocabularies["article"][0] = "discontinued"
    panel = Panel.open(Place(settings.workspace))
    scorer = Scorer(Plan("run", settings, panel, [Vintage("deepar", model, panel.manifest.origin)], 3))

    def scored(count):
        results = [scorer.score(Part(index, count, unit)) for unit in UNITS for index in range(count)]
        assert sum(result.unseen for result in results) == 2
        files = [file for result in results for file in result.files.get("forecasts", [])]
        frames = [read_file(panel.folder / "forecasts", file).to_pandas() for file in files]
        return pd.concat(frames).sort_values([*KEYS, "step"])[QUANTILES].to_numpy()

    assert (scored(1) == scored(4)).mean() > 0.995


def test_a_dominant_unit_is_spread_over_many_parts_of_bounded_size(config):
    manifest = Panel.open(Place(str(config.parent / "out"))).manifest
    for unit, series in zip(UNITS, [900_000, 99_000, 1_000], strict=True):
        manifest.units[unit].series = series
    assert [sum(part.unit == unit for part in split(manifest, UNITS, 2, None)) for unit in UNITS] == [18, 2, 1]


def test_a_run_notices_when_its_forecasts_stand_beside_another_runs_scenarios(tmp_path):
    run, where = Run(settings(workspace=str(tmp_path))), {"origin": ["1"]}
    schema = pa.schema({"origin": pa.string(), "value": pa.int64()})
    tables = [Table(run.workspace / name, schema, ("origin",)) for name in ("lead_times", "forecasts")]

    def commit(table, origin="1"):
        writer = FileWriter(table, "files", {"origin": origin})
        writer.write({"value": [1]})
        return DeltaRs().replace(table, writer.close(), {"origin": [origin]}, {})

    run.facts = {f"{table.place.name}_version": commit(table) for table in tables}
    commit(tables[0], origin="2")
    _require_one_run(run, tables, where)
    commit(tables[0])
    with pytest.raises(LisaError, match="another run has just replaced lead_times"):
        _require_one_run(run, tables, where)
    commit(tables[1])  # the other run now has both
    _require_one_run(run, tables, where)


def test_the_gate_keeps_the_last_good_vintage_until_it_is_overridden(config):
    out, naive = config.parent / "out", {"model.kind": "naive"}
    model = store_model(config, **{"train.steps": 1})
    lisa_dist.train(config, overrides=naive)
    lisa_dist.score(config, model=lisa_dist.train(config, overrides=naive))
    good = sorted_rows(out / "forecasts", "step")

    poor = Validation(origin="", periods=3, loss=1, kpis={"wspl_m5": 2, "cells": 120}, naive_kpis={"wspl_m5": 1})
    card = model.card.model_copy(update={"model_id": "poor", "validation": poor})
    ModelStore(Place(str(out))).save(type(model)(card, model.weights))
    with pytest.raises(LisaError, match=r"gate.override: \[worse_than_naive\]"):
        lisa_dist.score(config, model="poor")

    broken = model.build()
    broken.head.bias.data[0] = 3e38
    card = model.card.model_copy(update={"model_id": "overflowing", "validation": None})
    ModelStore(Place(str(out))).save(type(model).of(card, broken))
    with pytest.raises(LisaError, match="40 series have non-finite forecasts"):
        lisa_dist.score(config, model="overflowing")

    partial = orders().query("division != 'A/B'")
    partial.loc[partial["date"] == date(2024, 4, 1), "quantity"] //= 5
    partial.to_parquet(config.parent / "orders.parquet")
    with pytest.raises(LisaError, match=r"is normal.*'A/B' of the vintage.*\[collapsed, unit_gone\]"):
        lisa_dist.run(config, overrides=naive)
    pd.testing.assert_frame_equal(sorted_rows(out / "forecasts", "step"), good)
    assert lisa_dist.status(config)["runs"]["state"].iloc[-1] == "stopped"
    verdicts = json.loads(max((out / "runs").glob("*.json")).read_text())["gate"]
    assert [verdicts[name]["verdict"] for name in ("collapsed", "unit_gone", "stale")] == [
        "stopped",
        "stopped",
        "passed",
    ]

    model_id = lisa_dist.train(config, overrides=naive)
    lisa_dist.score(config, model=model_id, overrides={"gate.override": ["collapsed", "unit_gone"]})
    assert set(read_delta(out / "forecasts")["business_unit"]) == {"50%", "Zürich 日本"}
