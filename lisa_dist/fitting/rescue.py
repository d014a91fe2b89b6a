"""When the ensemble validates badly and one member does not, that member gets the whole say."""

import torch

from lisa_dist.ensemble.members import AS_SHIPPED, LEAST_PRIOR, prior_weights
from lisa_dist.ensemble.model import Ensemble, Member
from lisa_dist.fitting.holdout import Holdout
from lisa_dist.kpis import FEWEST_CELLS
from lisa_dist.lake.models import Validation
from lisa_dist.pretraining.weights import shipped_model

CLEARLY_BETTER = 0.9  # the best of several looks a little better than it is


def lean_on_a_member(model: Ensemble, holdout: Holdout, validation: Validation) -> Validation:
    """The validation of the model as it is left. The prior, which no training can spoil, joins if it is the best."""
    card, ours, naive = holdout.card, validation.kpis.get("wspl_m5"), validation.naive_kpis.get("wspl_m5")
    failed = ours and naive and ours > holdout.config.gate.max_loss_ratio * naive
    if not ours or not failed or (validation.kpis.get("cells") or 0) < FEWEST_CELLS:
        return validation
    candidates = list(zip(card.members, model.parts, strict=True))
    prior = shipped_model(card.shape, card.settings)
    if prior and all(member.settings.kind != "prior" for member in card.members):
        settings, ids = prior.settings, [False] * len(card.shape.static_categorical)
        joining = Member(name=AS_SHIPPED, settings=settings, ids=ids, totals=False, calendar=False, share=LEAST_PRIOR)
        candidates.append((joining, prior))
    # Each as an ensemble of one, which knows how to put the factor back.
    alone = (Ensemble(model.shape, model.settings, [part]).to(holdout.team.device) for _, part in candidates)
    scores = [holdout.kpis(candidate) for candidate in alone]
    best = min(range(len(scores)), key=lambda index: scores[index].get("wspl_m5") or ours)
    if (scores[best].get("wspl_m5") or ours) > CLEARLY_BETTER * ours:
        return validation
    member, part = candidates[best]
    if best == len(card.members):
        card.members = [*card.members, member]
        model.members.append(part)
    model.weights = torch.eye(len(card.members))[best].to(model.weights)
    model.leash.zero_()
    return validation.model_copy(
        update={"kpis": scores[best], "leaned_on": member.name, "ensemble_kpis": validation.kpis}
    )


def start_afresh(model: Ensemble, members: list[Member]) -> None:
    """Gives the members the weights and the leash that they have before any held-out period is seen."""
    model.weights.copy_(torch.from_numpy(prior_weights(members)))
    model.leash.fill_(model.short_leash)
