"""Ray Tune with Optuna and early stopping. Each ended trial is kept as JSON, which is all that resuming needs."""

import hashlib
import math
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import optuna
import ray
import torch
from pydantic import BaseModel
from ray import tune
from ray.actor import ActorHandle
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search.optuna import OptunaSearch

from lisa_dist.cluster import training
from lisa_dist.cluster.devices import use_gpus
from lisa_dist.cluster.reaper import start_reaper
from lisa_dist.cluster.resources import chosen_resources
from lisa_dist.config import load_config
from lisa_dist.config.schema import Range
from lisa_dist.errors import last_line
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.jobs import fingerprint
from lisa_dist.fitting.recipe import TRIAL_REPORTS
from lisa_dist.fitting.space import Space, current_point, search_space
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.training.loop import Session

RANDOM_TRIALS = 5  # before Optuna's model of the results takes over


class Trial(BaseModel):
    settings: dict[str, Any]
    score: float | None = None
    stopped_early: bool = False
    error: str | None = None

    def loss(self, metric: str) -> float:
        return _loss(self.score, metric)


def _loss(score: float | None, metric: str) -> float:
    return math.inf if score is None else -score if metric.startswith("fca") else score


def search(job: Job, panel: Panel, workspace: Place, show: Callable[[Trial], None]) -> list[Trial]:
    config, space = job.config, search_space(job.config)
    work = repr((fingerprint([job], panel), space, config.tune.metric))
    folder = workspace / "tuning" / hashlib.sha256(work.encode()).hexdigest()[:16]
    trials = [Trial.model_validate_json(file.read()) for file in folder.children() if file.name.endswith(".json")]
    for trial in trials:
        show(trial)

    def record(trial: Trial) -> None:
        (folder / f"{new_id()}.json").write(trial.model_dump_json().encode())
        trials.append(trial)
        show(trial)

    if (remaining := config.tune.trials - len(trials)) > 0:
        # Settled here, so that no trial falls back to CPUs that it does not hold.
        settled = {"train.gpu": use_gpus(config.train.gpu), "train.workers": config.train.workers or 1}
        job = replace(job, config=load_config(config, settled))
        resources, concurrent = _resources(job)
        system, path = folder.resolve()
        name = new_id()
        reaper = None if resources["CPU"] else start_reaper()
        trainable = tune.with_parameters(_trial, job=job, panel=panel, space=space, workspace=workspace, reaper=reaper)
        tune.Tuner(
            tune.with_resources(trainable, resources),
            tune_config=tune.TuneConfig(
                metric="loss",
                mode="min",
                num_samples=remaining,
                search_alg=_searcher(job, space, trials),
                # Judged from half way: with a decaying learning rate, earlier scores mislead.
                scheduler=ASHAScheduler(time_attr="quarter", max_t=TRIAL_REPORTS, grace_period=2, reduction_factor=2),
                max_concurrent_trials=concurrent,
                reuse_actors=False,
            ),
            run_config=tune.RunConfig(
                name=name, storage_path=path, storage_filesystem=system, verbose=0, callbacks=[_Recorder(space, record)]
            ),
        ).fit()
        (folder / name).delete()
        if len(trials) < config.tune.trials:  # Tune answers Ctrl-C by returning early
            raise KeyboardInterrupt
    return trials


def _resources(job: Job) -> tuple[dict[str, float], int]:
    """What a trial holds, and how many fit at once.

    A data-parallel trial only drives Ray Train. It holds no CPU, so it can never take one that its workers need.
    """
    settings, total = job.config.train, ray.cluster_resources()
    workers, _, gpu = chosen_resources(settings)
    cpus = settings.cpus_per_worker or 1
    room = int(min(total["CPU"] // cpus, total["GPU"] if gpu else math.inf) // workers)
    return ({"CPU": cpus} if workers == 1 and not gpu else {"CPU": 0, "memory": 2**27}), max(room, 1)


def _searcher(job: Job, space: Space, done: list[Trial]) -> OptunaSearch:
    """Choices are searched by position, since Optuna takes only scalars."""
    distributions: dict[str, Any] = {}
    for name, values in space.items():
        if not isinstance(values, Range):
            distributions[name] = optuna.distributions.CategoricalDistribution(range(len(values)))
        elif isinstance(values.low, int) and isinstance(values.high, int) and values.low >= 1:
            distributions[name] = optuna.distributions.IntDistribution(values.low, values.high, values.log)
        else:
            distributions[name] = optuna.distributions.FloatDistribution(values.low, values.high, values.log)

    def point(settings: dict[str, Any]) -> dict[str, Any]:
        return {
            name: v if isinstance(values := space[name], Range) else values.index(v) for name, v in settings.items()
        }

    start = current_point(job.config, space)
    searcher = OptunaSearch(
        distributions,
        metric="loss",
        mode="min",
        points_to_evaluate=[point(start)] if not done and len(start) == len(space) else None,
        sampler=optuna.samplers.TPESampler(seed=job.config.seed + len(done), n_startup_trials=RANDOM_TRIALS),
    )
    for trial in done:
        if trial.score is not None:
            searcher.add_evaluated_point(point(trial.settings), trial.loss(job.config.tune.metric))
    return searcher


def _settings(point: dict[str, Any], space: Space) -> dict[str, Any]:
    return {name: point[name] if isinstance(values, Range) else values[point[name]] for name, values in space.items()}


def _trial(
    point: dict[str, Any], job: Job, panel: Panel, space: Space, workspace: Place, reaper: ActorHandle | None
) -> None:
    cpus = job.config.train.cpus_per_worker or 1
    config = load_config(job.config, {"train.cpus_per_worker": cpus} | _settings(point, space))
    jobs, metric = [replace(job, config=config)], config.tune.metric

    def report(quarter: int, kpis: dict[str, float | None]) -> None:
        tune.report({"quarter": quarter, "score": kpis.get(metric), "loss": _loss(kpis.get(metric), metric)})

    try:
        if reaper is None:
            torch.set_num_threads(cpus)
            (model,) = training.run_jobs(jobs, panel, Session(), report)
        else:
            (model,) = training.train(jobs, panel, workspace / "checkpoints", lambda *progress: None, report, reaper)
        # Tune ends the process at the last report, so that comes only once Ray Train has tidied up.
        report(TRIAL_REPORTS, model.card.validation.kpis if model.card.validation else {})
    except Exception as error:  # reported as a result, since Tune tells its callbacks only that a trial failed
        traceback.print_exc()
        tune.report({"quarter": TRIAL_REPORTS, "score": None, "loss": math.inf, "error": last_line(error)})


class _Recorder(tune.Callback):
    def __init__(self, space: Space, record: Callable[[Trial], None]) -> None:
        self.space, self.record = space, record

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Tune pickles its callbacks beside its state, which is never restored here."""
        return tune.Callback, ()

    def on_trial_complete(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        last = trial.last_result
        early = last.get("quarter", TRIAL_REPORTS) < TRIAL_REPORTS
        settings = _settings(trial.config, self.space)
        self.record(Trial(settings=settings, score=last.get("score"), stopped_early=early, error=last.get("error")))

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        self.record(Trial(settings=_settings(trial.config, self.space), error="its process died"))
