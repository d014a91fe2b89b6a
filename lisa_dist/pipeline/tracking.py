"""Optional logging to MLflow. The server comes from MLFLOW_TRACKING_URI, as MLflow's own tools expect."""

from importlib.util import find_spec

from lisa_dist.config import Config
from lisa_dist.errors import LisaError
from lisa_dist.lake.models import StoredModel
from lisa_dist.pipeline.run import Run


def require_mlflow(config: Config) -> None:
    if config.publish.mlflow_experiment and find_spec("mlflow") is None:
        raise LisaError("publish.mlflow_experiment needs MLflow. Install lisa-dist with its `mlflow` extra.")


def log_model(run: Run, model: StoredModel) -> None:
    """A tracking server that is down must not cost a month's forecast, so failure is only a note."""
    if not (experiment := run.config.publish.mlflow_experiment):
        return
    card = model.card
    try:
        import mlflow

        mlflow.set_experiment(experiment)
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
        run.console.note(f"MLflow did not take the model ({type(error).__name__}); the run goes on.")
