"""What a scoring run is to do, and what comes back from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lisa_dist import kpis
from lisa_dist.adjusting.adjuster import InForce
from lisa_dist.config import Config
from lisa_dist.hierarchy.totals import Reconciliation, rollup_name
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.models import StoredModel
from lisa_dist.lake.open_orders import OrderBook
from lisa_dist.lake.panel import Panel, Part
from lisa_dist.lake.schemas import Outputs
from lisa_dist.lake.stock import Stock
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import DataFile
from lisa_dist.models.registry import is_joint
from lisa_dist.scoring.examples import Example, best_examples
from lisa_dist.scoring.outputs import outputs_of

FEWEST_SERIES, MOST_SERIES, MOST_CELLS = 1_000, 50_000, 5_000_000  # in a part
MOST_MOVES, PARTS_PER_WORKER = 200_000_000, 3


@dataclass(frozen=True)
class Vintage:
    """One model's forecasts from one origin."""

    name: str
    model: StoredModel
    origin: int
    booked: bool = field(default=True, kw_only=True)  # whether it sees open orders; a backtest's baselines do not


@dataclass(frozen=True)
class Game(Vintage):
    """A replay of the periods after an origin. One with a lead-in is for the shelves that no order reaches in those."""

    lead_in: int = 0  # the periods by which it begins earlier


@dataclass(frozen=True)
class Plan:
    run: str  # names the folder that new files go into
    config: Config
    panel: Panel
    vintages: Sequence[Vintage]
    horizon: int
    backtest: bool = False
    keep_rows: bool = True  # of a backtest; without them it only sums KPIs
    incumbent: Sequence[DataFile] | None = None
    far_origin: int | None = None  # of a backtest: one that is judged by step alone
    keep_rollups: bool = True  # without them, roll-ups only serve to reconcile the items
    moves: Sequence[DataFile] = ()  # what reconciling has found
    inbox: Place | None = None  # for new files, where Spark makes the commits
    stock: Stock | None = None  # if orders are wanted
    units: Sequence[str] = ()  # whose orders are written, if not all's
    schedule: Sequence[DataFile] = ()  # the last vintage's planned orders
    smoothed: Sequence[DataFile] = ()  # and what it left to blend with
    book: OrderBook | None = None
    adjustments: InForce | None = None
    scenario: str | None = None  # of a what-if, which writes only its forecasts and orders
    reconciled_by: Panel | None = None  # of a what-if: the published one, so that other items stay as they are

    @property
    def rollups(self) -> list[tuple[str, ...]]:
        return list(dict.fromkeys(map(tuple, self.config.scenarios.rollups)))

    @property
    def finishes(self) -> bool:
        """Whether the final forecast may differ from the statistical one."""
        return bool(self.adjustments or self.book)

    @property
    def grouping(self) -> Sequence[str] | None:
        """Series that agree in these stay in one part: a flow's groups, or else those that share stock."""
        settings = (vintage.model.card.settings for vintage in self.vintages)
        if (joint := next((own.group_by for own in settings if is_joint(own.kind)), None)) is not None:
            return joint
        choices = [self.panel.manifest.clustered_by or None, self.config.network_keys]
        return next((own for own in choices if not self.stock or self.holds_networks(own)), choices[0])

    def holds_networks(self, group_by: Sequence[str] | None) -> bool:
        """Whether parts of a business unit that keep those groups whole can be ordered for."""
        if not self.config.shares_stock:
            return True
        nested = group_by is not None and set(group_by) <= set(self.config.network_keys)
        return nested and not (self.stock and self.stock.spans_units)

    def reconciliations(self, vintage: int) -> dict[tuple[str, ...], Reconciliation]:
        """The roll-ups that a vintage's paths are reconciled with. Those that training did not see get the default."""
        card, rollups = self.vintages[vintage].model.card, self.rollups if self.config.scenarios.reconcile else []
        return {columns: own for columns in rollups if (own := card.reconciliation(rollup_name(columns)))}

    def steps(self, origin: int) -> int:
        """How many are forecast. A backtest judges those past its horizon by step, as far as the data goes."""
        if not self.backtest or not self.config.backtest.far_steps:
            return self.horizon
        return max(self.horizon, min(self.config.forecast.horizon, self.panel.manifest.origin - origin))

    @property
    def outputs(self) -> Outputs:
        return outputs_of(self.config, self.inbox)

    @property
    def staging(self) -> Place:
        """Where partial sums wait for the second pass."""
        return Place(self.config.workspace) / "staging" / self.run

    @property
    def scratch(self) -> Place:
        """For what a what-if needs until it ends."""
        return scratch_of(self.config, self.run)


def scratch_of(config: Config, run: str) -> Place:
    return Place(config.workspace) / "staging" / f"trial-{run}"


Scope = tuple[str, int, str | None]
"""A model's name, an origin, and a business unit or None for all."""


@dataclass
class Result:
    files: dict[str, list[DataFile]] = field(default_factory=dict)  # by table
    sums: dict[Scope, kpis.Sums] = field(default_factory=dict)
    examples: list[Example] = field(default_factory=list)
    series: int = 0
    cold_starts: int = 0
    unseen: int = 0  # series with a label that the model was not trained on
    non_finite: int = 0
    to_review: int = 0  # order lines
    changes: dict[str, np.ndarray] = field(default_factory=dict)  # by unit: what each adjustment has added

    def add_sums(self, scope: Scope, sums: kpis.Sums) -> None:
        self.sums[scope] = kpis.merge([self.sums.get(scope, {}), sums])

    def absorb(self, other: "Result") -> None:
        for table, files in other.files.items():
            self.files.setdefault(table, []).extend(files)
        for scope, sums in other.sums.items():
            self.add_sums(scope, sums)
        for unit, changes in other.changes.items():
            self.changes[unit] = self.changes.get(unit, 0) + changes
        self.examples = best_examples([*self.examples, *other.examples])
        for count in ("series", "cold_starts", "unseen", "non_finite", "to_review"):
            setattr(self, count, getattr(self, count) + getattr(other, count))


def split(
    manifest: Manifest, units: Sequence[str], workers: int, group_by: Sequence[str] | None, moves: int = 1
) -> list[Part]:
    """Parts of similar size, largest first. Each lies in one business unit and becomes one file.

    `moves` is how many numbers reconciling may have to hold for each series.
    """
    series = {unit: manifest.units[unit].series for unit in units}
    size = _size(manifest, sum(series.values()), workers, moves)
    counts = {unit: math.ceil(series[unit] / size) for unit in units}
    parts = [Part(index, counts[unit], unit, group_by) for unit in units for index in range(counts[unit])]
    return sorted(parts, key=lambda part: -series[str(part.unit)] / part.count)


def split_networks(manifest: Manifest, keys: Sequence[str], workers: int, moves: int = 1) -> list[Part]:
    """Parts that hold all series which agree in the keys, whatever their business unit."""
    size = _size(manifest, manifest.series, workers, moves, FEWEST_SERIES // 4)  # ordering is dearer than forecasting
    count = math.ceil(manifest.series / size) if keys else 1
    return [Part(index, count, group_by=keys, spanning=True) for index in range(count)]


def _size(manifest: Manifest, series: int, workers: int, moves: int, fewest: int = FEWEST_SERIES) -> float:
    most = max(1, min(MOST_SERIES, MOST_CELLS // manifest.length, MOST_MOVES // moves))
    return min(max(series / (PARTS_PER_WORKER * workers), fewest), most)
