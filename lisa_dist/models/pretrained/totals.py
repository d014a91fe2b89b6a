"""What a total, such as the article's or the business unit's, says about one of its series.

A total shows a season or a shock through far less noise. The network is told how far the series has followed it so far.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from lisa_dist.models.pretrained.frequencies import FREQUENCIES, Frequency
from lisa_dist.models.pretrained.scaling import LIMIT, Scaling, squashed
from lisa_dist.models.pretrained.seasonal_lags import bounded, long_season, moving_mean, ratio, short_season
from lisa_dist.periods import Freq

SUMMARY, STEP, GUESSES = 38, 10, 19  # the widths that each adds to a series' features
PRIOR_SLOPE, PRIOR_PERIODS = 0.7, 4  # how far a series is presumed to follow its total, and how firmly


@dataclass(frozen=True)
class Total:
    """On a scale on which a small difference is a relative change, as it is for every series."""

    tracks: Tensor  # (row, 3, time): without the short season; less its trend too; and the long season as fitted
    known: Tensor  # (row, time)
    ahead: Tensor  # (row, step, guess): at its seasons
    support: Tensor  # (row, step, 2): on how many cycles they rest, and how far those differ
    evidence: Tensor  # (row, feature): whether it has a long season

    @classmethod
    def of(cls, history: Tensor, freq: Freq, steps: Tensor) -> Self:
        """`history` is (row, time), with NaN where unknown. A total that is missing has nothing else."""
        frequency, known, scaling = FREQUENCIES[freq], (~history.isnan()).float(), Scaling.of(history, freq)
        values = scaling.forward(history.nan_to_num()).clamp(-LIMIT, LIMIT) * known
        short = short_season(values, known, frequency, steps)
        values = values - short.fitted
        long, spread = long_season(values, known, frequency, steps), scaling.spread[..., None]
        tracks = torch.stack([values, _detrended(values, known, frequency), long.fitted], 1)
        ahead = torch.cat([short.ahead[..., 1:], long.ahead[..., :4], long.ahead[..., -1:]], 2)
        evidence = torch.cat([long.evidence[:, :3], long.evidence[:, 5::4], scaling.spread.log() / 2 + 1], 1)
        return cls(tracks * spread, known, ahead * spread, long.support[..., -2:], evidence)

    def __getitem__(self, rows: Tensor | slice) -> Self:
        return type(self)(*(part[rows] for part in vars(self).values()))


def co_movement(
    values: Tensor,
    known: Tensor,
    scaling: Scaling,
    roughness: Tensor,
    total: Total,
    kernels: Tensor,
    frequency: Frequency,
) -> tuple[Tensor, Tensor, Tensor]:
    """The summary, the features by step and the guesses, all in the series' own unit. `kernels` are fading averages."""
    tracks, ahead = ((part / scaling.spread[..., None]).clamp(-LIMIT, LIMIT) for part in (total.tracks, total.ahead))
    (level, detrended, season), both = tracks.unbind(1), known * total.known
    paired, periods = both * pad(both, (1, -1)), both.sum(1, keepdim=True)
    present = (total.known.sum(1, keepdim=True) > 0).float()

    # Four regressions of the series on the total: around the trend, on the season, of changes, and of levels.
    change, own_change = ((part - pad(part, (1, -1))) * paired for part in (level, values))
    centred = level - ratio((level * both).sum(1, keepdim=True), periods)
    own = bounded(_detrended(values, known, frequency) * both, both)
    x = torch.stack([detrended, season, change, centred], 1) * both[:, None]
    y = torch.stack([own, own, bounded(own_change, paired), values * both], 1)
    xy, xx, yy = (x * y).sum(2), x.square().sum(2), y.square().sum(2)
    correlation, ridge = xy / (xx * yy + 1e-6).sqrt(), PRIOR_PERIODS * yy / periods.clamp(min=1) + 1e-3
    slope = ((xy + PRIOR_SLOPE * ridge) / (xx + ridge)).clamp(-0.5, 2.5)

    # Means over the series' own periods say what season its level was measured in.
    sums = torch.stack([both, level * both, detrended * both, season * both]) @ kernels
    then, lift, in_season = ratio(sums[1:], sums[0])
    plain = level - season
    lately = ratio(plain @ kernels, total.known @ kernels)
    last = plain[:, -1:] - lately[:, :1] * total.known[:, -1:]
    since = (lately - then + in_season)[:, 2:3]
    levels = torch.cat([lift[:, :3], in_season[:, 1:3], lately[:, :4] - lately[:, 1:5], last, since], 1)
    seasons = torch.cat([ahead, ahead[..., 2:3] * slope[:, None, :2]], 2)

    sizes = torch.cat([(xx / periods.clamp(min=1)).sqrt(), levels, change[:, -3:]], 1)
    length = (total.known.sum(1, keepdim=True) / frequency.long).log1p()
    evidence = [correlation, correlation * periods.sqrt() / 4, slope * present, total.evidence * present]
    by_step = [
        squashed(seasons / roughness[..., None]) / 2,
        total.support[..., :1] / 2,
        squashed(total.support[..., 1:]),
    ]
    return (
        torch.cat([present, length, *evidence, squashed(sizes / roughness)], 1),
        torch.cat(by_step, 2),
        torch.cat([levels[:, None].expand(-1, seasons.shape[1], -1), seasons], 2),
    )


def _detrended(values: Tensor, known: Tensor, frequency: Frequency) -> Tensor:
    return (values - moving_mean(values, known, round(frequency.long))) * known
