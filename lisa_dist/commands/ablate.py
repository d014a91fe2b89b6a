"""`ablate`."""

import pandas as pd

from lisa_dist.commands.backtest import commit_metrics, compare, for_backtest, print_metrics
from lisa_dist.commands.panel import build_panel
from lisa_dist.config.schema import GROUPS
from lisa_dist.errors import LisaError
from lisa_dist.lake.ownership import require_own_tables
from lisa_dist.models.registry import is_trained
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.metrics import over_origins


def ablate(run: Run) -> pd.DataFrame:
    config = run.config
    if not is_trained(config.model.kind):
        raise LisaError(f"{config.model.kind} uses no covariates. Set model.kind to a trained model, such as deepar.")
    require_own_tables([run.workspace / "ablation"])
    panel = build_panel(run, evaluation=True, for_models=True)
    contenders = {"seasonal_naive": for_backtest(config, **{"model.kind": "seasonal_naive"})}
    for groups in config.ablate.combinations:
        name = "all" if set(groups) == set(GROUPS) else " + ".join(groups) or "none"
        contenders[name] = for_backtest(config, **{"model.covariates": groups})
    *_, metrics = compare(run, panel, contenders, keep_rows=False)
    commit_metrics(run, "ablation", metrics)
    table = over_origins(metrics, config.kpi).loc[list(contenders)]
    table["mrmsse / seasonal naive"] = table["mrmsse"] / table.loc["seasonal_naive", "mrmsse"]
    print_metrics(run, table, ["mrmsse", "mmase", "wspl_m5", "wql", "mrmsse / seasonal naive"])
    return metrics
