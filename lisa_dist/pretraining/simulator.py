"""Panels of demand as planners meet it, made up from a seed. No real data is read here, or anywhere in this package.

The log of a series' rate is the sum of what its panel, its article and it alone do. Sales are drawn from that rate.
"""

from typing import NamedTuple

import numpy as np

from lisa_dist.periods import Freq
from lisa_dist.pretraining import components as part
from lisa_dist.pretraining.randomness import RandomSource
from lisa_dist.pretraining.seasonality import log_season, selling_season, weekdays

ARTICLES, SITES = 4, 2  # in a panel, and of an article; the rest of each appears only in its total


class Panels(NamedTuple):
    """Each is (row, time), with NaN before the first sale and where a value is unknown."""

    series: np.ndarray
    articles: np.ndarray  # their totals
    units: np.ndarray  # the panels' totals


def simulate(random: np.random.Generator, freq: Freq, panels: int, length: int) -> Panels:
    simulation = _Simulation(random, freq, panels, length)
    unit_rate, article_rate, rate, launch = simulation.lived(*simulation.rates())
    sales, volume, dispersion = simulation.sold(rate)
    sales *= simulation.series.time >= launch
    totals = simulation.totals(sales, article_rate * volume.reshape(-1, SITES).mean(1)[:, None], unit_rate, dispersion)
    return Panels(part.recorded(simulation.series, sales), *totals)


class _Simulation:
    def __init__(self, random: np.random.Generator, freq: Freq, panels: int, length: int) -> None:
        self.random = random
        self.levels = [RandomSource(random, freq, panels * rows, length) for rows in (1, ARTICLES, ARTICLES * SITES)]
        self.panel, self.article, self.series = panel, _, _ = self.levels
        self.coarse = panel.month <= 1
        # Goods on a shelf are restless. Totals, and what is sold by weight, can be very smooth.
        self.shelf = panel.chance(0.55 if self.coarse else 0.65)
        smooth = panel.log_uniform(0.006 if self.coarse else 0.02, 0.35)
        self.noise = [np.where(self.shelf, panel.log_uniform(0.05, 0.4), smooth)]
        for draw in self.levels[1:]:
            self.noise.append(draw.inherited(self.noise[-1]) * draw.log_uniform(0.7, 1.4))

    def rates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the panels, the articles and the series. Panels differ in how much of each part is shared."""
        panel, article, series = self.levels
        slow, fast = self._shares(0.5, 0.8, 1.5), self._shares(0.3, 0.5, 2)
        seasonal = (0.9, 0.1, 0.1) if panel.freq == "hour" else (0.65, 0.45, 0.15)
        own = []
        for index, (draw, noise) in enumerate(zip(self.levels, self.noise, strict=True)):
            logs = draw.inherited(slow[index]) * part.log_level(draw, noise, draw.inherited(self.shelf))
            logs += draw.inherited(fast[index]) * part.log_noise(draw, noise)
            logs += draw.inherited(panel.chance(seasonal[index])) * log_season(draw, noise)
            events = np.log(part.surges(draw)) * draw.chance(0.15 if draw is panel else 0.25)
            events += 0 if draw is series else part.log_breaks(draw)
            own.append(
                logs + events * (noise / 0.06).clip(0.25, 1)
            )  # what is very smooth is a sum of many, and moves less
        loading = 1 + article.inherited(panel.uniform(0, 0.8)) * article.normal(1)
        of_article = own[1] + article.inherited(own[0]) * loading.clip(0 if panel.freq == "hour" else -0.3, 2.5)
        rates = [np.exp(logs.clip(-20, 5)) for logs in (own[0], of_article, series.inherited(of_article) + own[2])]
        on_sale, week = selling_season(article), weekdays(panel)
        own_week = np.where(series.inherited(panel.chance(0.25)), weekdays(series), series.inherited(week))
        return (
            rates[0] * week,
            rates[1] * on_sale * article.inherited(week),
            rates[2] * series.inherited(on_sale) * own_week,
        )

    def _shares(self, *weights: float) -> list[np.ndarray]:
        """For each level and panel, the root of its share of a variance."""
        return np.split(np.sqrt(self.random.dirichlet(weights, self.panel.series)).astype(np.float32), 3, 1)

    def lived(self, of_panel: np.ndarray, of_article: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, ...]:
        """The same rates with launches, obsolescence and stock-outs; and when each series' history begins."""
        panel, article, series = self.levels
        shelf, own_shelf = article.inherited(self.shelf), series.inherited(self.shelf)
        begins = np.floor(panel.uniform(0, panel.length) * panel.chance(0.6))
        (life, launch), (own_life, own_launch) = part.life_cycle(article, shelf), part.life_cycle(series, own_shelf)
        launch = np.maximum(
            launch * article.chance(article.inherited(panel.uniform(0, 0.8))), article.inherited(begins)
        )
        ageing = article.inherited(panel.log_uniform(0.005, 0.08) * panel.chance(0.3) * self.shelf) * article.uniform(
            0, 2
        )
        supplied = np.exp(-ageing * (article.time - launch).clip(min=0) / article.month).clip(min=0.02)
        supplied = supplied * np.where(article.chance(0.3), part.availability(article, shelf), 1)

        apart = series.inherited(panel.chance(0.3))  # whether sites take an article on in their own time
        rate = rate * series.inherited(supplied) * np.where(apart, own_life, series.inherited(life))
        rate *= np.where(series.inherited(panel.chance(0.8)), part.availability(series, own_shelf), 1)
        own_launch = np.maximum(own_launch * apart, series.inherited(launch))
        of_article = of_article * supplied * life * (article.time >= launch)
        return of_panel * (panel.time >= begins), of_article, rate, own_launch

    def sold(self, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Real values, counts, or counts of orders that each have a size. With their level, and variance over mean."""
        (panel, article, series), random = self.levels, self.random
        # Real demand dips further than it peaks, in logs, and gamma noise does too.
        skewed = series.chance(0.2)[:, 0]
        shape = ((self.noise[2] * series.log_uniform(0.4, 2.5)) ** -2).clip(0.7, 1e4)[skewed]
        rate[skewed] *= random.standard_gamma(shape, (len(shape), series.length)) / shape

        volume = article.inherited(panel.log_uniform(0.15, 150 if self.coarse else 50)) * article.log_uniform(0.4, 2.5)
        volume = series.inherited(volume) * series.log_uniform(0.5, 2)
        volume = np.where(series.inherited(self.shelf), volume, series.log_uniform(10, 1000))
        counted = self.shelf | panel.chance(0.15)
        extra = series.inherited(panel.log_uniform(0.1, 20) * counted * panel.chance(0.5)) * series.log_uniform(0.5, 2)
        sales, counts, lumpy = (rate * volume).astype(np.float32), series.inherited(counted)[:, 0], extra[:, 0] > 0
        sales[counts] = random.poisson(sales[counts].clip(0, 1e7))
        evenness = series.log_uniform(0.3, 5)[lumpy]
        sales[lumpy] += (
            random.standard_gamma(sales[lumpy] * evenness, dtype=np.float32) * extra[lumpy] / evenness
        ).round()
        volume = volume * (1 + extra)
        sales = np.where(series.chance(0.025), part.standing_orders(series) * volume, sales)
        return sales, volume, counted * (1 + 2 * extra.reshape(panel.series, -1).mean(1, keepdims=True))

    def totals(
        self, sales: np.ndarray, of_article: np.ndarray, of_panel: np.ndarray, dispersion: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the articles and the panels. Some are missing, as where an article has one site."""
        panel, article, _ = self.levels

        def total(level: int, parts: np.ndarray, mean: np.ndarray, others: np.ndarray) -> np.ndarray:
            draw, noise = self.levels[level], self.noise[level]
            logs = part.log_level(draw, noise, draw.inherited(self.shelf)) * draw.uniform(0, 1)
            logs += part.log_noise(draw, noise) * draw.uniform(0.3, 1.5)
            rest = others * mean * np.exp((logs / np.sqrt(1 + others)).clip(-3, 3))
            rest += np.sqrt(rest * draw.inherited(dispersion)) * draw.normal()
            return parts.reshape(draw.series, -1, draw.length).sum(1) + rest.clip(min=0)

        articles = total(1, sales, of_article, article.inherited(panel.log_uniform(1, 60) * panel.chance(0.75)))
        # A range that widens lifts the total, and none of its series.
        widening = panel.uniform(-0.3, 1) * panel.log_uniform(0.001, 0.03) * panel.chance(0.5)
        of_panel = of_panel * np.exp(widening * ((panel.time - 0.7 * panel.length) / panel.month).clip(min=-60))
        size = articles.reshape(panel.series, -1).mean(1, keepdims=True) + 1e-3
        units = total(0, articles, of_panel * size, panel.log_uniform(2, 300) * panel.chance(0.9))
        # A series is shown without its own promotions, while its totals keep those of the others.
        promoted = panel.chance(0.25)
        articles *= np.exp(article.normal() * article.log_uniform(0.03, 0.4) * article.inherited(promoted))
        units *= np.exp(panel.normal() * panel.log_uniform(0.02, 0.2) * promoted)
        return _shown(articles, article.inherited(panel.chance(0.7))), _shown(units, panel.chance(0.92))


def _shown(total: np.ndarray, present: np.ndarray) -> np.ndarray:
    sold = total > 1e-6
    return np.where(present & np.logical_or.accumulate(sold, 1), total * sold, np.nan).astype(np.float32)
