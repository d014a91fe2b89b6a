"""Real Ray Train workers."""

import json
import os
import threading
import time
from contextlib import suppress
from dataclasses import replace
from itertools import count
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
import psutil
import pytest
import ray
import torch
from safetensors.torch import load_file

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.cluster import search, training
from lisa_dist.cluster.resources import chosen_resources, resources_for, suits
from lisa_dist.cluster.workers import started
from lisa_dist.commands.pretrain import make_weights
from lisa_dist.config import load_config
from lisa_dist.console import Console
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.encoder import Encoder, Survey
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.jobs import fingerprint, run_jobs
from lisa_dist.fitting.recipe import train_model
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.storage import Place
from lisa_dist.models.base import Forecaster
from lisa_dist.models.pretrained.network import PretrainedNetwork
from lisa_dist.models.quantiles import floored_pinball
from lisa_dist.pretraining.examples import simulated_windows
from lisa_dist.runtime.process_group import ProcessGroup
from lisa_dist.training.loop import Fit, Session, optimise
from lisa_dist.training.sampler import WindowSampler
from tests.support import predict, settings, shard_of

pytestmark = pytest.mark.usefixtures("ray_cluster")


def job_of(config, panel, label="", **changes):
    return Job(label or "model", load_config(config, changes), panel.manifest.origin, label)


def process_titled(title):
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if title in " ".join(process.cmdline()):
                return process
    raise LookupError(title)


def halting(from_step, killed):
    """`run_jobs` for workers that wait at a step until the file `killed` exists, so that none outruns its kill.

    They time their steps by a clock that gives each a second, so a budget buys the same on any machine.
    """

    def run(jobs, panel, session, report):
        def wait():
            killed.with_suffix(".due").touch()
            while not killed.exists():
                time.sleep(0.05)

        def progress(world, fit, step, loss):
            session.progress(world, fit, step, loss)
            if step >= from_step:
                wait()

        def reporting(*news):  # a trial tells of quarters, not of steps
            wait()
            report(*news)

        with patch("lisa_dist.fitting.phases.time", SimpleNamespace(perf_counter=count().__next__)):
            return run_jobs(jobs, panel, replace(session, progress=progress), report and reporting)

    return run


@pytest.mark.each_ray
def test_two_workers_agree_with_one_and_survive_a_kill(config, monkeypatch):
    monkeypatch.setattr(training, "run_jobs", halting(252, killed := config.parent / "killed"))
    panel = Panel.open(Place(str(config.parent / "out")))
    assert len(panel.read(Part(0, 2))) != len(panel.read(Part(1, 2)))
    shared = {"train.workers": 2, "train.checkpoint_steps": 235}
    frozen = {"train.learning_rate": 1e-12, "train.steps": 2}
    jobs = [
        job_of(config, panel, "trained", **shared, **{"train.steps": 600}),
        job_of(config, panel, "frozen", **shared, **frozen),
        job_of(config, panel, "auto", **shared, **{"model.kind": "auto", "train.steps": 4}),
        job_of(config, panel, "flow", **shared, **{"model.kind": "transformer_maf", "train.steps": 4}),
    ]
    steps, listeners = [], set()

    def kill_once(fit, step, total, loss):
        if fit == "trained/deepar, fit":
            steps.append(step)
        if step == 252 and steps.count(252) == 1:
            ray_processes = psutil.Process().children(recursive=True)
            listeners.update(
                c.laddr.ip for p in ray_processes if p.is_running() for c in p.net_connections() if c.status == "LISTEN"
            )
            process_titled("RayTrainWorker").kill()
            killed.touch()

    two = training.train(jobs, panel, Place(str(config.parent / "checkpoints")), kill_once)
    one = run_jobs(jobs, panel, Session())

    assert listeners and listeners <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert steps.count(12) == 1 and len(steps) > len(set(steps)), "it went back to a checkpoint, not to the start"
    assert two[0].card.encoder == one[0].card.encoder
    assert two[0].card.validation.loss == pytest.approx(one[0].card.validation.loss, rel=0.02)
    means = [predict(models[0], panel.read()).mean.sum() for models in (one, two)]
    assert means[1] == pytest.approx(means[0], rel=0.05)
    # With the same weights, what two workers reduce is exactly what one computes.
    assert two[1].card.validation.loss == pytest.approx(one[1].card.validation.loss, rel=1e-6)
    assert two[1].card.validation.kpis == pytest.approx(one[1].card.validation.kpis, rel=1e-3)
    assert two[2].card.curves.keys() == one[2].card.curves.keys()
    assert two[2].card.member_weights == pytest.approx(one[2].card.member_weights, abs=0.1)
    assert np.isfinite(predict(two[3], panel.read()).paths).all()


def test_a_kill_leaves_a_budgets_model_as_it_was(config, monkeypatch):
    monkeypatch.setattr(training, "run_jobs", halting(7, marker := config.parent / "killed"))
    panel, checkpoints = Panel.open(Place(str(config.parent / "out"))), Place(str(config.parent / "checkpoints"))
    plain = {"model": {"kind": "auto"}, "train": {"checkpoint_steps": 5, "validation": 0}}
    heard = []

    def kill_once(fit, step, total, loss):
        heard.append((fit, step))
        if step >= 7 and not marker.exists():
            process_titled("RayTrainWorker").kill()
            marker.touch()

    job = job_of(config, panel, **plain, **{"train.minutes": 0.5})
    resources = resources_for([job.config], panel.manifest)
    with started(job.config.train, resources, Place(str(config.parent / "notes"))) as waiting:
        (killed,) = training.train([job], panel, checkpoints, kill_once, resources=waiting)
    lineage = killed.card.lineage
    assert marker.exists() and lineage["workers"] == 1 and lineage["effort"] <= 1
    assert len({fit for fit, _ in heard}) == len(killed.card.curves)
    (whole,) = run_jobs([job_of(config, panel, **plain, **{"train.effort": lineage["effort"]})], panel, Session())
    assert killed.card.curves.keys() == whole.card.curves.keys()
    for name, curve in whole.card.curves.items():
        np.testing.assert_allclose(killed.card.curves[name], curve, rtol=1e-3)


def test_workers_that_were_started_for_another_panel_do_not_suit_and_free_their_cpus(config, tmp_path):
    manifest, single = Panel.open(Place(str(config.parent / "out"))).manifest, load_config(config, {"train": {}})
    resources = chosen_resources(single.train)
    assert resources.workers == 2 and not suits(resources, [single], manifest), "so small a panel is not worth sharing"
    with started(single.train, resources._replace(workers=1), Place(str(tmp_path))) as waiting:
        assert suits(resources, [load_config(config, {"train": {"effort": 2}})], manifest)
    assert waiting.running.result(0).error is None
    assert chosen_resources(single.train) == resources


def test_the_number_of_workers_owes_nothing_to_what_is_free(config):
    train = load_config(config, {"train": {}}).train
    holder = ray.remote(num_cpus=1)(type("Holder", (), {"ready": lambda self: True})).remote()
    try:
        assert ray.get(holder.ready.remote()) and chosen_resources(train).workers == 2
    finally:
        ray.kill(holder)


def test_a_subgroup_shares_one_member_while_other_workers_train_the_rest_and_a_mistake_stops_all(tmp_path):
    @ray.remote(num_cpus=0)
    def worker(rank):
        torch.set_num_threads(1)
        torch.distributed.init_process_group("gloo", f"file://{tmp_path}/meet", rank=rank, world_size=4)
        sizes, world = {}, ProcessGroup()

        def read(index, count):
            return shard.take(np.arange(index, len(shard), count))

        def note(subgroup, fit, step, loss):
            sizes[fit.name] = subgroup.size

        def object_alone(subgroup, fit, step, loss):
            if subgroup.size == 1:
                raise LisaError("only here")

        assert world.patient().group._get_sequence_number_for_group(), "it meets once before anyone can be late"
        assert os.environ["NCCL_SOCKET_IFNAME"] == "lo"
        stored = train_model(job, read(rank, 4), Session(world, progress=note), read=read)
        with pytest.raises(LisaError, match="only here"):
            train_model(job, read(rank, 4), Session(world, progress=object_alone), read=read)
        torch.distributed.destroy_process_group()
        return stored, sizes

    shard = shard_of(np.random.default_rng(0).beta(9, 2, (12, 30)))
    job = Job("auto", settings(model__kind="auto", model__likelihood="beta", train__steps=3), shard.origin)
    models, sizes = zip(*ray.get([worker.remote(rank) for rank in range(4)]), strict=True)
    assert sizes[:3] == ({"/mqrnn, fit": 2},) * 2 + ({"/deepar, fit": 1},)
    assert sizes[3] == {"/mlp with ids, fit": 1, "/mlp of history alone, fit": 1}
    assert len({model.weights for model in models}) == 1 and len(models[2].card.curves) == 4


def test_workers_draw_their_own_windows_and_count_by_their_nu(tmp_path):

    @ray.remote
    def worker(rank):

        class Level(Forecaster):
            """Least squares on one number, which therefore ends at the weighted mean of what it is shown."""

            def forward(self, windows):
                seen.append(windows.past_observed.sum(1).tolist())
                return (self.level - (windows.scale[:, 0] == 1).float()).square()

        torch.distributed.init_process_group("gloo", f"file://{tmp_path}/meet", rank=rank, world_size=2)
        shard, seen = shards[rank], []
        cutter = Cutter(shard, Encoder.fit([Survey.of(shard, config.data.covariates)], config, []), 30, 1)
        network = Level(cutter.shape, config.model)
        network.level = torch.nn.Parameter(torch.tensor(0.5))
        sampler = WindowSampler(cutter, np.array([[0]]), 1, 1)
        optimise(network, lambda leg: sampler, Fit("fit", 200, 0.02, 16, 0), Session(ProcessGroup()))
        torch.distributed.destroy_process_group()
        return network.level.item(), seen

    shards, config = [shard_of(np.full((1, 30), level)) for level in (0, 98)], settings()
    (small, first), (large, second) = ray.get([worker.remote(rank) for rank in range(2)])
    assert small == large == pytest.approx(1 / (1 + 99), abs=0.002)
    assert not any(a == b for a, b in zip(first, second, strict=True))


@pytest.mark.parametrize(
    ("overrides", "message"), [({"train.workers": 3}, "room for 2"), ({"train.gpu": True}, "0 GPUs")]
)
def test_too_few_resources_is_an_error_not_a_wait(config, overrides, message):
    with pytest.raises(LisaError, match=message):
        lisa_dist.train(config, overrides=overrides)


def test_a_checkpoint_belongs_to_its_data_and_its_settings(config):
    panel = Panel.open(Place(str(config.parent / "out")))
    other_data = replace(panel, manifest=panel.manifest.model_copy(update={"fingerprint": "other"}))
    same = fingerprint([job_of(config, panel)], panel)
    assert same == fingerprint([job_of(config, panel, **{"forecast.samples": 9})], replace(panel, version=9))
    assert same != fingerprint([job_of(config, panel)], other_data)
    for change in ({"seed": 1}, {"model.hidden": 8}, {"train.steps": 7}, {"forecast.context": 6}):
        assert same != fingerprint([job_of(config, panel, **change)], panel)


def test_a_search_survives_a_failed_trial_resumes_and_writes_runnable_settings(config, capsys):
    space = {"model.likelihood": ["beta", "negative_binomial"], "train.learning_rate": {"low": 0.005, "high": 0.02}}
    overrides = {"model.likelihood": "beta", "train.steps": 40, "tune.space": space, "tune.trials": 2, "seed": 1}
    with pytest.raises(LisaError, match=r"No trial finished.*for shares"):
        lisa_dist.tune(config, overrides=overrides | {"tune.trials": 1})
    (first,) = (config.parent / "out").glob("tuning/*/*.json")
    tuned = lisa_dist.tune(config, overrides=overrides | {"tune.trials": 4})
    trials = pd.DataFrame(pd.read_json(file, typ="series") for file in (config.parent / "out").glob("tuning/*/*.json"))
    assert len(trials) == 4 and first.exists() and trials["error"].notna().any()
    best = trials[~trials["stopped_early"].astype(bool)].sort_values("score").iloc[0]["settings"]
    assert load_config(tuned).train.learning_rate == pytest.approx(best["train.learning_rate"])
    assert "on data up to 2023-10-01" in capsys.readouterr().out  # the backtest's first origin


@pytest.mark.each_ray
def test_data_parallel_trials_free_their_cpus_whether_they_end_or_die(config, monkeypatch):
    def kill_the_first_trial():
        while not killed.with_suffix(".due").exists():
            time.sleep(0.1)
        process_titled("ImplicitFunc").kill()
        killed.touch()

    def halting_trial(*arguments, **options):
        with patch("lisa_dist.cluster.training.run_jobs", halted):
            return trial(*arguments, **options)

    killed, trial = config.parent / "killed", search._trial
    halted = halting(10, killed)
    monkeypatch.setattr(search, "_trial", halting_trial)
    threading.Thread(target=kill_the_first_trial, daemon=True).start()
    overrides = {"train.workers": 2, "train.steps": 80, "train.checkpoint_steps": 10}
    tuned = lisa_dist.tune(config, overrides=overrides | {"tune.trials": 2, "tune.space": {"model.hidden": [8]}})
    errors = [json.loads(file.read_text())["error"] for file in sorted(config.parent.glob("out/tuning/*/*.json"))]
    assert errors == ["its process died", None] and load_config(tuned).model.hidden == 8
    assert ray.get(ray.remote(num_cpus=2)(lambda: "free").remote(), timeout=600) == "free"


def test_the_prior_is_trained_again_by_one_command_on_two_workers(tmp_path):
    make_weights(tmp_path / "prior.safetensors", Console(), steps=12, workers=2, seed=0, checkpoints=None)
    windows, trained = simulated_windows(np.random.default_rng(1), 1000), PretrainedNetwork()
    trained.load_state_dict(load_file(tmp_path / "prior.safetensors"))
    before, after = (
        (floored_pinball(network.decode(windows.features), windows.target, windows.zero) * windows.weight).mean()
        for network in (PretrainedNetwork(), trained)
    )
    assert after < 0.9 * before


def test_a_worker_with_no_series_keeps_in_step(tmp_path):
    @ray.remote
    def worker(rank):
        torch.distributed.init_process_group("gloo", f"file://{tmp_path}/meet", rank=rank, world_size=2)
        models = [train_model(job, shards[rank], Session(ProcessGroup())) for job in jobs]
        torch.distributed.destroy_process_group()
        return models

    random = np.random.default_rng(0)
    shard = shard_of(random.poisson(9, (3, 30)), tracks={"price": random.random((3, 34))})
    shards = [shard.take(np.arange(0)), shard]
    changes = {"train__steps": 4, "train__validation": 4, "data__covariates": {"prices": {"column": "price"}}}
    jobs = [Job(kind, settings(model__kind=kind, **changes), shard.origin) for kind in ("auto", "gru_maf")]
    for idle, busy in zip(*ray.get([worker.remote(rank) for rank in range(2)]), strict=True):
        assert idle.weights == busy.weights and idle.card.validation.kpis["cells"] == 12
