"""How well `explain` recovers the effects that generated a panel: `python -m benchmarks.explain`."""

from tests.explaining.generated import EFFECTS, factors_of, generated, options, recovered
from tests.support import fit

WEEKLY = {"freq": "week", "horizon": 13, "drift": 0.01}
SMALL = {"noise": 0.15, "swing": 0.4, "lift": 1.3, "ramp": 0.2}
DESIGNS = {
    "weekly": WEEKLY
    | {"length": 208, "series": 100, "swing": 0.2, "lift": 2.5, "elasticity": -0.8, "easter": 2, "ramp": 0.5},
    "weekly, small": WEEKLY | SMALL | {"length": 156, "series": 60, "size": 20, "elasticity": -2.5, "easter": 0.6},
    "monthly, long": {"length": 108, "series": 200, "swing": 0.15, "lift": 2, "elasticity": -1, "ramp": 0.5},
    "monthly, small": SMALL | {"length": 48, "series": 80, "size": 30, "elasticity": -2},
    "monthly": {},
    "monthly, working days alone": {"easter": 1},
}

if __name__ == "__main__":
    for seed, (name, design) in enumerate(DESIGNS.items(), 101):
        shard, truth = generated(seed, **design)
        found = factors_of(
            fit(shard, train={}, **options(design.get("freq", "month"), design.get("horizon", 12))), shard
        )
        results = (recovered(truth, found, effect) for effect in EFFECTS)
        print(f"| {name} |", *(f"{size:.0%} ({error:.0%}) |" for size, error in results), flush=True)
