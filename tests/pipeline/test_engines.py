"""A small job does without Ray, and comes out the same."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from importlib import metadata
from types import SimpleNamespace

import pandas as pd
import pytest
import torch

from lisa_dist.config import load_config
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.jobs import train_alone
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import read_file
from lisa_dist.pipeline import engines
from lisa_dist.scoring import passes
from lisa_dist.scoring.plan import Plan, Vintage
from lisa_dist.scoring.pool import Pool
from tests.lake.test_released_workspace import copy_of_released
from tests.pipeline.conftest import UNITS
from tests.support import settings

UNNEEDED = ["mlflow", "optuna", "pyspark", "ray", "statsforecast", "xlsxwriter"]


@pytest.mark.each_ray
def test_a_model_and_its_forecasts_are_the_same_in_this_process_as_on_ray(ray_cluster, config):
    from lisa_dist.cluster import training
    from lisa_dist.cluster.pool import RayPool

    assert metadata.version("ray") == os.environ.get("EXPECTED_RAY", metadata.version("ray"))
    changes = {"model": {"kind": "auto"}, "train": {"steps": 6}, "scenarios.rollups": [["customer group"]]}
    own = load_config(config, changes)
    panel, checkpoints = Panel.open(Place(own.workspace)), Place(str(config.parent / "checkpoints"))
    jobs = [Job("model", own, panel.manifest.origin)]
    (here,), (there,) = (train(jobs, panel, checkpoints, lambda *news: None) for train in (train_alone, training.train))
    assert here.weights == there.weights and here.card == there.card

    def scored(pool, table):
        plan = Plan("run", own, panel, [Vintage("auto", here, panel.manifest.origin)], 3)
        files = passes.score(plan, UNITS, pool, lambda *news: None).files[table]
        rows = pd.concat(read_file(panel.folder / table, file).to_pandas() for file in files)
        return rows.astype(str).sort_values([*rows.columns], ignore_index=True)

    for table in ("forecasts", "rollups"):
        pd.testing.assert_frame_equal(scored(Pool(), table), scored(RayPool(print), table))


def test_training_alone_resumes_and_leaves_the_callers_torch_as_it_was(config):
    own = load_config(config, {"train": {"steps": 12, "checkpoint_steps": 4, "validation": 0}})
    panel, checkpoints, steps = Panel.open(Place(own.workspace)), Place(str(config.parent / "checkpoints")), []
    jobs = [Job("model", own, panel.manifest.origin)]

    def interrupt(fit, step, total, loss):
        steps.append(step)
        if steps == [1, 2, 3, 4, 5, 6]:
            raise KeyboardInterrupt

    with ExitStack() as stack, torch.no_grad():
        stack.callback(torch.set_num_threads, 1)
        stack.callback(torch.set_default_dtype, torch.float32)
        torch.set_num_threads(2)
        torch.set_default_dtype(torch.float64)
        state = torch.get_rng_state()
        with pytest.raises(KeyboardInterrupt):
            train_alone(jobs, panel, checkpoints, interrupt)
        (resumed,) = train_alone(jobs, panel, checkpoints, interrupt)
        assert (torch.get_num_threads(), torch.get_default_dtype(), torch.is_grad_enabled()) == (
            2,
            torch.float64,
            False,
        )
        assert torch.equal(state, torch.get_rng_state())
    assert steps[6:] == [0, *range(5, 13)]
    assert resumed.weights == train_alone(jobs, panel, checkpoints, lambda *news: None)[0].weights


def test_a_planners_commands_load_no_engine_and_no_other_commands_library(tmp_path):
    config = copy_of_released(tmp_path)
    # A what-if would take the copies for new data.
    for file in config.parent.glob("*.*"):
        os.utime(file, (0, 0))
    for file in config.parent.glob("out/manifests/*.json"):
        data = load_config(config).data.model_dump(mode="json")
        file.write_text(json.dumps(json.loads(file.read_text()) | {"data": data}))
    code = f"""
import json, sys, lisa_dist
changes = {{"inventory": None, "train.start": "skip"}}
lisa_dist.what_if(sys.argv[1], "older", overrides=changes)
lisa_dist.run(sys.argv[1], stored_panel=True, overrides=changes)
lisa_dist.score(sys.argv[1], overrides=changes)
lisa_dist.what_if(sys.argv[1], "same", overrides=changes)
lisa_dist.explain(sys.argv[1], lisa_dist.read(sys.argv[1])["article"][0])
print(json.dumps([name for name in {UNNEEDED} if name in sys.modules]))
"""
    done = subprocess.run([sys.executable, "-c", code, config], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == []
    assert done.stdout.count("Another version of lisa-dist made the vintage") == 1


@pytest.mark.parametrize(
    ("changes", "series", "trains", "scores"),
    [
        ({}, 1_000, True, True),
        ({}, 2_000, False, True),
        ({}, 40_000, False, False),
        ({"scenarios__rollups": [[]]}, 5_000, False, True),
        ({"scenarios__rollups": [[]]}, 6_000, False, False),
        ({"model__kind": "deepar"}, 4_000, False, False),
        ({"model__kind": "deepar", "scenarios__lead_time": 3}, 1_000, True, False),
        ({"train__workers": 1}, 1_000, False, True),
        ({"train__effort": 2}, 1_000, False, True),
        ({"train__gpu": True}, 1_000, False, False),
        ({"runtime": {"ray_address": "local"}}, 1_000, False, False),
        ({"runtime": {"ray_address": "127.0.0.1:6379"}}, 1_000, False, False),
    ],
)
def test_ray_is_left_out_only_if_the_job_is_small_and_nothing_asks_for_it(monkeypatch, changes, series, trains, scores):
    monkeypatch.setattr("lisa_dist.runtime.ray._is_open", lambda: False)
    config = settings(**{"model__kind": "auto", "train": {"gpu": False}, "forecast__horizon": 18} | changes)
    manifest = SimpleNamespace(series=series, findings=SimpleNamespace(cells=36 * series, unknown=0))
    assert (engines.trains_alone([config], manifest), engines.scores_alone(config, manifest)) == (trains, scores)
