"""GluonTS's PyTorch DeepAR on the work that speed.py sets. Prints its best steady rates as JSON."""

import json
import logging
import tempfile
import time
import warnings
from itertools import islice

import pandas as pd
from gluonts.torch import DeepAREstimator
from gluonts.torch.distributions import NegativeBinomialOutput
from lightning.pytorch import Callback
from speed import CONFIG, WORK

from lisa_dist.config import load_config

TRAINING_BATCHES, SCORING_BATCHES, WARM_UP = (256, 512), (32, 64, 160), 8
WINDOWS, SERIES = 20_000, 640  # that are timed


class Clock(Callback):
    def on_train_batch_end(self, trainer, *_):
        self.end = time.perf_counter()
        if trainer.global_step == WARM_UP:
            self.start = self.end


def main() -> None:
    config = load_config(CONFIG, WORK)
    data, forecast = config.data, config.forecast
    items = pd.read_parquet(data.items.path).set_index(data.keys, drop=False)
    sales = pd.read_parquet(data.demand.path).pivot(index=data.keys, columns=data.time, values=data.target)
    codes = items[data.covariates.static_categorical].apply(lambda labels: pd.factorize(labels)[0])
    start, sizes = pd.Period(sales.columns[0], "M"), (codes.max() + 1).tolist()
    targets = sales.reindex(items.index).fillna(0).to_numpy("float32")
    series = [{"start": start, "target": y, "feat_static_cat": x} for y, x in zip(targets, codes.values, strict=True)]

    training, scoring = {}, {}
    for size in TRAINING_BATCHES:
        clock, steps = Clock(), WINDOWS // size
        with tempfile.TemporaryDirectory() as scratch:
            quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
            predictor = DeepAREstimator(
                freq="M",
                prediction_length=forecast.horizon,
                context_length=forecast.context,
                num_layers=config.model.layers,
                hidden_size=config.model.hidden,
                dropout_rate=config.model.dropout,
                distr_output=NegativeBinomialOutput(),
                num_feat_static_cat=len(sizes),
                cardinality=sizes,
                embedding_dimension=[min(16, size // 2 + 1) for size in sizes],
                num_parallel_samples=forecast.samples,
                batch_size=size,
                num_batches_per_epoch=WARM_UP + steps,
                trainer_kwargs={"max_epochs": 1, "callbacks": [clock], "default_root_dir": scratch, **quiet},
            ).train(series, cache_data=True)
        training[size] = steps * size / (clock.end - clock.start)
    for size in SCORING_BATCHES:
        predictor.batch_size = size
        forecasts = ([result.quantile(level) for level in forecast.quantiles] for result in predictor.predict(series))
        list(islice(forecasts, size))
        began = time.perf_counter()
        scoring[size] = len(list(islice(forecasts, SERIES))) / (time.perf_counter() - began)
    print(json.dumps({"training": training, "scoring": scoring}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    main()
