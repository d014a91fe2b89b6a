"""Each network's rates on one core, and where its time goes. Run speed.py first.

python benchmarks/profiles.py
"""

import cProfile
import pstats
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from speed import CONFIG, WORK

from lisa_dist.config import load_config
from lisa_dist.data.shard import Shard
from lisa_dist.features.cutter import Cutter
from lisa_dist.features.forecasting import forecast_batches
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.recipe import train_model
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.models.base import MOST_REPEATS
from lisa_dist.runtime.host import keep_freed_memory
from lisa_dist.training.loop import Fit, Session, optimise
from lisa_dist.training.sampler import WindowSampler

SCORED = {"deepar": 2000, "mqrnn": 3000, "gated_mlp": 3000}
SCORED |= dict.fromkeys(["gru_realnvp", "gru_maf", "transformer_realnvp", "transformer_maf"], 160)
STEPS = 10


def profiled(work: Callable[[], object]) -> tuple[float, str]:
    """The seconds it takes, and from a second run the three calls that take longest."""
    began = time.process_time()
    work()
    seconds = time.process_time() - began
    with cProfile.Profile() as profile:
        work()
    spent: Counter[str] = Counter()
    for (*_, name), (_, _, own, *_) in pstats.Stats(profile).stats.items():
        spent[name.split("'")[1] if "'" in name else name.rpartition(".")[2].strip(">")] += own
    return seconds, ", ".join(f"{name} {own / spent.total():.0%}" for name, own in spent.most_common(3))


def peak() -> float:
    """The best float32 matrix-multiply rate over several sizes."""
    rates = []
    for size in (256, 512, 1024) * 8:
        a, b, c = torch.randn(3, size, size)
        began = time.perf_counter()
        torch.mm(a, b, out=c)
        rates.append(2 * size**3 / (time.perf_counter() - began))
    return max(rates)


def measure(kind: str, shard: Shard) -> float:
    """Returns the series scored in a second."""
    changes = {"model": {"kind": kind, "group_by": ["item_id"]}, "train.steps": 2}
    config = load_config(CONFIG, WORK | changes)
    stored = train_model(Job(kind, config, shard.origin), shard, Session())
    model, forecast = stored.build(), config.forecast
    cutter = Cutter(shard, stored.card.encoder, stored.card.shape.context, forecast.horizon)
    groups = stored.card.groups(shard)
    sampler = WindowSampler(cutter, groups, 1, 1)
    fit = partial(optimise, model, lambda leg: sampler, Fit(kind, STEPS, 1e-3, 256, 0))
    seconds, where = profiled(lambda: fit(Session()))
    print(f"{kind}: trains on {STEPS * 256 / seconds:,.0f} windows a second ({where})")
    groups = groups[: SCORED[kind] // groups.shape[1]]
    seconds, where = profiled(lambda: list(forecast_batches(model, cutter, groups, forecast.quantiles, 200, 0)))
    print(f"{kind}: scores {groups.size / seconds:,.0f} series a second ({where})", flush=True)
    return groups.size / seconds


if __name__ == "__main__":
    torch.set_num_threads(1)
    keep_freed_memory()
    whole = Panel.open(Place(WORK["workspace"])).read()
    articles = np.unique(whole.labels["item_id"])[::10]
    sample = whole.take(np.flatnonzero(np.isin(whole.labels["item_id"], articles)))
    rates = {kind: measure(kind, sample) for kind in SCORED}
    per_step = 2 * (160 * (2 + 40) + 160 * (40 + 40) + 2 * 40)  # both layers' gates, and the head
    useful, best = rates["deepar"] * 200 / MOST_REPEATS * 18 * per_step, peak()
    print(f"DeepAR's scoring: {useful / 1e9:.0f} of {best / 1e9:.0f} GFLOPS, {useful / best:.0%} of the peak")
