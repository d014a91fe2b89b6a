"""What a panel's arrays mean, and what building it found."""

from typing import Literal

from pydantic import BaseModel

from lisa_dist.config.data import Data
from lisa_dist.periods import Calendar

# 2 adds lifecycles, stock-outs, siblings and the running period, 3 more table shapes, and 4 renames, repeated rows,
# predecessors' names, the sales of masked periods and clusters. All read as they are.
MANIFEST_FORMAT = 4


class TrackInfo(BaseModel):
    """One covariate. A panel row names its owner of each in `owners`."""

    name: str
    kind: Literal["real", "categorical", "total", "siblings", "lent"]
    fill: float | str | None = None
    with_sales: bool = False  # whether it comes from the demand's rows, of which a period without a sale may have none


class UnitInfo(BaseModel):
    series: int
    recent_demand: list[float | None]  # the total in each of the latest periods; None where nothing is known


class SourceInfo(BaseModel):
    setting: str
    description: str
    rows: int
    rejected: int
    version: int | None


class Findings(BaseModel):
    cells: int  # periods from each series' start to the origin
    zeros: int
    unknown: int
    returns: int  # periods whose net demand was negative, and is now zero
    cold_starts: int
    whole_numbers: bool
    peak: float
    applied: list[str] = []  # what each setting did
    notes: list[str]


class Manifest(BaseModel):
    format_version: int = MANIFEST_FORMAT
    build: str
    data: Data
    calendar: Calendar
    first: int
    origin: int
    last_with_data: int
    running: bool = False  # whether the period after the origin has begun to sell
    horizon: int  # how far past the origin known covariates are stored
    labels: list[str]
    numbers: list[str]
    tracks: list[TrackInfo]
    units: dict[str, UnitInfo]
    sources: list[SourceInfo]
    findings: Findings
    missing_future: str | None  # why this panel can be backtested, but not forecast from its origin
    fingerprint: str  # of the content: equal data gives an equal fingerprint
    covariates_version: int | None = None
    clustered_by: list[str] = []  # what `cluster` follows from. Without any, the files are ranges of `series_id`

    @property
    def series(self) -> int:
        return sum(unit.series for unit in self.units.values())

    @property
    def length(self) -> int:
        return self.origin - self.first + 1
