"""What earlier weeks and years say about a period. Series are (series, time), with zero where `known` is zero."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from lisa_dist.models.pretrained.frequencies import Frequency
from lisa_dist.models.tensors import at_times, constant

SHOWN_CYCLES = 4  # are given one by one; all count in the means
CYCLE_FADING, BOUND = 0.8, 2
LONGEST_REPEAT, REPEAT_SPAN = 13, 52


@dataclass(frozen=True)
class Season:
    fitted: Tensor  # (series, time): its part in the history
    ahead: Tensor  # (series, step, guess): guesses at its part in each step
    support: Tensor  # (series, step, feature): what those guesses rest on
    evidence: Tensor  # (series, feature): whether there is such a season at all


def ratio(total: Tensor, weight: Tensor) -> Tensor:
    return total / (weight + 1e-9)


def moving_mean(values: Tensor, known: Tensor, width: int) -> Tensor:
    """Centred, but near the end it stays whole instead, so that it never holds only part of a season."""
    running = pad(torch.stack([values, known]), (width // 2 + 1, 0)).cumsum(2)
    total, count = running[..., width:] - running[..., :-width]
    mean = total / count.clamp(min=0.5)
    return torch.cat([mean, mean[:, -1:].expand(-1, values.shape[1] - mean.shape[1])], 1)


def bounded(departure: Tensor, known: Tensor) -> Tensor:
    """Held within a few times the usual departure, so that no single period can outvote the rest."""
    limit = BOUND * ratio(departure.abs().sum(-1, keepdim=True), known.sum(-1, keepdim=True))
    return departure.clamp(-limit, limit)


def correlation(values: Tensor, lag: int, memory: int) -> Tensor:
    """Over the whole memory, of which `values` may be only the latest periods."""
    early, late = values[:, :-lag], values[:, max(lag - memory + values.shape[1], 0) :]
    return (values[:, lag:] * early).sum(1) / (late.square().sum(1) * early.square().sum(1) + 1e-6).sqrt()


def same_times(frequency: Frequency, steps: Tensor) -> Tensor:
    """(step, cycle): where in the memory each step's time of the long season lies, latest first; negative if before."""
    cycles = torch.arange(max(frequency.cycles, SHOWN_CYCLES), device=steps.device)
    back = ((steps[:, None] - 0.5) / frequency.long).ceil().clamp(min=1) + cycles
    return (frequency.memory - 1 + steps[:, None] - (back * frequency.long).round().long()).clamp(
        max=frequency.memory - 1
    )


def short_season(values: Tensor, known: Tensor, frequency: Frequency, steps: Tensor) -> Season:
    """The mean departure at each point of the season, over the latest few cycles and over many."""
    series, length = values.shape
    if frequency.short == 1:
        nothing = values.new_zeros(series, len(steps), 2)
        return Season(torch.zeros_like(values), nothing, nothing[..., :1], values.new_zeros(series, 2))
    departure = (values - moving_mean(values, known, frequency.short)) * known
    age = torch.arange(length // frequency.short - 1, -1, -1, device=values.device)
    fading = 0.5 ** (age / constant([3, 26], age)[:, None])
    total, weight = (fading @ part.unflatten(1, (-1, frequency.short)) for part in (departure, known))
    profiles = total / (weight + 0.01)
    phase, recurring = (steps - 1) % frequency.short, correlation(departure, frequency.short, frequency.memory)
    return Season(
        fitted=profiles[:, 1].repeat(1, len(age)) * known,
        ahead=profiles[..., phase].mT,
        support=weight[:, 1, phase, None].log1p() / 2,
        evidence=torch.stack([recurring, profiles[:, 1].abs().mean(1)], 1),
    )


def long_season(values: Tensor, known: Tensor, frequency: Frequency, steps: Tensor) -> Season:
    """Departures from the trend, a whole number of cycles earlier."""
    length = values.shape[1]
    # The trend is taken twice, so that a surge does not lift the year around it.
    trend = moving_mean(values, known, round(frequency.long))
    trend = trend + moving_mean(bounded((values - trend) * known, known), known, round(frequency.long))
    departure = (values - trend) * known
    calm = bounded(departure, known)
    blurred = moving_mean(departure, known, frequency.blur) * known
    tracks = torch.stack([departure, blurred, known])

    # Each past period gets the guess that the cycles before it would have made, so that their record is honest.
    earlier = torch.zeros_like(tracks)
    for cycle in range(1, math.ceil(length / frequency.long)):
        lag = round(cycle * frequency.long)
        earlier[..., lag:].add_(tracks[..., : length - lag], alpha=CYCLE_FADING ** (cycle - 1))
    guesses = earlier[:2] / (earlier[2] + 0.3) * known
    tested = (earlier[2] > 0) * known
    judged = bounded(guesses, tested)
    agreement, claimed = (judged * calm).sum(2), judged.square().sum(2)
    skill = agreement / (claimed * (calm.square() * tested).sum(1) + 1e-6).sqrt()
    slope = (agreement / (claimed + 1e-3)).clamp(0, 1)
    sharper = (skill[0] > skill[1])[:, None]
    fitted = torch.where(sharper, guesses[0] * slope[0, :, None], guesses[1] * slope[1, :, None])

    times = same_times(frequency, steps) - (frequency.memory - length)
    sharp, smooth, seen = at_times(tracks, times.clamp(min=0)) * (times >= 0)  # each (series, step, cycle)
    level = at_times(values, times.clamp(min=0)) * seen
    weight = seen * CYCLE_FADING ** torch.arange(times.shape[1], device=times.device)
    weight = ratio(weight, weight.sum(2, keepdim=True))
    mean = (weight * sharp).sum(2)
    highest, lowest = (sharp - 99 * (1 - seen)).amax(2), (sharp + 99 * (1 - seen)).amin(2)
    count = seen.sum(2)
    # Without its extremes, the mean is safe from a surge that came once.
    trimmed = torch.where(count > 2, (sharp.sum(2) - highest - lowest) / (count - 2).clamp(min=1), lowest * (count > 0))
    beside = [(weight * at_times(departure, (times + side).clamp(0, length - 1))).sum(2) for side in (-1, 1)]
    ahead = [sharp[..., 0], mean, trimmed, (weight * smooth).sum(2), (weight * level).sum(2), *beside]
    agreed = lowest.clamp(min=0) + highest.clamp(max=0)  # as far as every cycle went the same way
    ahead.append(agreed * (count > 0))
    scatter = (weight * (sharp - mean[..., None]).abs()).sum(2)
    support = [
        *sharp[..., 1:SHOWN_CYCLES].unbind(2),
        smooth[..., 0],
        level[..., 0],
        seen[..., 0],
        count.log1p(),
        scatter,
    ]
    lags = (round(cycle * frequency.long) for cycle in (1, 2))
    repeated = [correlation(part, lag, frequency.memory) for lag in lags for part in (calm, departure)]
    sizes = [(tested.sum(1) / frequency.long).log1p(), ratio(departure.abs().sum(1), known.sum(1))]
    evidence = [*skill, *slope, sharper[:, 0].float(), *repeated, *sizes]
    return Season(fitted, torch.stack(ahead, 2), torch.stack(support, 2), torch.stack(evidence, 1))


def repeat(values: Tensor, steps: Tensor, memory: int) -> tuple[Tensor, Tensor]:
    """For orders that come every so many periods: the values of the likeliest cycle, and how well it has held."""
    recent = pad(values, (min(REPEAT_SPAN, memory) - values.shape[1], 0))
    change = recent.diff()
    lagged = pad(change, (LONGEST_REPEAT, 0)).unfold(1, change.shape[1], 1)[:, :-2].flip(1)
    held, position = ((lagged * change[:, None]).sum(2) / (change.square().sum(1, keepdim=True) + 1e-3)).max(1)
    lag = position[:, None] + 2
    latest = recent.shape[1] - lag + (steps - 1) % lag
    ahead = (recent.gather(1, latest) + recent.gather(1, latest - lag)) / 2
    return ahead, held
