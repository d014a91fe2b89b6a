"""Prints KPIs of a workspace's latest backtest, by origin and overall.

python benchmarks/figures.py out/carparts wspl_m5 wql owe
"""

import sys

from deltalake import DeltaTable

from lisa_dist.config.schema import LEVELS, Kpi
from lisa_dist.scoring.metrics import coverage, over_origins, select


def main(workspace: str, *names: str) -> None:
    metrics = select(DeltaTable(f"{workspace}/metrics").to_pyarrow_dataset().to_table().to_pandas())
    rows = metrics[metrics["metric"].isin(names)]
    if rows["level"].notna().any():
        rows = rows[rows["level"].isin([0.1, 0.25, 0.5, 0.75, 0.9])]
        # Origins count by their known cells, which differ widely where most are unknown.
        cells = rows["origin"].map(metrics[metrics["metric"] == "cells"].groupby("origin")["value"].first())
        sums = (
            rows.assign(value=rows["value"] * cells, cells=cells)
            .groupby(["metric", "model", "level"])[["value", "cells"]]
            .sum()
        )
        print((sums["value"] / sums["cells"]).unstack().round(4).to_string(), f"\n{sums['cells'].max():.0f} cells")
        return
    print(rows.pivot_table("value", ["model", "origin"], "metric").round(4).to_string())
    overall = over_origins(metrics, Kpi())
    overall["miss from p95"] = [coverage(metrics, model, LEVELS[-3:])["miss"].max() for model in overall.index]
    print(overall[[*dict.fromkeys([*names, "coverage_miss", "miss from p95"])]].round(4).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
