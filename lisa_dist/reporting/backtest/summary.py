"""What the report needs of a backtest besides its metrics."""

from pydantic import BaseModel

from lisa_dist.config.schema import Kpi
from lisa_dist.lake.manifest import MANIFEST_FORMAT, Manifest
from lisa_dist.scoring.examples import Example


class Summary(BaseModel):
    format_version: int = MANIFEST_FORMAT
    run: str
    model: str
    origins: list[int]
    horizon: int
    refit: bool
    kpi: Kpi
    metrics_version: int
    replays_version: int | None = None
    replay_notes: list[str] = []
    incumbent_notes: list[str] = []  # the age of its plans, and any doubt about it
    manifest: Manifest
    curves: dict[str, list[tuple[int, float]]]
    member_weights: dict[str, float]
    examples: list[Example]
