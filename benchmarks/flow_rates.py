"""Series that each flow scores in a second on one core, as JSON.

python benchmarks/flow_rates.py CONFIG WORKSPACE
"""

import json
import sys
import time

import numpy as np
import torch

from lisa_dist.config import load_config
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import forecast_batches
from lisa_dist.fitting.recipe import Job, train_model
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.runtime.host import keep_freed_memory
from lisa_dist.training.loop import Session

GROUPS, SLOTS = 16, 10

if __name__ == "__main__":
    torch.set_num_threads(1)
    keep_freed_memory()
    shard, rates = Panel.open(Place(sys.argv[2])).read(), {}
    groups = np.arange(GROUPS * SLOTS).reshape(GROUPS, SLOTS) % len(shard)
    for kind in ("gru_realnvp", "gru_maf", "transformer_realnvp", "transformer_maf"):
        config = load_config(sys.argv[1], {"model.kind": kind, "train": {"steps": 2, "validation": 0}})
        stored, forecast = train_model(Job(kind, config, shard.origin), shard, Session()), config.forecast
        model, cutter = stored.build(), Cutter(shard, stored.card.encoder, stored.card.shape.context, forecast.horizon)
        began = time.perf_counter()
        list(forecast_batches(model, cutter, groups, forecast.quantiles, forecast.samples, 0))
        rates[kind] = groups.size / (time.perf_counter() - began)
    print(json.dumps(rates))
