"""What 10,000 adjustments add to `lisa score` on M5 by month. Run it on an idle machine."""

import json
from functools import partial

import numpy as np
import pandas as pd
from commands import ROOT, in_turn, lisa

CONFIG, OUT, ROWS = ROOT / "conf" / "m5_monthly.yaml", ROOT / "out" / "adjustments", 10_000


def rows(items: pd.DataFrame) -> pd.DataFrame:
    """Half are for one item, and most others for an article in all stores, so nearly every series has a share."""
    random, months = np.random.default_rng(0), pd.period_range("2016-06", periods=24, freq="M")
    chosen, first = items.sample(ROWS, random_state=0).reset_index(drop=True), random.integers(0, 18, ROWS)
    scope, kind = random.choice(3, ROWS, p=[0.5, 0.49, 0.01]), random.choice(3, ROWS, p=[0.45, 0.45, 0.1])
    table = pd.DataFrame(
        {
            "item_id": chosen["item_id"].where(scope < 2),
            "store_id": chosen["store_id"].where(scope != 1),
            "dept_id": chosen["dept_id"].where(scope == 2),
            "from": months[first],
            "to": months[first + random.integers(0, 3, ROWS)],
            "add": np.where(kind == 0, random.integers(10, 500, ROWS), np.nan),
            "factor": np.where(kind == 1, random.uniform(0.7, 1.5, ROWS).round(2), np.nan),
            "set": np.where(kind == 2, random.integers(10, 500, ROWS), np.nan),
            "probability": np.where(random.random(ROWS) < 0.2, 0.3, 1),
            "reason": range(ROWS),
        }
    )
    # An article's or a group's second `set` might contradict its first.
    again = (kind == 2) & ((scope == 2) | table["item_id"].where(kind == 2).duplicated())
    return table.assign(add=table["add"].where(~again, table["set"]), set=table["set"].mask(again))


def score(changes: dict) -> dict[str, float]:
    seconds = lisa("score", CONFIG, changes)
    record = json.loads(max((OUT / "workspace" / "runs").iterdir()).read_text())
    stages = {stage["stage"]: stage["seconds"] for stage in record["stages"]}
    return {"command": seconds, "scoring stages": stages["score"] + stages.get("adjustments", 0)}


if __name__ == "__main__":
    plain, file = {"workspace": str(OUT / "workspace")}, OUT / "adjustments.csv"
    if not (OUT / "workspace" / "forecasts").exists():
        lisa("run", CONFIG, plain)
    rows(pd.read_parquet(ROOT.parent / "shared" / "data" / "m5_monthly" / "items.parquet")).to_csv(file, index=False)
    rivals = {"without": plain, "with": plain | {"adjustments.path": str(file)}}
    medians = pd.DataFrame(in_turn("score", {name: partial(score, own) for name, own in rivals.items()}))
    print(medians.assign(ratio=medians["with"] / medians["without"]).round(2))
