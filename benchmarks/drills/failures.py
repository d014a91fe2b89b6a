"""Killed processes, and runs that overlap."""

import json
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from drills.harness import LISA, Process, kill, orders, passed, published, rows_of
from lisa_dist.config.schema import Runtime
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.runtime.embedded_spark import FOR_SMALL_DATA
from lisa_dist.runtime.spark import spark_session

KILLS, TABLES = 30, ("forecasts", "lead_times")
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


def kills(config: Path) -> None:
    out = config.parent / "out"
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
    """A workspace whose runs get killed, and what undisturbed runs wrote from each of two order histories."""

    def __init__(self, config: Path) -> None:
        self.config, self.out = config, config.parent / "out"
        self.right: dict[str, dict] = {}  # by the data's fingerprint
        self.level = 5
        for _ in range(2):
            self.start(new_data=True).finish()
            panel = Panel.open(Place(str(self.out)))
            tables = {name: rows_of(self.out / name).drop(columns="model_id") for name in TABLES}
            self.right[panel.manifest.fingerprint] = tables | {"panel": self.content(panel)}
        self.seconds = {stage["stage"]: stage["seconds"] for stage in self.stages()}

    def start(self, new_data: bool) -> Process:
        self.earlier = set(self.out.glob("runs/*.json"))
        if new_data:
            self.level = 45 - self.level
            orders(self.level).to_parquet(self.config.parent / "orders.parquet")
        flags = ["--set=scenarios.lead_time=3", "--set=forecast.samples=50", *(["--stored-panel"] * (not new_data))]
        return Process(LISA, "run", self.config, *flags)

    def stages(self) -> list[dict]:
        records = set(self.out.glob("runs/*.json")) - self.earlier
        return json.loads(records.pop().read_text())["stages"] if records else []

    @staticmethod
    def content(panel: Panel) -> list[np.ndarray]:
        shard = panel.read()
        return [shard.target, *(track.values for track in shard.totals.values())]

    def check(self) -> dict[str, str]:
        """Each table is exactly what one undisturbed run writes. Returns the model behind each."""
        panel, models = Panel.open(Place(str(self.out))), {}
        np.testing.assert_equal(self.content(panel), self.right[panel.manifest.fingerprint]["panel"])
        for name in TABLES:
            rows = rows_of(self.out / name)
            (models[name],) = rows["model_id"].unique()
            data = ModelStore(panel.folder).load(models[name]).card.lineage["data_fingerprint"]
            pd.testing.assert_frame_equal(rows.drop(columns="model_id"), self.right[data][name], check_exact=True)
        return models


def random_kills(config: Path) -> None:
    """A stage is drawn first and then a moment in it, or the short ones that commit would never be hit."""
    victim, random, outcomes = Victim(config), np.random.default_rng(0), Counter()
    before = victim.check()
    while outcomes.total() < KILLS:
        stage = random.choice(["panel", "checks", "train", "score", "publish"], p=[0.3, 0.05, 0.2, 0.15, 0.3])
        share = random.random() ** (1 / 3 if stage == "panel" else 1)  # the panel writes toward its end
        run = victim.start(new_data=stage == "panel" or random.random() < 0.15)
        run.until(lambda stage=stage: any(entry["stage"] == stage for entry in victim.stages()), pause=0.002)
        family = run.family()
        time.sleep(share * max(victim.seconds[stage], 0.05))
        family += run.family() if stage != "publish" else []  # listing them takes as long as the commits
        driver_alone = random.random() < 0.5
        kill(family[:1] if driver_alone else family)
        if run.wait() == -9:
            time.sleep(1)  # for what the orphans may do
            kill(family)
            after = victim.check()
            changed = [name for name in TABLES if after[name] != before[name]]
            outcomes[f"in {victim.stages()[-1]['stage']}, with {' and '.join(changed) or 'nothing'} new"] += 1
        before = victim.check()
    victim.start(new_data=True).finish()
    after = victim.check()
    assert after["forecasts"] == after["lead_times"] != before["forecasts"]
    Process(LISA, "status", config).finish()
    passed(f"{KILLS} kills: {dict(sorted(outcomes.items()))}")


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
