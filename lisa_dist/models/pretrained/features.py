"""A history of any frequency and unit, as the same few hundred numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from lisa_dist.models.pretrained.frequencies import FREQUENCIES, Frequency
from lisa_dist.models.pretrained.scaling import LIMIT, Scaling, squashed
from lisa_dist.models.pretrained.seasonal_lags import long_season, ratio, repeat, short_season
from lisa_dist.models.pretrained.totals import Total, co_movement
from lisa_dist.models.tensors import constant, sent
from lisa_dist.periods import Freq

RECENT = 32  # periods that are given one by one
AVERAGES, BLOCKS, MEDIANS = 6, 14, (5, 15)
SUMMARY, STEP, GUESSES = 268, 40, 25  # the widths that come from the history itself


@dataclass(frozen=True)
class Features:
    summary: Tensor  # (series, SUMMARY)
    by_step: Tensor  # (series, step, STEP)
    guesses: Tensor  # (series, step, GUESSES): simple forecasts and parts of them, for the network to mix
    roughness: Tensor  # (series, 1): the usual change from one period to the next

    def __getitem__(self, rows: Tensor | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(torch.cat([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def to(self, device: torch.device) -> Self:
        return type(self)(*(sent(getattr(self, field.name), device) for field in fields(self)))


def needed_periods(histories: Sequence[Tensor], freq: Freq) -> int:
    """How many of the memory's latest periods give the same features as all. Most panels are far shorter than it."""
    frequency = FREQUENCIES[freq]
    if not histories[0].is_cpu:  # a GPU would have to be waited for
        return frequency.memory
    known = ~np.all([np.isnan(own.numpy()).all(0) for own in histories], 0)
    # An unknown period stays before the first known one, which is compared with it.
    length = int((known * np.arange(len(known), 0, -1)).max()) + 1
    length = max(length, RECENT, round(frequency.long))
    return min(math.ceil(length / frequency.short) * frequency.short, frequency.memory)


def featurise(history: Tensor, scaling: Scaling, freq: Freq, steps: Tensor, totals: Sequence[Total] = ()) -> Features:
    """`history` is (series, time), with NaN where unknown. `steps` count from 1, and need not be adjacent."""
    frequency, known = FREQUENCIES[freq], (~history.isnan()).float()
    raw = history.nan_to_num()
    sold = (raw > 0).float()
    exact = scaling.forward(raw) * known
    values = exact.clamp(-LIMIT, LIMIT)
    short = short_season(values, known, frequency, steps)
    long = long_season(values - short.fitted, known, frequency, steps)
    plain = values - short.fitted - long.fitted
    repeated, held = repeat(values, steps, frequency.memory)

    paired = known * pad(known, (1, -1))
    change = (plain - pad(plain, (1, -1))) * paired
    age = torch.arange(history.shape[1] - 1, -1, -1, device=history.device)
    kernels = _kernels(frequency, history.device)[-len(age) :]
    tracks = [known, plain, long.fitted, sold, plain * sold, change.abs(), paired, known * age]
    seen, level, seasonal, selling, level_on_sale, unrest, pairs, ages = torch.stack(tracks) @ kernels
    level, seasonal, level_on_sale = ratio(level, seen), ratio(seasonal, seen), ratio(level_on_sale, selling)
    roughness = ((unrest[:, AVERAGES - 2] + 0.01) / (pairs[:, AVERAGES - 2] + 0.01) + 0.03)[:, None]
    averages = level[:, :AVERAGES]
    # Unlike the averages, these ignore a surge or a stock-out.
    lately = plain[:, -MEDIANS[-1] :].where(known[:, -MEDIANS[-1] :] > 0, averages[:, 2:3])
    medians = torch.stack([lately[:, -width:].median(1).values for width in MEDIANS], 1)

    ages = ratio(ages, seen)
    slopes = (level[:, 1:4] - level[:, 3:6]) / (ages[:, 3:6] - ages[:, 1:4] + 1)  # per period

    recent = slice(-RECENT, None)
    summary = [
        squashed(exact[:, recent]),
        squashed((plain[:, recent] - averages[:, 1:2]) / roughness) * known[:, recent],
        known[:, recent] - 1,
        (known - sold)[:, recent],
        squashed((level - averages[:, 1:2]) / (roughness + 0.2)) * (seen > 1e-6),
        seen - 1,
        ratio(seen - selling, seen),
        squashed(ratio(unrest, pairs) / roughness - 1) * (pairs > 1e-6),
        *(squashed(part[:, :AVERAGES]) for part in (level, seasonal, level_on_sale)),
        squashed(medians),
        squashed((medians - averages[:, 1:3]) / roughness),
        squashed(slopes * min(frequency.long, 52)),
        squashed(4 * slopes / roughness),
        short.evidence,
        long.evidence,
        torch.stack([held, *_sizes(raw, known, sold, scaling, frequency.memory)], 1),
        roughness.log(),
        scaling.centre - 1,
        scaling.spread.log() / 2 + 1,
        constant([name == freq for name in FREQUENCIES], raw).expand(len(raw), -1),
        (exact[:, -3:] - exact[:, -4:-1]).abs().add(0.01).log() / 3 * paired[:, -3:],
    ]

    ahead = steps.clamp(max=frequency.reach).float()
    near = ahead / frequency.long
    trends = squashed(slopes[:, None] * (ahead[:, None] + ages[:, None, 1:2]) / 4) * 4
    last = (values - short.fitted)[:, -1:]
    levels = torch.cat([last, averages, medians, seasonal[:, 1:2], level_on_sale[:, 2:3]], 1)
    seasons = torch.cat([short.ahead, long.ahead, repeated[..., None]], 2)
    guesses = torch.cat([levels[:, None].expand(-1, len(steps), -1), trends, seasons], 2)
    distance = torch.stack([ahead.log() / 2 - 1, 1 / ahead, near.sqrt() - 0.5, (-ahead / 6).exp(), near.tanh()], 1)
    by_step = [
        squashed(torch.cat([seasons, short.support, long.support], 2)),
        squashed(seasons / roughness[..., None]) / 2,
        squashed(long.ahead[..., 1:5:3] + short.ahead[..., 1:] - scaling.zero[..., None]) / 2,
        squashed((long.ahead[..., :1] - long.ahead[..., 2:3]) / roughness[..., None]),
        squashed(long.support[..., -1:] / roughness[..., None]),
        distance.expand(len(raw), -1, -1),
    ]
    by_total = [
        co_movement(values - short.fitted, known, scaling, roughness, total, kernels[:, :AVERAGES], frequency)
        for total in totals
    ]
    own = (torch.cat(summary, 1), torch.cat(by_step, 2), guesses)
    summaries, by_steps, all_guesses = (torch.cat(parts, -1) for parts in zip(own, *by_total, strict=True))
    return Features(summaries, by_steps, all_guesses, roughness)


def _sizes(raw: Tensor, known: Tensor, sold: Tensor, scaling: Scaling, memory: int) -> list[Tensor]:
    """How much history there is, how long ago the last sale was, and the smallest and largest sale."""
    time = torch.arange(memory - raw.shape[1] + 1, memory + 1, device=raw.device)
    counts = [known.sum(1), sold.sum(1), memory - (sold * time).amax(1), memory - (known * time).amax(1)]
    relative = raw / scaling.usual
    smallest, largest = (relative + (1 - sold)).amin(1), relative.amax(1)
    return [*(count.log1p() / 2 - 1 for count in counts), (smallest + 0.02).log() / 2, largest.log1p().clamp(max=5) - 1]


@cache
@torch.inference_mode(False)
def _kernels(frequency: Frequency, device: torch.device) -> Tensor:
    """(time, kernel), each summing to one: fading averages, then blocks that grow longer with age."""
    age = torch.arange(frequency.memory - 1, -1, -1.0)[:, None]
    half_lives = torch.logspace(math.log10(0.7), math.log10(frequency.memory / 3), AVERAGES)
    # The faint tail lets a short average reach back over a long gap.
    averages = (0.5 ** (age / half_lives)).clamp(min=1e-20) + 1e-3 / (1 + age / half_lives) ** 2
    edges = torch.logspace(math.log10(3), math.log10(frequency.memory + 3), BLOCKS + 1) - 3
    blocks = (torch.minimum(age + 1, edges[1:]) - torch.maximum(age, edges[:-1])).clamp(min=0)
    kernels = torch.cat([averages, blocks], 1)
    return (kernels / kernels.sum(0)).to(device)
