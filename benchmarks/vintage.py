"""Scores a published vintage on the periods after it, against the source files rather than the panel.

lisa run conf/m5_monthly.yaml --as-of 2015-09-01 --set model.kind=deepar
python benchmarks/vintage.py conf/m5_monthly.yaml 2015-09-01
"""

import sys

import numpy as np
import pandas as pd
from deltalake import DeltaTable

from lisa_dist import kpis
from lisa_dist.config import load_config, parse_overrides
from lisa_dist.lake.schemas import quantile_column
from lisa_dist.scoring.metrics import HEADLINE


def main(path: str, origin: str, *sets: str) -> None:
    config = load_config(path, parse_overrides(sets))
    data, steps, levels = config.data, config.backtest.horizon, config.kpi.levels
    rows = DeltaTable(f"{config.workspace}/forecasts").to_pyarrow_dataset().to_table().to_pandas()
    rows = rows[(rows["origin"] == origin) & (rows["step"] <= steps)].sort_values([*data.keys, "step"])
    items = pd.MultiIndex.from_frame(rows[data.keys][::steps])
    demand = pd.read_parquet(data.demand.path).astype({data.time: str})
    sold = demand.pivot_table(data.target, data.keys, data.time, "sum").reindex(items).fillna(0)
    known = sold.columns.get_loc(origin) + 1
    price = pd.read_parquet(data.items.path).set_index(data.keys)[data.price].reindex(items)
    quantiles = rows[[*map(quantile_column, levels)]].to_numpy().reshape(len(items), steps, -1)
    history, actual = np.split(sold.to_numpy(float)[:, : known + steps], [known], axis=1)
    outcome = kpis.Outcome(
        history, actual, price.to_numpy(), levels, quantiles, rows["mean"].to_numpy().reshape(-1, steps)
    )
    scores = kpis.finish(kpis.summarise(outcome, config.kpi, config.kpi_history), levels, config.kpi)
    print(f"{len(items):,} series:", ", ".join(f"{name} {scores[name]:.4f}" for name in HEADLINE))


if __name__ == "__main__":
    main(*sys.argv[1:])
