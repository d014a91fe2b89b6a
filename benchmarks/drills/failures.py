"""Killed processes, and runs that overlap."""

import json
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stdout, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import yaml
from deltalake import DeltaTable

import lisa_dist
from drills.harness import LISA, SERIES, Process, kill, orders, passed, published
from lisa_dist.config.schema import Runtime
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.runtime.embedded_spark import FOR_SMALL_DATA
from lisa_dist.runtime.spark import spark_session

KILLS, TABLES = 30, ("forecasts", "lead_times", "rollups", "orders")
SETTINGS = (
    "scenarios={lead_time: 3, rollups: [[business_unit], []]}",
    "inventory={stock: {path: stock.csv}, lead_time: 2, service_level: 0.9}",
    "forecast.samples=50",
    "gate.override=[restated, surged]",  # the two order histories differ throughout
)
DIE_AT_COMMIT = """
import os, signal, sys
from deltalake import DeltaTable
from lisa_dist.cli import main
commit, when = DeltaTable.create_write_transaction, sys.argv.pop(1)
def die(table, *arguments, **options):
    ours = "/forecasts" in table.table_uri
    if when == "during" or not ours:  # the log entry has landed, and the driver never learns of it
        commit(table, *arguments, **options)
    if ours:
        os.killpg(0, signal.SIGKILL)
DeltaTable.create_write_transaction = die
main()
"""


def on_ray(config: Path) -> Path:
    """So small a job would else have no Ray to be killed with."""
    settings = yaml.safe_load(config.read_text())
    config.write_text(yaml.safe_dump(settings | {"runtime": settings["runtime"] | {"ray_address": "local"}}))
    return config


def kills(config: Path) -> None:
    out = on_ray(config).parent / "out"
    Process(LISA, "panel", config).finish()
    training = Process(LISA, "train", config)
    training.until(lambda: list(out.glob("checkpoints/*/*/*.safetensors")))
    time.sleep(0.3)
    training.kill_all()
    assert not (out / "models").exists()

    before = set(out.glob("checkpoints/*/*/*.safetensors"))
    refresh = Process(LISA, "run", config, "--stored-panel")
    refresh.until(lambda: set(out.glob("checkpoints/*/*/*.safetensors")) - before)
    refresh.child("RayTrainWorker").kill()
    refresh.until(lambda: list(out.glob("forecasts/*/*.parquet")), pause=0.01)
    refresh.until(lambda: refresh.child("ray::_score"), pause=0.01).kill()
    assert "resuming" in refresh.finish()
    first = published(out, "the whole job killed in training, then a training worker and a scoring worker")

    for when in ("before", "during"):
        Process(sys.executable, "-c", DIE_AT_COMMIT, when, "score", config, "--set", "seed=1").finish(-9)
        assert published(out, f"the driver killed {when} the commit").equals(first) == (when == "before")
    Process(LISA, "score", config).finish()
    assert published(out, "a retry, with the forecasts of the run whose worker was killed").equals(first)


class Victim:
    """A workspace whose runs get killed. Runs differ in their data and their seed, and most reuse a model."""

    def __init__(self, config: Path) -> None:
        self.config, self.out = on_ray(config), config.parent / "out"
        self.level, self.right = 5, dict[tuple[int, int, int], dict]()  # by the model's data, the panel's, and the seed
        self.levels, self.panels = dict[str, int](), dict[int, list[np.ndarray]]()
        stock = pd.DataFrame({"article": [f"a{index}" for index in range(SERIES)], "on_hand": 30})
        stock.to_csv(config.parent / "stock.csv", index=False)
        for _ in range(2):  # undisturbed runs of every kind
            self.learn(self.start(new_data=True, reuse=False))
            self.seconds = {stage["stage"]: stage["seconds"] for stage in self.stages()}
            for new_data, seed in ((False, 1), (True, 0), (False, 1)):
                self.learn(self.start(new_data, reuse=True, seed=seed))
            self.level = 45 - self.level

    def start(self, new_data: bool, reuse: bool, seed: int = 0) -> Process:
        self.earlier = set(self.out.glob("runs/*.json"))
        if new_data:
            self.level = 45 - self.level
            orders(self.level).to_parquet(self.config.parent / "orders.parquet")
        flags = [f"--set={setting}" for setting in (*SETTINGS, f"seed={seed}", *["train.start=skip"] * reuse)]
        return Process(LISA, "run", self.config, *flags, *["--stored-panel"] * (not new_data))

    def stages(self) -> list[dict]:
        records = set(self.out.glob("runs/*.json")) - self.earlier
        return json.loads(records.pop().read_text())["stages"] if records else []

    def has_reached(self, stage: str) -> bool:
        return any(entry["stage"] == stage for entry in self.stages())

    def learn(self, run: Process) -> None:
        run.finish()
        panel = Panel.open(Place(str(self.out)))
        self.levels[panel.manifest.fingerprint], self.panels[self.level] = self.level, self.content(panel)
        self.right[self.kind_of(self.note())] = self.tables()

    def note(self) -> dict:
        return json.loads(next(iter(DeltaTable(self.out / "forecasts").history(1)))["userMetadata"])

    def kind_of(self, note: dict) -> tuple[int, int, int]:
        workspace, record = Place(str(self.out)), json.loads((self.out / "runs" / f"{note['run']}.json").read_text())
        trained = ModelStore(workspace).card(note["model_id"]).lineage["data_fingerprint"]
        scored = Panel.open(workspace, note["panel_version"]).manifest.fingerprint
        return self.levels[trained], self.levels[scored], record["settings"]["seed"]

    def tables(self) -> dict[str, pd.DataFrame]:
        found = {name: lisa_dist.read(self.out, name).drop(columns="model_id") for name in TABLES}
        found["rollups"] = found["rollups"].astype({"labels": str}).sort_values(["labels", "step"], ignore_index=True)
        return found

    @staticmethod
    def content(panel: Panel) -> list[np.ndarray]:
        shard = panel.read()
        return [shard.target, *(track.values for track in shard.totals.values())]

    def check(self) -> tuple[str, bool]:
        """Every reader sees exactly what one undisturbed run writes. Returns that run, and if other rows lie newer."""
        panel, note = Panel.open(Place(str(self.out))), self.note()
        np.testing.assert_equal(self.content(panel), self.panels[self.levels[panel.manifest.fingerprint]])
        right = self.right[self.kind_of(note)]
        for name, rows in self.tables().items():
            pd.testing.assert_frame_equal(rows, right[name], check_exact=True)
        with redirect_stdout(None):
            lisa_dist.export(self.config, output=self.config.parent / "plan.csv")
        outside = DeltaTable(self.out / "orders", note["tables"]["orders"]).to_pyarrow_dataset().to_table().to_pandas()
        for rows in (outside, pd.read_csv(self.config.parent / "plan-orders.csv")):
            assert (
                rows.sort_values("article")["quantity"].tolist()
                == right["orders"].sort_values("article")["quantity"].tolist()
            )
        return note["run"], any(DeltaTable(self.out / name).version() > own for name, own in note["tables"].items())


def random_kills(config: Path) -> None:
    """A stage is drawn first and then a moment in it, or the short ones that commit would never be hit."""
    victim, random, outcomes = Victim(config), np.random.default_rng(0), Counter()
    victim.start(new_data=True, reuse=False).finish()
    before, _ = victim.check()
    while outcomes.total() < KILLS:
        stage = random.choice(
            ["panel", "checks", "train", "score", "plan", "publish"], p=[0.2, 0.05, 0.1, 0.1, 0.05, 0.5]
        )
        share = random.random() ** (1 / 3 if stage == "panel" else 1)  # the panel writes toward its end
        reuse = stage != "train" and random.random() < 0.7
        run = victim.start(stage == "panel" or random.random() < 0.15, reuse, seed=int(random.integers(2)) * reuse)
        # Listing the processes takes as long as the commits, so for those it is done a stage earlier.
        run.until(lambda stage=stage: victim.has_reached("plan" if stage == "publish" else stage), pause=0.002)
        family = run.family()
        run.until(lambda stage=stage: victim.has_reached(stage), pause=0.002)
        time.sleep(share * max(victim.seconds[stage], 0.1))
        family += run.family() if stage != "publish" else []
        driver_alone = random.random() < 0.5
        kill(family[:1] if driver_alone else family)
        if run.wait() == -9:
            time.sleep(2)  # for what the orphans may do
            assert not any("ray::" in title for title in titles(family)), "an agent or a worker has outlived its driver"
            kill(family)
            reached, (after, torn) = victim.stages()[-1]["stage"], victim.check()
            what = (
                "published"
                if after != before
                else "cut short between its commits"
                if torn and stage == "publish"
                else "nothing new"
            )
            outcomes[f"in {reached}, {'reusing' if reuse else 'training'}: {what}"] += 1
        before, _ = victim.check()
    victim.start(new_data=True, reuse=False).finish()
    after, torn = victim.check()
    assert after != before and not torn and any("reusing: cut short" in outcome for outcome in outcomes)
    Process(LISA, "status", config).finish()
    passed(f"{KILLS} kills: {dict(sorted(outcomes.items()))}")


def titles(processes: list[psutil.Process]) -> Iterator[str]:
    for process in processes:
        with suppress(psutil.Error):
            yield " ".join(process.cmdline())


def overlap(config: Path) -> None:
    out, baseline = config.parent / "out", "--set=model.kind=empirical"
    runs = [
        Process(LISA, "run", config, baseline, f"--set=runtime.committer={name}") for name in ("auto", "delta-spark")
    ]
    for run in runs:
        run.finish()
    rows = published(out, "two runs at once, read by delta-rs")
    with spark_session(Runtime(spark=FOR_SMALL_DATA)) as spark:
        counts = spark.read.format("delta").load(str(out / "forecasts")).groupBy("business_unit").count().collect()
    assert dict(counts) == rows["business_unit"].value_counts().to_dict()
    passed("the same, read by delta-spark")
