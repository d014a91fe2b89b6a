"""`run`: a whole refresh, from the panel on."""

from lisa_dist.commands.report import after_refresh
from lisa_dist.commands.train import train
from lisa_dist.lake.panel import Panel
from lisa_dist.models.registry import is_trained
from lisa_dist.pipeline import comparing, gate, preflight
from lisa_dist.pipeline.models import origin_in
from lisa_dist.pipeline.publishing import (
    publish,
    require_plans,
    require_scenario_columns,
    stored_model,
    take_inputs,
)
from lisa_dist.pipeline.run import Run


def refresh(run: Run, panel: Panel, with_page: bool = True) -> str:
    gate.enforce(run, gate.INPUT_CHECKS, gate.input_problems(run, panel.manifest))
    require_scenario_columns(run.config, panel)
    skip = run.config.train.start == "skip"
    training = not skip and is_trained(run.config.model.kind)
    if training:
        require_plans(panel, run.config.data.covariates, origin_in(run, panel.manifest), run.config.forecast.horizon)
    take_inputs(run, panel)
    preflight.before_work(run, panel.manifest, training=training, publishing=True)
    comparing.check_extract(run, panel, origin_in(run, panel.manifest))
    origin = publish(run, panel, stored_model(run, panel, None) if skip else train(run, panel), [])
    if with_page:
        after_refresh(run, panel, origin)
    return origin
