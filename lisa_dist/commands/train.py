"""`train`."""

from dataclasses import replace

from lisa_dist.config import Config
from lisa_dist.console import format_value
from lisa_dist.features.encoder import selected_covariates
from lisa_dist.hierarchy.totals import rollup_name
from lisa_dist.kpis import validation_loss
from lisa_dist.lake.models import Card, ModelStore, StoredModel
from lisa_dist.lake.panel import Panel
from lisa_dist.models.likelihoods import choose_likelihood
from lisa_dist.models.registry import is_trained
from lisa_dist.pipeline.gate import model_problems
from lisa_dist.pipeline.models import make_models, new_job, origin_in
from lisa_dist.pipeline.run import Run
from lisa_dist.pipeline.tracking import log_model


def train(run: Run, panel: Panel) -> StoredModel:
    config, store, origin = run.config, ModelStore(run.workspace), origin_in(run, panel.manifest)
    job = replace(new_job(run, panel, config, origin), stored=True)
    if config.train.start == "warm" and is_trained(config.model.kind):
        # A model that the gate stopped would hand its failed validation on.
        parent = store.newest(origin, lambda card: not model_problems(run, card))
        if parent and parent.card.calibrated and config.model.kind == "auto":
            run.console.note("The stored model is the default of an earlier release, so training starts afresh once.")
        elif parent and _can_continue(parent.card, config):
            parent = parent.renamed(panel.manifest.data.names)
            job = replace(job, parent=parent, lineage=job.lineage | {"parent": parent.card.model_id})
        else:
            run.console.note("No stored model has these settings, so training starts afresh.")
    with run.stage("train") as stage:
        (model,) = make_models(run, panel, [job])
        stage["rows"] = panel.manifest.series
    card = model.card
    for settings in (card.settings, *(member.settings for member in card.members)):
        if settings.kind == "deepar":
            reason = "as set" if config.model.likelihood != "auto" else "chosen from the data"
            run.console.line(f"DeepAR's likelihood: {choose_likelihood(card.shape, settings)}, {reason}")
    if (effort := card.lineage.get("effort", 1)) != 1:
        run.console.line(f"effort: {effort:.3g} times the usual training")
    if card.member_weights:
        run.console.line("weights: " + "; ".join(f"{name} {share:.0%}" for name, share in card.member_weights.items()))
    if check := card.validation:
        ours, naive = (format_value(validation_loss(scores)) for scores in (check.kpis, check.naive_kpis))
        held_out = f"{check.periods} periods after {check.origin}"
        run.console.line(f"validation on {held_out}: wspl_m5_known {ours}, naive {naive}")
    for rollup in map(rollup_name, config.scenarios.rollups if config.scenarios.reconcile else []):
        if found := card.reconciliation(rollup):
            run.console.line(f"roll-up {rollup}: its own forecast has a weight of {found.trust:.0%}")
    run.written.append((f"model ({card.settings.kind})", str(store.save(model))))
    run.facts["model_id"] = card.model_id
    if config.publish.mlflow_experiment:
        with run.stage("mlflow"):
            log_model(run, config.publish.mlflow_experiment, model)
    return model


def _can_continue(card: Card, config: Config) -> bool:
    settings = config.model.model_copy(update={"hidden": config.model.hidden or card.settings.hidden})
    context = config.forecast.context or card.shape.context
    ours = (settings, config.data.keys, config.data.freq, context, config.forecast.horizon)
    theirs = (card.settings, card.keys, card.calendar.freq, card.shape.context, card.shape.horizon)
    return ours == theirs and card.encoder.covariates == selected_covariates(config)
