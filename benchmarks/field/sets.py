"""The real demand sets, their origins, and which of them a choice may rest on."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from lisa_dist.commands.panel import build_panel
from lisa_dist.config import Config, load_config
from lisa_dist.config.schema import Runtime
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime.spark import spark_session

ROOT = Path(__file__).parents[2]
OUT = ROOT / "out" / "field"

# For each origin: the periods between it and the data's end, and the steps that are forecast. No earlier origin's steps
# reach into the last horizon.
CHOOSING = {
    "brazil_fuel": [(18, 18), (36, 18), (84, 18)],
    "carparts": [(12, 12), (24, 12), (30, 18)],
    "contraceptives": [(3, 3), (12, 9), (21, 18)],
    "frat": [(13, 13), (26, 13), (52, 13)],
    "m3_quarterly": [(8, 8), (16, 8), (22, 8)],
    "m5_monthly": [(18, 18), (30, 12), (36, 18)],
    "manufacturer": [(6, 6), (24, 18), (33, 18)],
    "pasta": [(28, 28), (150, 28), (300, 28)],
    "rossmann_weekly": [(13, 13), (26, 13), (39, 13)],
    "vn2": [(8, 8), (21, 8), (47, 8)],
}
HELD_OUT = {
    "favorita_weekly": [(13, 13), (26, 13), (52, 13)],
    "german_cars": [(12, 12), (30, 18), (48, 18)],
    "hotel_book": [(13, 13), (26, 13), (39, 13)],
    "m3_monthly": [(18, 18), (36, 18), (45, 18)],
    "m5_daily": [(28, 28), (150, 28), (300, 28)],
    "man_parts": [(13, 13), (26, 13), (52, 13)],
    "online_retail": [(4, 4), (10, 4), (20, 4)],
    "orange_juice": [(6, 6), (19, 13), (38, 13)],
    "stallion": [(6, 6), (24, 18), (33, 18)],
}
SETS = dict(sorted((CHOOSING | HELD_OUT).items()))


class Task(NamedTuple):
    name: str
    back: int
    steps: int

    @property
    def last(self) -> bool:
        return self.back == self.steps

    @property
    def for_choosing(self) -> bool:
        return self.name in CHOOSING and not self.last

    def __str__(self) -> str:
        return f"{self.name}-{self.back}"


TASKS = [Task(name, *origin) for name, origins in SETS.items() for origin in origins]


def settings(name: str, **changes: object) -> Config:
    """The set's example configuration, with the default model."""
    usual = {"workspace": str(OUT / "panels" / name), "model": {}, "runtime": {"committer": "delta-rs"}}
    return load_config(ROOT / "conf" / f"{name}.yaml", usual | changes)


def build_panels(names: list[str]) -> None:
    """Those that are not there yet. Nothing else here needs an engine."""
    if missing := [name for name in names if not (OUT / "panels" / name / "evaluation").exists()]:
        with spark_session(Runtime()):
            for name in missing:
                with Run(settings(name)) as run:
                    build_panel(run, evaluation=True)


@cache
def panel_of(name: str) -> Panel:
    return Panel.open(Place(str(OUT / "panels" / name / "evaluation")))
