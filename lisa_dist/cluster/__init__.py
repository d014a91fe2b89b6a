"""Training runs, searches and scoring pools on Ray. Never Spark."""

import os

from lisa_dist.runtime.host import collect_seldom

if "RAY_RAYLET_PID" in os.environ:  # a worker, which is about to import torch
    collect_seldom()
