"""`score`."""

from collections.abc import Sequence

from lisa_dist.errors import LisaError, suggestion
from lisa_dist.lake.panel import Panel
from lisa_dist.pipeline import comparing, gate, preflight
from lisa_dist.pipeline.checks import workspace
from lisa_dist.pipeline.models import origin_in
from lisa_dist.pipeline.published import LATEST
from lisa_dist.pipeline.publishing import publish, require_scenario_columns, stored_model, take_inputs
from lisa_dist.pipeline.run import Run


def score(run: Run, model_id: str | None = None, units: Sequence[str] = ()) -> str:
    panel = Panel.open(run.workspace)
    for unit in set(units) - set(panel.manifest.units):
        raise LisaError(f"There is no business unit {unit!r}. {suggestion(unit, panel.manifest.units)}")
    model = stored_model(run, panel, model_id)
    if origin_in(run, panel.manifest) == panel.manifest.origin:
        gate.enforce(run, gate.INPUT_CHECKS, gate.input_problems(run, panel.manifest, units))
    require_scenario_columns(run.config, panel)
    workspace.tables(run)
    take_inputs(run, panel)
    preflight.before_work(run, panel.manifest, training=False, publishing=True)
    if units:
        comparing.require_same_items(run, panel, origin_in(run, panel.manifest), units)
    comparing.check_extract(run, panel, origin_in(run, panel.manifest), units)
    origin = publish(run, panel, model, sorted(set(units)))
    if (run.workspace / "reports" / LATEST).exists():
        run.written.append(("forecast page", "out of date until `lisa report` writes it again"))
    return origin
