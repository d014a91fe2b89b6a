"""What a model remembers of its panel's launches."""

import numpy as np
from pydantic import BaseModel

from lisa_dist.data.demand import Demand
from lisa_dist.data.shard import NEVER, Shard
from lisa_dist.launches.analogy import ELSEWHERE, Analogy, Traits, article_elsewhere, level_before
from lisa_dist.launches.profiles import Season, cycles, over_trend, positions, profiles
from lisa_dist.models.quantiles import GRID

FAINTEST = 0.15  # of a borrowed season or ramp. An item that differs from its analogues must be able to show it


class Launches(BaseModel):
    ages: list[int]  # in periods since the launch; each stands for those up to the next
    ramp: list[float]  # by age: demand over mature demand
    succession: list[float]  # by age: a successor's demand over what it inherited
    succession_doubt: float  # the standard deviation of its log
    seasons: list[Season] = []
    columns: list[str] = []  # the attributes that make launches alike
    by_article: Analogy | None = None
    by_attributes: Analogy | None = None

    def age_index(self, age: np.ndarray) -> np.ndarray:
        return (np.searchsorted(self.ages, age, "right") - 1).clip(min=0)

    def season(self, shard: Shard, length: int, analogue: np.ndarray | None = None) -> np.ndarray:
        """(series, time): that of the series' kind, or as far as it shows one, that of the analogue's history."""
        result = np.ones((len(shard), length), np.float32)
        for season in self.seasons:
            position = positions(shard.calendar, season.cycle, shard.first + np.arange(length))[0]
            profile = season.profiles(shard)
            if analogue is not None:
                ratios = over_trend(analogue, cycles(shard.calendar)[season.cycle])
                profile = profiles(ratios, position[: shard.length], profile)
            result *= profile[:, position].clip(min=0)
        return result

    def factor(self, demand: Demand, horizon: int) -> np.ndarray:
        """(series, history and horizon): ramp and season for a launch, the takeover for a successor, else one."""
        result = np.ones((len(demand.shard), demand.shard.length + horizon), np.float32)
        rows, ramp, season = self.factor_parts(demand, horizon)
        result[rows] = ramp * season
        return result

    def factor_parts(self, demand: Demand, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows that have a launch; their ramp or takeover; and their borrowed season."""
        rows, length = np.flatnonzero(demand.launch < NEVER), demand.shard.length + horizon
        age, inherits = np.arange(length) - demand.launch[rows, None], demand.inherits[rows, None]
        index = self.age_index(age)
        ramp = np.where(inherits, np.array(self.succession)[index], np.array(self.ramp)[index])
        season = self.season(demand.shard.take(rows), length).clip(min=FAINTEST)
        return rows, np.where(age < 0, 1, ramp), np.where((age < 0) | inherits, 1, season)

    def forecast(self, shard: Shard, launch: np.ndarray, horizon: int) -> np.ndarray:
        """Quantiles for items without history, (series, step, GRID)."""
        grid, ramp, season = self.forecast_parts(shard, launch, horizon)
        return grid * (ramp * season)[..., None]

    def forecast_parts(self, shard: Shard, launch: np.ndarray, horizon: int) -> tuple[np.ndarray, ...]:
        """The quantiles of mature demand, and the ramp and the season, which are (series, step)."""
        elsewhere = article_elsewhere(shard)
        level = level_before(elsewhere, np.full(len(shard), shard.length), shard.calendar.freq)
        traits = Traits.of(shard, self.columns, level)
        age = self.age_index(shard.length + np.arange(horizon) - launch[:, None])
        grid = np.zeros((len(shard), horizon, len(GRID)))
        sold_elsewhere = ~np.isnan(traits.numbers[ELSEWHERE]) & (self.by_article is not None)
        for analogy, rows in ((self.by_article, sold_elsewhere), (self.by_attributes, ~sold_elsewhere)):
            if analogy:
                grid[rows] = analogy.grid(traits.take(rows), age[rows])
        season = self.season(shard, shard.length + horizon, elsewhere)[:, shard.length :]
        return grid, np.array(self.ramp)[age], season
