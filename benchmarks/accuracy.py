"""The default model on real sets, from the inputs that the peers had: the target, the calendar and the ids.

python benchmarks/accuracy.py [SET ...]

Seed 0 runs from three origins, or on m5_daily from the last. On the two small sets, two more seeds run from the last.
"""

import sys
from pathlib import Path

import pandas as pd

from lisa_dist.config import Config, load_config
from lisa_dist.config.schema import LEVELS, Runtime
from lisa_dist.pipeline.building import build_panel
from lisa_dist.pipeline.evaluating import backtest
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime.ray import embedded_ray
from lisa_dist.scoring.metrics import coverage, over_origins, select

CONF = Path(__file__).parents[1] / "conf"
SETS = ["stallion", "carparts", "m5_monthly", "m5_daily"]
TOTALS = {"m5_monthly": {"lead_time": 3, "rollups": [["store_id", "dept_id"]]}}
CPUS = 1  # so that two sets can run side by side


def settings(name: str) -> Config:
    config = load_config(CONF / f"{name}.yaml")
    undated = [join.model_dump(exclude_unset=True) for join in config.data.joins if config.data.time not in join.keys]
    ids = {"static_categorical": config.data.covariates.static_categorical}
    runtime = Runtime(cpus=CPUS, committer="delta-rs").model_dump()
    changes = {"data.joins": undated, "data.covariates": ids, "scenarios": TOTALS.get(name, {}), "runtime": runtime}
    return load_config(config, changes | ({"backtest.origins": 1} if name == "m5_daily" else {}))


def measure(name: str) -> None:
    config = settings(name)
    with Run(config) as run:
        panel = build_panel(run, evaluation=True)
    with Run(config) as run:
        metrics = backtest(run, panel)
    pooled = over_origins(metrics, config.kpi).loc["auto"]
    pooled["miss from p95"] = coverage(select(metrics), "auto", LEVELS[-3:])["miss"].max()
    shown = "^(wspl_m5|owe|wql|coverage_miss|miss from p95|.* coverage_80)$"
    print(f"== {name}, all origins:", pooled.filter(regex=shown).round(4).to_dict(), flush=True)

    last = [metrics[metrics["origin"] == metrics["origin"].max()]]
    for seed in () if name.startswith("m5") else (1, 2):
        changes = {"seed": seed, "backtest.origins": 1, "scenarios": {}, "workspace": f"{config.workspace}-{seed}"}
        with Run(load_config(config, changes)) as run:
            last.append(backtest(run, panel))
    seeds = pd.DataFrame([over_origins(part, config.kpi).loc["auto"] for part in last])[["wspl_m5", "owe", "wql"]]
    print(f"== {name}, last origin:", seeds.mean().round(4).to_dict(), seeds["wspl_m5"].round(4).tolist(), flush=True)


if __name__ == "__main__":
    with embedded_ray(CPUS):
        for name in sys.argv[1:] or SETS:
            measure(name)
