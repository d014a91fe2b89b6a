"""Optional logging to MLflow. The server comes from MLFLOW_TRACKING_URI, as MLflow's own tools expect."""

from __future__ import annotations

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from lisa_dist.config import Config
from lisa_dist.errors import Caution, LisaError
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime.host import environment, on_databricks

if TYPE_CHECKING:
    from lisa_dist.lake.models import StoredModel

# By default MLflow tries a server that is down for several minutes.
IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "10"}


def require_mlflow(config: Config) -> None:
    if config.publish.mlflow_experiment and find_spec("mlflow") is None:
        raise LisaError("publish.mlflow_experiment needs MLflow. Install lisa-dist with its `mlflow` extra.")


def _mlflow() -> ModuleType:
    """Without its usage reports, unless the environment asks for them."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    return import_module("mlflow")


def experiment_name(name: str, server: str) -> str:
    """Databricks takes only a path in its workspace."""
    return f"/Shared/{name}" if server.startswith("databricks") and not name.startswith("/") else name


def _reason(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}"


def check(run: Run) -> str:
    """Asks the server for the experiment, and creates nothing."""
    require_mlflow(run.config)
    mlflow = _mlflow()
    server = mlflow.get_tracking_uri()
    name = experiment_name(str(run.config.publish.mlflow_experiment), server)
    in_files = urlsplit(server).scheme in ("", "file") and server != "databricks"
    if in_files or server.startswith("sqlite:"):  # to open these would create them
        if "MLFLOW_TRACKING_URI" not in os.environ and not on_databricks():
            raise Caution(f"MLflow has no server, so it logs to {server}. Set MLFLOW_TRACKING_URI.")
        # Older releases have neither the switch nor the refusal.
        switch = getattr(mlflow.environment_variables, "MLFLOW_ALLOW_FILE_STORE", None)
        if in_files and switch and not switch.get():
            raise Caution(f"MLflow refuses to log to the folder {server}. Set MLFLOW_TRACKING_URI=sqlite:///mlflow.db.")
        return f"logs to {server}, on the driver's disk"
    try:
        with environment(IMPATIENT):
            found = mlflow.MlflowClient().get_experiment_by_name(name)
    except Exception as error:
        raise Caution(
            f"MLflow at {server} does not answer ({_reason(error)}). A refresh goes on without it. "
            "Check MLFLOW_TRACKING_URI and its credentials."
        ) from None
    if found and found.lifecycle_stage != "active":
        raise Caution(f"MLflow's experiment {name} is deleted. Restore it, or change publish.mlflow_experiment.")
    return f"{server} answers, and {'has' if found else 'will be asked to create'} the experiment {name}"


def log_model(run: Run, experiment: str, model: StoredModel) -> None:
    """A tracking server that is down must not cost a month's forecast, so failure is only a note."""
    card = model.card
    try:
        mlflow = _mlflow()
        mlflow.set_experiment(experiment_name(experiment, mlflow.get_tracking_uri()))
        with mlflow.start_run(run_name=card.model_id, nested=mlflow.active_run() is not None):
            sections = ("forecast", "model", "train")
            mlflow.log_params({f"{name}.{k}": v for name in sections for k, v in run.stored_settings[name].items()})
            mlflow.set_tags({name: value for name, value in card.lineage.items() if isinstance(value, str | int)})
            scores = card.validation.kpis if card.validation else {}
            mlflow.log_metrics({f"validation {name}": value for name, value in scores.items() if value is not None})
            for fit, curve in card.curves.items():
                for step, loss in curve:
                    mlflow.log_metric(f"loss {fit.replace(',', '')}", loss, step)
    except Exception as error:
        run.warn(f"MLflow did not take the model ({_reason(error)}); the run goes on.")
