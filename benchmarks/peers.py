"""Other libraries on the splits of docs/results.md, with their defaults. It needs the `bench` extra.

python benchmarks/peers.py SET [PEER ...] [--horizon 18] [--steps 5000]

They see the target, the calendar and the ids. A period without a row is zero, and quantiles are floored and sorted.
"""

import argparse
import logging
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from lisa_dist import kpis
from lisa_dist.config import Config, load_config
from lisa_dist.config.schema import LEVELS

QUIET = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}


@dataclass(frozen=True)
class Task:
    history: pd.DataFrame  # items by periods, with zero where unknown
    ids: pd.DataFrame  # codes
    horizon: int
    context: int
    monthly: bool
    steps: int  # of GluonTS's training

    @cached_property
    def long(self) -> pd.DataFrame:
        rows = self.history.reset_index(drop=True).stack().rename_axis(["unique_id", "ds"])
        return rows.rename("y").reset_index()


def gluonts(name: str, task: Task) -> np.ndarray:
    from gluonts.torch import DeepAREstimator, TemporalFusionTransformerEstimator
    from gluonts.torch.distributions import NegativeBinomialOutput, StudentTOutput

    freq, sizes, values = "M" if task.monthly else "D", (task.ids.max() + 1).tolist(), task.history.to_numpy("float32")
    start = pd.Period(task.history.columns[0], freq)
    series = [{"start": start, "target": y} for y in values]
    if sizes:
        series = [one | {"feat_static_cat": ids} for one, ids in zip(series, task.ids.to_numpy(), strict=True)]
    if name == "deepar":
        output = StudentTOutput() if (values % 1).any() else NegativeBinomialOutput()
        make = partial(DeepAREstimator, distr_output=output, num_feat_static_cat=len(sizes), cardinality=sizes or None)
    else:
        make = partial(TemporalFusionTransformerEstimator, quantiles=LEVELS, static_cardinalities=sizes or None)
    with tempfile.TemporaryDirectory() as scratch:
        trainer = {"max_epochs": max(task.steps // 50, 1), "default_root_dir": scratch, **QUIET}
        estimator = make(freq=freq, prediction_length=task.horizon, context_length=task.context, trainer_kwargs=trainer)
        predictor = estimator.train(series, cache_data=True)
    return np.array([[one.quantile(level) for level in LEVELS] for one in predictor.predict(series)]).swapaxes(1, 2)


def nhits(task: Task) -> np.ndarray:
    from neuralforecast import NeuralForecast
    from neuralforecast.losses.pytorch import MQLoss
    from neuralforecast.models import NHITS

    model = NHITS(task.horizon, task.context, loss=MQLoss(quantiles=LEVELS), enable_checkpointing=False, **QUIET)
    library = NeuralForecast([model], "MS" if task.monthly else "D")
    library.fit(task.long)
    return library.predict().filter(like="NHITS").to_numpy().reshape(len(task.history), task.horizon, len(LEVELS))


def ets(task: Task) -> np.ndarray:
    from scipy.special import ndtri
    from statsforecast.models import AutoETS

    model = AutoETS(season_length=12 if task.monthly else 7)
    results = [model.forecast(y, task.horizon, level=[80]) for y in task.history.to_numpy(float)]
    mean, high = (np.array([result[name] for result in results])[..., None] for name in ("mean", "hi-80"))
    return mean + (high - mean) * ndtri(LEVELS) / ndtri(0.9)


PEERS = {"deepar": partial(gluonts, "deepar"), "tft": partial(gluonts, "tft"), "nhits": nhits, "ets": ets}


def read(config: Config) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sales as items by periods, with NaN for a null, and each item's attributes."""
    data = config.data
    demand = pd.read_parquet(data.demand.path).astype({data.time: "datetime64[ns]"})
    items = demand.sort_values(data.time).groupby(data.keys).last()
    for source in [data.items, *data.joins]:
        if hasattr(source, "path") and data.time not in (table := pd.read_parquet(source.path)):
            items = table.set_index(data.keys)
    sales = demand.set_index([*data.keys, data.time])[data.target].unstack(fill_value=0)
    periods = pd.date_range(sales.columns[0], sales.columns[-1], freq="MS" if data.freq == "month" else "D")
    return sales.reindex(index=items.index, columns=periods, fill_value=0), items.reset_index()


@dataclass(frozen=True)
class Split:
    config: Config
    task: Task
    history: np.ndarray
    actual: np.ndarray
    price: np.ndarray

    @classmethod
    def of(cls, name: str, horizon: int | None, steps: int = 5000) -> "Split":
        config = load_config(Path(__file__).parents[1] / "conf" / f"{name}.yaml")
        (sales, items), data, horizon = read(config), config.data, horizon or config.backtest.horizon
        history, actual = sales.iloc[:, :-horizon], sales.iloc[:, -horizon:].to_numpy(float)
        ids = pd.DataFrame({column: pd.factorize(items[column])[0] for column in data.covariates.static_categorical})
        task = Task(history.fillna(0), ids, horizon, config.context, data.freq == "month", steps)
        price = items[data.price].fillna(1).to_numpy() if data.price else np.ones(len(items))
        return cls(config, task, history.to_numpy(float), actual, price)

    def scores(self, quantiles: np.ndarray) -> dict[str, float]:
        config, quantiles = self.config, np.sort(quantiles.clip(min=0))
        outcome = kpis.Outcome(self.history, self.actual, self.price, LEVELS, quantiles, quantiles.mean(2))
        return kpis.finish(kpis.summarise(outcome, config.kpi, config.kpi_history), LEVELS, config.kpi)


@contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings(action="ignore"):
        logging.disable(logging.WARNING)
        yield
        logging.disable(logging.NOTSET)


def main(name: str, peers: list[str], horizon: int | None, steps: int) -> None:
    split = Split.of(name, horizon, steps)
    for peer in peers or PEERS:
        with quietly():
            scores = split.scores(PEERS[peer](split.task))
        print(f"== {name}, {peer}:", {kpi: round(scores[kpi], 4) for kpi in ("wspl_m5", "wql", "coverage_miss")})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=["m5_monthly", "carparts", "stallion", "m5_daily"])
    parser.add_argument("peers", nargs="*", help=", ".join(PEERS))
    parser.add_argument("--horizon", type=int)
    parser.add_argument("--steps", type=int, default=5000)
    main(**vars(parser.parse_args()))
