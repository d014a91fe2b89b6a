"""Replays a real business month by month on Spark and Ray, with sound extracts and spoiled ones.

python benchmarks/refreshes.py [SET ...] [--origins 25] [--faults 2] [--model prior] [--start fresh] [--seed 0]

Each sound extract lacks 4% of its last month, which comes late. The orders are placed, and the stock follows from them.
A spoiled extract is tried before each sound one. A sound one that is stopped is accepted, as its message says.
"""

import argparse
import contextlib
import io
import json
import re
import shutil
import tempfile
from collections import Counter
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from faults import FAULTS, SUMMED, victims

import lisa_dist
from lisa_dist.changes.findings import HISTORY_CHECKS, PLAN_CHECKS
from lisa_dist.config.schema import Runtime
from lisa_dist.runtime.embedded_spark import FOR_SMALL_DATA
from lisa_dist.runtime.ray import embedded_ray
from lisa_dist.runtime.spark import spark_session

DATA, LEAD_TIME, LATE = Path(__file__).parents[2] / "shared" / "data", 3, 0.04
REPORTED = {
    "m5_monthly": ("sales", {"keys": ["item_id", "store_id"], "business_unit": "cat_id", "price": "unit_price"}),
    "stallion": ("volume", {"keys": ["sku", "agency"], "price": "unit_price"}),
    "manufacturer": ("y", {"keys": ["product", "warehouse"], "absent": "unknown"}),
    "brazil_fuel": ("y", {"keys": ["product", "state", "segment"]}),
    "german_cars": ("y", {"keys": ["make"], "absent": "unknown"}),
}
SETS = REPORTED | {  # the limits were chosen on these, among others
    "contraceptives": ("y", {"keys": ["product", "site"], "business_unit": "region", "absent": "unknown"}),
    "favorita_weekly": ("y", {"keys": ["item", "store"]}),
    "pasta": ("y", {"keys": ["item"], "business_unit": "brand"}),
}


def monthly(name: str) -> pd.DataFrame:
    (target, data), rows = SETS[name], pd.read_parquet(DATA / name / "demand.parquet")
    if name == "m5_monthly":  # every thirtieth article
        items = pd.read_parquet(DATA / name / "items.parquet")
        rows = rows.merge(items[items["item_id"].isin(np.unique(items["item_id"])[::30])])
    dates, texts = pd.to_datetime(rows["date"]), [*data["keys"], *filter(None, [data.get("business_unit")])]
    rows = rows.astype(dict.fromkeys(texts, str)).assign(period=(dates.dt.year - 1970) * 12 + dates.dt.month - 1)
    sums = {"quantity": (target, "sum")} | ({data["price"]: (data["price"], "last")} if "price" in data else {})
    rows = rows.dropna(subset=target).groupby([*texts, "period"], as_index=False).agg(**sums)
    return (
        rows
        if dates.dt.day.max() == 1
        else rows[rows["period"].between(*rows["period"].agg(["min", "max"]), "neither")]
    )


class Business:
    def __init__(self, name: str, folder: Path, model: str, start: str, seed: int) -> None:
        self.rows, self.folder, self.keys = monthly(name), folder, SETS[name][1]["keys"]
        self.random, self.due = np.random.default_rng(seed), list[pd.Series]()
        data = {"demand": {"path": str(folder / "demand.parquet")}, "time": "date", "target": "quantity"}
        sources = {name: {"path": str(folder / f"{name}.parquet")} for name in ("stock", "receipts")}
        self.config = {
            "workspace": str(folder / "out"),
            "data": data | SETS[name][1],
            "forecast": {"horizon": 12},
            "model": {"kind": model},
            "train": {"start": start},
            "inventory": sources | {"lead_time": LEAD_TIME, "service_level": 0.9, "absent": "zero"},
            "runtime": {"committer": "delta-rs"},
            "seed": seed,
        }

    def sold(self, period: int) -> pd.Series:
        return self.rows[self.rows["period"] == period].groupby(self.keys)["quantity"].sum().clip(lower=0)

    def move_on(self, period: int) -> None:
        """The first month finds enough stock for the lead time."""
        if not self.due:
            self.stock, self.due = self.sold(period) * (LEAD_TIME + 1), [self.sold(period) * 0] * LEAD_TIME
            return
        self.stock = self.stock.add(self.due.pop(0), fill_value=0).sub(self.sold(period), fill_value=0).clip(lower=0)

    def extract(self, period: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        rows = self.rows[self.rows["period"] <= period]
        late = (rows["period"] == period) & (self.random.random(len(rows)) < 2 * LATE)
        part = rows["quantity"] / 2 if (rows["quantity"] % 1).any() else np.ceil(rows["quantity"] / 2)
        held = pd.concat({"on_hand": self.stock, **dict(enumerate(self.due, period + 1))}, axis=1).fillna(0)
        return rows.assign(quantity=rows["quantity"].mask(late, part)), held.reset_index()

    def refresh(self, rows: pd.DataFrame, held: pd.DataFrame, override: list[str]) -> dict:
        """The run's record."""
        receipts = held.drop(columns="on_hand").melt(self.keys, var_name="period", value_name="quantity")
        for name, table in {"demand": rows, "receipts": receipts}.items():
            dates = table["period"].to_numpy(int).astype("datetime64[M]").astype("datetime64[D]").astype(object)
            table.drop(columns="period").assign(date=dates).to_parquet(self.folder / f"{name}.parquet", index=False)
        held[[*self.keys, "on_hand"]].to_parquet(self.folder / "stock.parquet", index=False)
        with contextlib.suppress(lisa_dist.LisaError), contextlib.redirect_stdout(io.StringIO()):
            lisa_dist.run(self.config, overrides={"gate.override": override})
        return json.loads(max(self.folder.glob("out/runs/*.json")).read_text())

    def try_spoiled(self, rows: pd.DataFrame, held: pd.DataFrame, kind: str) -> tuple[list[str], str]:
        """On a copy of the workspace, since one that is not caught would be published."""
        key, labels = victims(rows, self.keys, self.random)
        shutil.copytree(self.folder / "out", self.folder / "kept")
        record = self.refresh(*(FAULTS | SUMMED)[kind](rows, held, key, labels), [])
        shutil.rmtree(self.folder / "out")
        (self.folder / "kept").rename(self.folder / "out")
        return stops(record), f"{len(labels)} of {key}: {record.get('reason')}"


def stops(record: dict) -> list[str]:
    return [name for name, check in record["gate"].items() if check["verdict"] == "stopped"]


def replay(name: str, origins: int, faults: int, model: str, start: str, seed: int) -> Counter:
    counts, kinds = Counter(), cycle(FAULTS | SUMMED)
    with tempfile.TemporaryDirectory() as folder:
        business = Business(name, Path(folder), model, start, seed)
        last = business.rows["period"].max()
        for period in range(last - origins + 1, last + 1):
            business.move_on(period)
            rows, held = business.extract(period)
            month, first = np.datetime64(int(period), "M"), period == last - origins + 1
            for kind in [] if first else [next(kinds) for _ in range(faults)]:
                caught, said = business.try_spoiled(rows, held, kind)
                counts.update([f"{kind}: seeded", *[f"{kind}: caught"] * bool(caught)])
                print(f"{name} {month} {kind}, {'caught' if caught else 'MISSED'}: {said}", flush=True)
            record, new = business.refresh(rows, held, []), False
            while record["state"] != "done":
                print(f"{name} {month} sound, STOPPED: {record['reason']}", flush=True)
                new |= bool({*stops(record)} & {*HISTORY_CHECKS, *PLAN_CHECKS})
                (advice,) = re.findall(r"gate.override: \[(.*)\]", record["reason"])
                record = business.refresh(rows, held, advice.split(", "))
            for warning in (own for own in record["warnings"] if "vintage" in own or "period from" in own):
                print(f"{name} {month} sound, warned: {warning}", flush=True)
            counts.update(["sound"] * (not first) + ["sound: stopped by a new check"] * new)
            business.due.append(lisa_dist.read(business.config, "orders").groupby(business.keys)["quantity"].sum())
    print(name, dict(sorted(counts.items())), flush=True)
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(REPORTED))
    for flag, default in {"origins": 25, "faults": 2, "model": "prior", "start": "fresh", "seed": 0}.items():
        parser.add_argument(f"--{flag}", type=type(default), default=default)
    asked = parser.parse_args()
    with spark_session(Runtime(cpus=1, spark=FOR_SMALL_DATA | {"spark.sql.shuffle.partitions": 1})), embedded_ray(1):
        found = [replay(name, asked.origins, asked.faults, asked.model, asked.start, asked.seed) for name in asked.sets]
    print("all", dict(sorted(sum(found, Counter()).items())))
