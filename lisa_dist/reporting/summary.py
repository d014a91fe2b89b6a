"""What the report needs of a backtest besides its metrics."""

from pydantic import BaseModel

from lisa_dist.config.schema import Kpi
from lisa_dist.lake.manifest import Manifest
from lisa_dist.lake.tables import FORMAT_VERSION
from lisa_dist.scoring.examples import Example


class Summary(BaseModel):
    format_version: int = FORMAT_VERSION
    run: str
    model: str
    origins: list[int]
    horizon: int
    refit: bool
    kpi: Kpi
    metrics_version: int
    manifest: Manifest
    curves: dict[str, list[tuple[int, float]]]
    member_weights: dict[str, float]
    examples: list[Example]
