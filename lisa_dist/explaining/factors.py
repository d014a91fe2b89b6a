"""The mean of a model with effects, as a product: level x season x calendar x each covariate x lifecycle."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import torch

from lisa_dist.data.groups import singles
from lisa_dist.data.history import known_mean, since_launch
from lisa_dist.data.shard import Shard, Track
from lisa_dist.effects.model import TELLING, Effects, closed
from lisa_dist.effects.terms import term_name
from lisa_dist.explaining.life import life_of
from lisa_dist.explaining.season import level_of, steps_for
from lisa_dist.explaining.usual import Usual, median, over_time
from lisa_dist.features.cutter import Cutter
from lisa_dist.lake.models import StoredModel
from lisa_dist.models.base import Request
from lisa_dist.models.draws import keyed_draws
from lisa_dist.models.quantiles import from_grid
from lisa_dist.periods import PER_YEAR
from lisa_dist.scoring.drawing import cutter_for

NOTABLE = 0.02  # in logs: a calendar term that does less is not named

Key = tuple[str, str]
"""A component, and which covariate or adjustment it is."""
LEVEL, SEASON, CALENDAR, LIFECYCLE = ((name, "") for name in ("level", "season", "calendar", "lifecycle"))


@dataclass
class Factor:
    values: np.ndarray  # (series, step). The first of a product is in units
    detail: np.ndarray | str = ""


def factors(model: StoredModel, shard: Shard, until: int, samples: int, seed: int) -> dict[Key, Factor]:
    """Effects are measured against the usual values of the year up to the period `until`."""
    cutter, effects = cutter_for(model.card, shard), model.card.encoder.responses
    assert effects is not None
    horizon, demand, known = cutter.horizon, cutter.demand, effects.terms.covariates.known
    usual = Usual.of(demand.shard, known, cutter.explained > TELLING, until)
    found, reference = _effects(effects, demand.shard, usual, horizon)
    network = _Network(cutter, shard, usual, reference, samples, seed)
    cold = demand.awaited & ~demand.inherits & bool((own := cutter.encoder.launches) and own.by_attributes)

    # The fine-tuned network sees the plans too. What it makes of one is part of that covariate's effect.
    before = plain = network.mean(model, known)
    for index, column in enumerate(known):
        after, factor = network.mean(model, known[index + 1 :]), found["covariate", column]
        factor.detail = _plans(demand.shard.tracks[column], usual.tracks[column], shard.length, horizon)
        factor.values *= np.where((factor.detail != "") & ~cold[:, None], _ratio(after, before), 1)
        before = after

    far = model.reaching(steps := steps_for(horizon, shard.calendar.freq))
    level = level_of(network.mean(far, known), shard.calendar.freq) if far.card.shape.horizon == steps else plain
    level, ramp = level[:, :horizon], np.ones_like(plain)
    season = _ratio(plain, level)
    if launches := cutter.encoder.launches:
        rows, by_age, borrowed = launches.factor_parts(demand, horizon)
        ramp[rows], season[rows] = by_age[:, -horizon:], season[rows] * borrowed[:, -horizon:]
        if len(rows := np.flatnonzero(cold)):
            grid, ramp[rows], season[rows] = launches.forecast_parts(
                cutter.shard.take(rows), demand.launch[rows], horizon
            )
            mature, grain = torch.from_numpy(grid * reference[rows, None]).float(), torch.from_numpy(cutter.grain[rows])
            level[rows] = from_grid(mature, [0.5], cutter.shape, grain).mean.numpy()
    stage = np.where(ramp == 1, "", np.where(demand.inherits[:, None], "succession", "ramp after the launch"))
    first = {LEVEL: Factor(level, _basis(cutter, cold)[:, None]), SEASON: Factor(season)}
    return first | found | {LIFECYCLE: while_on_sale(Factor(ramp, stage), shard)}


def while_on_sale(factor: Factor, shard: Shard) -> Factor:
    if shard.lifecycle is None:
        return factor
    on_sale = shard.on_sale(shard.length + np.arange(factor.values.shape[1]))
    return Factor(factor.values * on_sale, np.where(on_sale, factor.detail, "not on sale"))


def _effects(effects: Effects, shard: Shard, usual: Usual, horizon: int) -> tuple[dict[Key, Factor], np.ndarray]:
    """Each over its usual size; and the model's own factor for a period in which all is as usual, (series, 1)."""
    parts, known = effects.parts(shard, horizon), effects.terms.covariates.known
    as_usual = effects.terms.named(usual.period(shard), 0, list(parts.coefficients))
    length, ahead = shard.length + horizon, slice(shard.length, None)
    keys = [CALENDAR, *(("covariate", column) for column in known)]
    logs = {key: np.zeros((len(shard), length)) for key in keys}
    reference, sizes = -parts.centre, {"": np.full((len(shard), horizon), NOTABLE)}
    if parts.peaks is not None:
        logs[CALENDAR] += parts.peaks
        sizes["a yearly peak or dip"] = np.abs(parts.peaks[:, ahead])
    for name, effect in parts.coefficients.items():
        own = effect[:, None] * over_time(parts.terms[name], length)
        if (key := _key(name, known)) == CALENDAR:
            departure = np.abs(own - median(np.where(usual.year, own, np.nan)))[:, ahead]
            sizes[_in_words(name)] = np.maximum(sizes.get(_in_words(name), 0), departure)
        else:
            normally = effect[:, None] * over_time(as_usual[name], 1)
            own, reference = own - normally, reference + normally
        logs[key] = logs.get(key, 0) + own
    ordinary = median(np.where(usual.year, logs[CALENDAR], np.nan))
    logs[CALENDAR] -= ordinary
    found = {key: Factor(np.exp(own[:, ahead])) for key, own in logs.items()}
    for name in effects.closures:
        shut = closed([parts.terms[name]], since_launch(shard.target), horizon)[:, ahead]
        found[key := _key(name, known)].values[shut] = 0
        if key == CALENDAR:
            sizes[f"closed: {_in_words(name)}"] = np.where(shut, np.inf, 0)
    found[CALENDAR].detail = np.array(list(sizes), object)[np.argmax(list(sizes.values()), 0)]
    return found, np.exp(reference + ordinary)


def _key(term: str, known: Collection[str]) -> Key:
    for column in known:
        if term.startswith(term_name(column, "")):
            return ("siblings" if term == term_name(column, "of siblings") else "covariate"), column
    return CALENDAR


def _in_words(term: str) -> str:
    name = term.removeprefix("calendar: ").removeprefix("holiday ")
    if name.startswith(("month's sin", "month's cos")):
        return "the time of the month"
    return f"the number of {name}" if name.endswith("days") and "," not in name else name


class _Network:
    """The mean before effects, ramp and borrowed season, with some covariates held at their usual values."""

    def __init__(
        self, cutter: Cutter, shard: Shard, usual: Usual, reference: np.ndarray, samples: int, seed: int
    ) -> None:
        self.shard, self.usual, self.reference = shard, usual, torch.from_numpy(reference).float()
        self.windows = cutter.cut(singles(shard), shard.length - 1)
        self.request = Request([0.5], samples, keyed_draws(shard.ids, seed, shard.origin), paths=False)

    @torch.inference_mode()
    def mean(self, model: StoredModel, held: Collection[str]) -> np.ndarray:
        card, horizon = model.card, model.card.shape.horizon
        bare = card.model_copy(update={"encoder": card.encoder.model_copy(update={"responses": None})})
        shard = self.usual.planned(self.shard, held, horizon)
        plans = cutter_for(bare, shard).cut(singles(shard), shard.length - 1)
        windows = replace(self.windows, known_real=plans.known_real, known_categorical=plans.known_categorical)
        windows.factor = self.reference.expand(-1, horizon)
        return model.built().forecast(windows, self.request).mean.double().numpy()


def _ratio(values: np.ndarray, base: np.ndarray) -> np.ndarray:
    return np.divide(values, base, out=np.ones_like(base), where=base > 0)


def _plans(track: Track, usual: Track, length: int, horizon: int) -> np.ndarray:
    """(series, step): a text for each value that is out of the ordinary."""

    def text(value: float) -> str:
        if np.isnan(value):
            return "none"
        return f"{value:.4g}" if track.labels is None else track.labels[int(value)] or "none"

    values = over_time(track, length + horizon)[:, length - 1 :]
    unusual = (values != usual.values) & ~np.isnan(values)
    texts = np.where(unusual[:, :-1], "the period after an unusual value", "").astype(object)
    for row, step in np.argwhere(unusual[:, 1:]):
        texts[row, step] = f"{text(values[row, step + 1])}, usually {text(usual.values[row, 0])}"
    return texts


def _basis(cutter: Cutter, cold: np.ndarray) -> np.ndarray:
    """(series,): what each level rests on."""
    demand, shard = cutter.demand, cutter.demand.shard
    recent = known_mean(since_launch(shard.target)[:, -PER_YEAR[shard.calendar.freq] :])[:, 0]
    inherited = np.array([f"with the history of {name}" for name in life_of(shard, demand).predecessor], object)
    return np.select(
        [cold, demand.inherits, demand.unsold],
        ["from earlier launches like it", inherited, "it has never sold"],
        np.array([f"its mean sale in the last year was {value:,.{2 * (value < 10)}f}" for value in recent], object),
    )
