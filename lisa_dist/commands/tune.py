"""`tune`."""

from contextlib import suppress
from typing import Any

import yaml

from lisa_dist.commands.backtest import backtest_origins, for_backtest
from lisa_dist.commands.panel import build_panel
from lisa_dist.config import load_config
from lisa_dist.console import format_value
from lisa_dist.errors import LisaError
from lisa_dist.fitting.space import check_space
from lisa_dist.lake.storage import Place
from lisa_dist.models.registry import is_trained
from lisa_dist.pipeline.adjusting import without_deals
from lisa_dist.pipeline.models import new_job
from lisa_dist.pipeline.run import Run


def tune(run: Run) -> str:
    config, metric = run.config, run.config.tune.metric
    if not is_trained(config.model.kind):
        raise LisaError(f"{config.model.kind} has nothing to tune. Set model.kind to a trained model, such as deepar.")
    if config.train.validation == 0:
        raise LisaError("Trials are compared on validation periods, but train.validation is 0. Remove that setting.")
    check_space(config)
    panel = build_panel(run, evaluation=True, for_models=True)
    panel = without_deals(run, panel, panel.manifest.origin)
    # The search ends where the backtest begins, so a backtest afterwards is an honest test of its choice.
    origin = backtest_origins(config, panel.manifest)[0]
    judged_on = config.train.validation or config.backtest.horizon
    job = new_job(run, panel, for_backtest(config, **{"train.validation": judged_on}), origin)
    run.console.heading(
        f"Searching {config.tune.trials} trials by {metric}, on data up to {panel.manifest.calendar.label(origin)}"
    )
    run.start_ray()
    from lisa_dist.cluster.search import Trial, search

    def show(trial: Trial) -> None:
        values = ", ".join(
            f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in trial.settings.items()
        )
        outcome = f"failed ({trial.error})" if trial.error else f"{metric} {format_value(trial.score)}"
        run.console.line(f"{outcome}{', stopped early' * trial.stopped_early}: {values}")

    trials = search(job, panel, run.workspace, show)
    finished = [trial for trial in trials if trial.score is not None and not trial.stopped_early]
    if not finished:
        reason = next(
            (trial.error for trial in trials if trial.error), f"{metric} is undefined on the validation periods"
        )
        raise LisaError(f"No trial finished: {reason}. Change tune.space or tune.metric.")
    best = min(finished, key=lambda trial: trial.loss(metric))
    run.console.heading("Best")
    show(best)
    # Spark's options are left out, since they may hold credentials.
    hidden: dict[str, Any] = {"runtime": {"spark"}}
    settings = load_config(config, best.settings).model_dump(mode="json", exclude_unset=True, exclude=hidden)
    place = place_for_settings(run)
    place.write(_as_yaml(settings))
    run.written.append(("best settings, for `lisa run`", str(place)))
    return str(place)


def place_for_settings(run: Run) -> Place:
    """`tuned.yaml`, unless that is someone's own: an earlier search's has our layout, and this workspace in full."""
    if not (usual := run.workspace / "tuned.yaml").exists():
        return usual
    with suppress(yaml.YAMLError, OSError):
        settings = yaml.safe_load(text := usual.read())
        if isinstance(settings, dict) and settings.get("workspace") == run.workspace.uri and _as_yaml(settings) == text:
            return usual
    return run.workspace / f"tuned-{run.id}.yaml"


def _as_yaml(settings: dict[str, Any]) -> bytes:
    return yaml.safe_dump(settings, sort_keys=False, allow_unicode=True).encode()
