"""Measures what docs/ordering.md says of the orders.

python benchmarks/orders PART [ARGUMENT ...]

grid [SEED], service    against the best order-up-to level and the service level, given the true demand
serial                  against Clark and Scarf's optimum, likewise
noise, speed            on m5_monthly: what the orders owe to chance, and what they add to the time of scoring
dependence              whether shelves' summed paths cover their real demand
replays [SET ...]       `lisa backtest` on brazil_fuel, favorita_weekly and man_parts
vn2 [ORIGINS [WEEKS]]   the same on VN2's history, without its last so many weeks

`noise`, `speed` and `dependence` use the panels and models of `benchmarks/field`.
"""

import sys
from importlib import import_module
from pathlib import Path

import torch

ROOT = Path(__file__).parents[2]
MODULES = {"grid": "optima", "service": "optima", "serial": "optima", "noise": "noise", "speed": "noise"}
MODULES |= {name: name for name in ("dependence", "replays", "vn2")}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in MODULES:
        sys.exit(__doc__)
    sys.path += [str(ROOT), str(ROOT / "benchmarks" / "field")]
    torch.set_num_threads(1)
    part, *arguments = sys.argv[1:]
    getattr(import_module(MODULES[part]), part)(*(int(own) if own.isdigit() else own for own in arguments))
