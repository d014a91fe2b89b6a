"""One model on one task, on one core and without engines. Models and figures are kept, and never made twice."""

import json
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scores import Judge
from sets import OUT, Task, panel_of, settings
from switches import SWITCHES

from lisa_dist.config.schema import LEVELS
from lisa_dist.fitting.design import Job
from lisa_dist.fitting.jobs import run_jobs
from lisa_dist.lake.models import ModelStore, StoredModel
from lisa_dist.lake.storage import Place
from lisa_dist.scoring.drawing import drawn_batches
from lisa_dist.training.loop import Session

DEFAULT, RIVAL = "default", "Chronos-2"
MOST_PATHS = 3_000  # series, whose sums are judged


class Trial:
    def __init__(self, task: Task, seed: int, label: str) -> None:
        self.task, self.seed, self.folder = task, seed, OUT / label / f"{task}-{seed}"

    def file(self, variant: str) -> Path:
        return self.folder / f"{variant}.json"

    def figures(self, variant: str) -> dict | None:
        return json.loads(self.file(variant).read_text() or "null") if self.file(variant).exists() else None

    def claim(self, variant: str) -> bool:
        """So that two commands can share the work. Delete an empty file to have it made again."""
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            self.file(variant).touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def measure(self, variant: str) -> dict:
        if variant == RIVAL:
            from rival import chronos

            figures = self.judge.quantiles(chronos(self.past, self.config))
        else:
            switch = SWITCHES.get(variant)
            with switch.off() if switch and switch.retrains else nullcontext():
                stored = self.model(variant if switch and switch.retrains else DEFAULT)
            with switch.off() if switch else nullcontext():
                figures = {} if switch and switch.paths else self._items(stored)
                figures |= self._sums(stored) if not switch or switch.paths else {}
            figures["seconds"] = stored.card.lineage["seconds"]
        self.file(variant).write_text(json.dumps(figures))
        return figures

    @cached_property
    def config(self):
        changes = {"forecast.horizon": self.task.steps, "seed": self.seed, "scenarios": {}, "backtest": {}}
        return settings(self.task.name, **changes)

    @cached_property
    def origin(self) -> int:
        return panel_of(self.task.name).manifest.origin - self.task.back

    @cached_property
    def shard(self):
        return panel_of(self.task.name).read().known_at(self.origin)

    @cached_property
    def past(self):
        return self.shard.until(self.origin)

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.shard, self.origin, self.task.steps)

    def model(self, name: str) -> StoredModel:
        store = ModelStore(Place(str(self.folder)))
        if name not in store.ids():
            began = time.process_time()
            (model,) = run_jobs([Job(name, self.config, self.origin)], panel_of(self.task.name), Session())
            lineage = {"seconds": time.process_time() - began}
            store.save(replace(model, card=model.card.model_copy(update={"lineage": lineage})))
        return store.load(name)

    def _batches(self, stored: StoredModel, shard, paths: bool):
        card = stored.card
        return drawn_batches(stored.build(), card, card.cutter(shard), shard, self.config, LEVELS, paths)

    def _items(self, stored: StoredModel) -> dict:
        return self.judge.quantiles(
            np.concatenate([batch.quantiles for batch in self._batches(stored, self.past, False)])
        )

    def _sums(self, stored: StoredModel) -> dict:
        rows = np.arange(0, len(self.past), -(-len(self.past) // MOST_PATHS))
        batches = self._batches(stored, self.past.take(rows), True)
        return self.judge.sums(rows, np.concatenate([batch.paths for batch in batches]))
