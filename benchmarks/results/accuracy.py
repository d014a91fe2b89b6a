"""The default model through both engines: as a refresh publishes it, and on the splits that the peers had."""

from datetime import datetime
from functools import partial

import numpy as np
import pandas as pd
from backtests import backtested, by_thirds, covered, loss, panel_of, quantiles, settings
from deltalake import DeltaTable

from lisa_dist import kpis
from lisa_dist.commands.run import refresh
from lisa_dist.config import Config, load_config
from lisa_dist.config.schema import LEVELS
from lisa_dist.lake.panel import Panel
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.metrics import over_origins

STORE_DEPARTMENTS = ["store_id", "dept_id"]
M5_ORIGIN = "2014-09-01"


def history_of(config: Config) -> pd.DataFrame:
    """From the source file rather than the panel: items by periods, with NaN where there is no row."""
    data = config.data
    demand = pd.read_parquet(data.demand.path).astype(dict.fromkeys([data.time, *data.keys], str))
    return demand.pivot(index=data.keys, columns=data.time, values=data.target).sort_index(axis=1)


def _published(config: Config, panel: Panel, origin: str, *tables: str) -> list[pd.DataFrame]:
    with Run(config, as_of=datetime.fromisoformat(origin)) as run:
        refresh(run, panel)
    return [DeltaTable(f"{config.workspace}/{name}").to_pandas(filters=[("origin", "=", origin)]) for name in tables]


def m5_vintages() -> dict:
    """What a refresh publishes. It is scored twice: as by default, and reconciled with its roll-up."""
    scenarios = {"lead_time": 12, "rollups": [STORE_DEPARTMENTS], "reconcile": False}
    config = settings("m5_monthly", scenarios=scenarios, **{"forecast.quantiles": kpis.CRPS_LEVELS + LEVELS})
    config = load_config(config, {"workspace": f"{config.workspace}-vintages"})
    panel, keys, origin = panel_of(config, evaluation=False), config.data.keys, M5_ORIGIN
    items = pd.read_parquet(config.data.items.path).set_index(keys).sort_index()
    sales = history_of(config).reindex(items.index).fillna(0)
    past, ahead = sales.loc[:, :origin], sales.loc[:, origin:].iloc[:, 1:]

    def with_actual(rows: pd.DataFrame, actual: pd.DataFrame) -> pd.DataFrame:
        actual = actual.rename_axis(columns="period").stack().rename("actual").reset_index()
        return rows.astype({"period": str}).merge(actual).sort_values([*actual.columns[:-1]])

    def judged(forecasts: pd.DataFrame, lead_times: pd.DataFrame, rollups: pd.DataFrame) -> dict:
        rows = with_actual(forecasts, sales)
        values, mean = quantiles(rows, LEVELS).reshape(*ahead.shape, -1), rows["mean"].to_numpy().reshape(ahead.shape)
        outcome = kpis.Outcome(past.to_numpy(), ahead.to_numpy(), items["unit_price"].to_numpy(), LEVELS, values, mean)
        over = (ahead.iloc[:, :12].sum(axis=1) > lead_times.set_index(keys)["p95"].reindex(items.index))[
            past.any(axis=1)
        ]
        rate = past.iloc[:, -12:].mean(axis=1)[over.index]
        groups = rollups.join(pd.DataFrame(map(dict, rollups["labels"])))
        totals = with_actual(groups, sales.join(items["dept_id"]).groupby(STORE_DEPARTMENTS).sum())
        return by_thirds(rows) | {
            "wspl_m5": kpis.finish(kpis.summarise(outcome, config.kpi, 24), LEVELS, config.kpi)["wspl_m5"],
            "over p95": over.mean(),
            "slow over p95": over[rate <= rate.quantile(1 / 3)].mean(),
            "totals crps": 2 * loss(totals, kpis.CRPS_LEVELS).sum() / totals["actual"].sum(),
            "totals covered": covered(totals),
        }

    tables = ("forecasts", "lead_times", "rollups")
    default = _published(config, panel, origin, *tables)
    again = load_config(config, {"scenarios.reconcile": True, "train.start": "skip"})
    return {"default": judged(*default), "reconciled": judged(*_published(again, panel, origin, *tables))}


def as_the_peers_had_it(name: str, **changes: object) -> dict:
    """From the target, the calendar and the ids."""
    config = settings(name, **changes)
    undated = [join.model_dump(exclude_unset=True) for join in config.data.joins if config.data.time not in join.keys]
    ids = {"static_categorical": config.data.covariates.static_categorical}
    config = load_config(config, {"data.joins": undated, "data.covariates": ids})
    return _judged(config)


def with_covariates(name: str, **changes: object) -> dict:
    return _judged(settings(name, **changes))


def _judged(config: Config) -> dict:
    return over_origins(backtested(load_config(config, {"backtest.origins": 1}))[1], config.kpi).to_dict()


def m3() -> dict:
    """MASE of the last 18 months, scaled by each series' seasonal error before them."""
    config = settings("m3_monthly")
    (rows, _), scale = backtested(config), history_of(config).iloc[:, :-18].diff(12, axis=1).abs().mean(axis=1)
    last = rows[rows["origin"] == rows["origin"].max()]
    return {"mase": ((last["p50"] - last["actual"]).abs() / last["series"].map(scale)).mean()}


def rossmann() -> dict:
    """fev-bench's scaled quantile loss: twice the deciles' pinball over each store's one-step error so far."""
    config = settings("rossmann_weekly")
    (rows, _), sales, scores = backtested(config), history_of(config), []
    for origin, part in rows.assign(loss=2 * loss(rows, kpis.DECILES)).groupby("origin"):
        scale = sales.loc[:, :origin].diff(axis=1).abs().mean(axis=1)
        scores.append((part.groupby("store")["loss"].mean() / scale[scale > 0]).mean())
    return {"loss": np.mean(scores), "covered": covered(rows)}


PARTS = {
    "m5_monthly_far": m5_vintages,
    "m5_monthly": partial(
        as_the_peers_had_it, "m5_monthly", scenarios={"lead_time": 3, "rollups": [STORE_DEPARTMENTS]}
    ),
    "stallion": partial(as_the_peers_had_it, "stallion"),
    "carparts": partial(as_the_peers_had_it, "carparts"),
    "m5_daily": partial(as_the_peers_had_it, "m5_daily"),
    "orange_juice": partial(with_covariates, "orange_juice"),
    "m3_monthly": m3,
    "rossmann_weekly": rossmann,
}
