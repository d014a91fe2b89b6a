"""Publishes in this process, without Ray."""

import json

from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.models import ModelStore
from lisa_dist.lake.publications import publication_note
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.plan import Plan, Vintage, split
from lisa_dist.scoring.worker import Scorer


def publish(config, panel, model, origin):
    run, label, units = Run(config), panel.manifest.calendar.label(origin), list(panel.manifest.units)
    ModelStore(run.workspace).save(model)
    plan = Plan(run.id, config, panel, [Vintage("", model, origin)], config.forecast.horizon)
    parts = split(panel.manifest, units, 1, model.card.settings.group_by)
    files = [file for part in parts for file in Scorer(plan).score(part).files.get("forecasts", [])]
    note = run.trace | {"model_id": model.card.model_id, "panel_version": panel.version}
    DeltaRs().replace(
        plan.outputs.forecasts, files, {"origin": [label]}, note | publication_note(label, units, True, {})
    )
    (run.workspace / "runs" / f"{run.id}.json").write(json.dumps({"settings": run.stored_settings}).encode())
