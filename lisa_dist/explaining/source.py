"""The model and the panel behind a vintage, from which its forecast is made again."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lisa_dist.config.schema import Forecast
from lisa_dist.data.groups import group_keys, label_keys
from lisa_dist.data.shard import Shard
from lisa_dist.errors import LisaError
from lisa_dist.explaining.deals import without_deals
from lisa_dist.explaining.published import Published, ids_of
from lisa_dist.features.forecasting import forecast_batches
from lisa_dist.features.steadiness import Steadier
from lisa_dist.hierarchy.totals import rollup_name
from lisa_dist.lake.models import ModelStore, StoredModel
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.smoothed import read_last_vintage
from lisa_dist.lake.tables import DataFile
from lisa_dist.models.registry import is_joint
from lisa_dist.scoring.drawing import cutter_for
from lisa_dist.scoring.plan import split


@dataclass(frozen=True)
class Source:
    model: StoredModel
    panel: Panel
    origin: int
    units: Sequence[str]
    settings: Mapping[str, Any]  # of the run, as its record has them; empty if that is gone
    steadiness: float
    smoothed: Sequence[DataFile]  # of the vintage that it was blended with

    @classmethod
    def of(cls, published: Published) -> Self:
        """Raises a LisaError if either is gone."""
        note, workspace = published.note, published.publications.workspace
        if "model_id" not in note or "panel_version" not in note:
            raise LisaError("The log of the forecasts does not say which model and panel made it.")
        model, panel = ModelStore(workspace).load(note["model_id"]), Panel.open(workspace, note["panel_version"])
        if note.get("panel_build", panel.manifest.build) != panel.manifest.build:
            raise LisaError("Its panel has been deleted.")
        model, panel = model.renamed(panel.manifest.data.names), without_deals(panel, published)
        smoothed = published.publications.before("smoothed", published.origin) if note.get("steadiness") else []
        blend = note.get("steadiness", 0), smoothed
        return cls(model, panel, published.period, published.units, published.settings, *blend)

    @property
    def samples(self) -> int:
        return self.settings.get("forecast", {}).get("samples", Forecast().samples)

    @property
    def seed(self) -> int:
        return self.settings.get("seed", 0)

    @property
    def reconciled(self) -> bool:
        asked = self.settings.get("scenarios", {})
        rollups = asked.get("rollups", []) if asked.get("reconcile") else []
        return any(self.model.card.reconciliation(rollup_name(columns)) for columns in rollups)

    @property
    def has_parts(self) -> bool:
        """Whether running the model again would tell anything that the statistical forecast does not."""
        running = self.panel.manifest.running and self.panel.manifest.origin == self.origin
        return bool(self.model.card.encoder.responses or self.smoothed or running or self.reconciled)

    def read(self, part: Part) -> Shard:
        """The one place that reads the panel."""
        return self.panel.read(part).until(self.origin)

    def parts(self) -> Iterator[Shard]:
        manifest = self.panel.manifest
        return filter(len, map(self.read, split(manifest, self.units, 1, manifest.clustered_by or None)))

    def shard_with(self, items: np.ndarray) -> tuple[Shard, np.ndarray]:
        """Also all that a joint model forecasts with them; and the items' rows."""
        card = self.model.card
        groups = np.concatenate(
            [label_keys([np.full(len(items), unit, object), *items.T], len(items)) for unit in self.units]
        )
        part = Part(unit=None if self.units[1:] else self.units[0], group_by=card.keys, groups=groups)
        shard = self.read(part)
        if is_joint(card.settings.kind):
            groups = group_keys(shard.unit, shard.labels, card.settings.group_by)
            shard = self.read(replace(part, group_by=card.settings.group_by, groups=groups))
        rows = pd.Index(label_keys([shard.labels[key] for key in card.keys], len(shard))).get_indexer(ids_of(items))
        if (rows < 0).any():
            raise LisaError("Its panel lacks some of its items.")
        return shard, rows

    def forecast(self, shard: Shard, rows: np.ndarray, blended: bool = False) -> np.ndarray:
        """The model's mean for some rows, (row, step), held to the lifecycle and to what has sold."""
        card, asked = self.model.card, self.settings.get("scenarios", {})
        model, cutter = self.model.built(), cutter_for(card, shard)
        wanted = [self.settings.get("inventory"), *map(asked.get, ("rollups", "buckets", "paths", "lead_time"))]
        paths = model.draws_paths and any(wanted)  # it draws otherwise for quantiles alone
        mean = np.zeros((len(shard), cutter.horizon))
        last = read_last_vintage(self.panel.folder, self.smoothed, shard) if blended else None
        steadier, groups = Steadier(cutter, last, self.steadiness) if last else None, card.groups(shard)
        groups = groups[np.isin(groups, rows).any(1)]
        for batch in forecast_batches(model, cutter, groups, [0.5], self.samples, self.seed, paths, steadier=steadier):
            mean[batch.rows] = batch.mean
        return mean[rows]

    def stages(self, shard: Shard, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The one place that forecasts: the mean after each stage that comes before reconciliation, in their order."""
        stages = {"model": self.forecast(replace(shard, sold=None), rows)}
        if self.smoothed:
            stages["steadiness"] = self.forecast(replace(shard, sold=None), rows, blended=True)
        if shard.sold is not None:
            stages["sold so far"] = self.forecast(shard, rows, bool(self.smoothed))
        return stages
