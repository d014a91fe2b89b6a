"""Where more compute goes on m5_monthly: into its own windows, into other articles, or into later months.

python benchmarks/headroom.py EFFORT ...

The default model learns nine articles in ten, up to 18 months before the data's end, without validation.
"""

import sys

import numpy as np
import torch
from effort import configuration, loss, panel_of

from lisa_dist.config import load_config
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.recipe import train_model
from lisa_dist.runtime.host import keep_freed_memory
from lisa_dist.training.loop import Session

STEPS = 18

if __name__ == "__main__":
    torch.set_num_threads(1)
    keep_freed_memory()
    path = configuration("m5_monthly")
    whole = panel_of(path).read()
    tenth, origin = np.unique(whole.labels["item_id"], return_inverse=True)[1] % 10, whole.origin - STEPS
    learned, seen, unseen = (whole.take(np.flatnonzero(rows)) for rows in (tenth > 0, tenth == 1, tenth == 0))
    trials = {
        "own windows": (seen, origin - STEPS),
        "other articles in the same months": (unseen, origin - STEPS),
        "later months": (seen, origin),
    }
    for effort in sys.argv[1:]:
        config = load_config(path, {"train.effort": float(effort), "train.validation": 0})
        stored = train_model(Job("model", config, origin), learned, Session())
        shown = [f"{name} {loss(stored, config, *trial, STEPS)['wspl_m5']:.4f}" for name, trial in trials.items()]
        print(f"effort {effort}: {', '.join(shown)}", flush=True)
