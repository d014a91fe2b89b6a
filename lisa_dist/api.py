"""The commands as functions, for notebooks and schedulers.

Each takes a configuration (a YAML file's path or a mapping), `as_of`, and `overrides` by dotted name. A Spark
session or Ray connection that is already open is used and left open. A Spark, pandas, Polars or Arrow frame may stand
wherever a source does:

    >>> lisa_dist.run("lisa.yaml", overrides={"data.demand": orders})
    '2025-11-01'
    >>> forecasts = lisa_dist.read("lisa.yaml")
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import pandas as pd

    from lisa_dist.console import Console
    from lisa_dist.pipeline.run import Run

Configuration = str | Path | Mapping[str, Any]
AsOf = str | date | None
Overrides = Mapping[str, Any] | None

console: ContextVar[Console | None] = ContextVar("console", default=None)


@contextmanager
def _run(command: str | None, config: Configuration, as_of: AsOf, overrides: Overrides) -> Iterator[Run]:
    """Commands that change the workspace's tables or models have a name, and leave a record."""
    from lisa_dist.config import load_config
    from lisa_dist.periods import last_complete, now_in, parse_moment
    from lisa_dist.pipeline.run import Run

    settings = load_config(config, overrides)
    if as_of == "last-complete":
        as_of = last_complete(settings.data.freq, now_in(settings.data.time_zone))
    with (
        Run(settings, parse_moment(as_of) if as_of is not None else None, console.get()) as current,
        current.recorded(command) if command else nullcontext(),
    ):
        yield current


def _several(names: Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else [*(() if names is None else names)]


def init(file: str | Path, *, output: str | Path = "lisa.yaml", overrides: Overrides = None) -> str:
    """Looks at a file of demand and writes commented settings for it, but never over a file. Returns their path.

    `overrides` may give what the file needs to be opened, such as `data.demand.encoding`.
    """
    from lisa_dist.commands import init as command

    return command.init(str(file), str(output), overrides or {}, console.get())


def check(config: Configuration, *, as_of: AsOf = None, overrides: Overrides = None) -> None:
    """Validates the settings and the sources, and prints what was found. Writes nothing."""
    from lisa_dist.commands import check as command

    with _run(None, config, as_of, overrides) as current:
        command.check(current)


def doctor(
    config: Configuration,
    *,
    as_of: AsOf = None,
    overrides: Overrides = None,
    stored_panel: bool = False,
    ray: bool = True,
) -> pd.DataFrame:
    """Tries all that a refresh will need, and leaves nothing behind. Returns a row for each check, unless one fails.

    `stored_panel` leaves out what only building the panel needs, and `ray=False` all that comes after the panel.
    """
    from lisa_dist.commands import doctor as command

    with _run(None, config, as_of, overrides) as current:
        return command.doctor(current, stored_panel=stored_panel, with_ray=ray)


def build_panel(config: Configuration, *, as_of: AsOf = None, overrides: Overrides = None) -> int:
    """Builds the panel and its covariates. Returns the panel's Delta version."""
    from lisa_dist.commands import panel as command

    with _run("panel", config, as_of, overrides) as current:
        return command.build_panel(current).version


def train(config: Configuration, *, as_of: AsOf = None, overrides: Overrides = None) -> str:
    """Trains a model on the stored panel. Returns its id."""
    from lisa_dist.commands import train as command
    from lisa_dist.lake.panel import Panel
    from lisa_dist.models.registry import is_trained
    from lisa_dist.pipeline import preflight

    with _run("train", config, as_of, overrides) as current:
        panel = Panel.open(current.workspace)
        if is_trained(current.config.model.kind):
            preflight.before_work(current, panel.manifest, training=True, publishing=False)
        return command.train(current, panel).card.model_id


def score(
    config: Configuration,
    *,
    as_of: AsOf = None,
    overrides: Overrides = None,
    model: str | None = None,
    units: Sequence[str] = (),
) -> str:
    """Publishes forecasts with the newest model or a named one, for all business units or some. Returns the origin."""
    from lisa_dist.pipeline import starting

    with _run("score", config, as_of, overrides) as current:
        starting.for_scoring(current)
        from lisa_dist.commands import score as command  # only now, so that Ray's processes load torch meanwhile

        return command.score(current, model, _several(units))


def run(config: Configuration, *, as_of: AsOf = None, overrides: Overrides = None, stored_panel: bool = False) -> str:
    """The scheduled refresh: panel (unless the stored one is to be used), train, score. Returns the origin."""
    from lisa_dist.commands import panel as building
    from lisa_dist.lake.panel import Panel
    from lisa_dist.pipeline import preflight

    with _run("run", config, as_of, overrides) as current:
        preflight.before_engines(current)
        panel = Panel.open(current.workspace) if stored_panel else building.build_panel(current, for_models=True)
        from lisa_dist.commands import run as command  # only now, since torch loads while Spark starts

        return command.refresh(current, panel)


def what_if(config: Configuration, name: str, *, as_of: AsOf = None, overrides: Overrides = None) -> pd.DataFrame:
    """Forecasts with the published model under other settings or files, and publishes nothing.

    Returns the differences from the latest vintage, or from that of `as_of`, by business unit and measure:

        >>> lisa_dist.what_if("lisa.yaml", "safer", overrides={"inventory.service_level": 0.99})
    """
    from lisa_dist.pipeline import starting

    with _run("what-if", config, as_of, overrides) as current:
        starting.for_scoring(current)
        from lisa_dist.commands import what_if as command

        return command.what_if(current, name)


def explain(
    config: Configuration,
    items: Sequence[str] = (),
    *,
    as_of: AsOf = None,
    overrides: Overrides = None,
    units: Sequence[str] = (),
) -> dict[str, pd.DataFrame]:
    """Prints and returns some items' `forecast` by component, its `changes` since the last vintage, and the `order`.

    A fourth frame, `summary`, has the same in sentences.

    >>> lisa_dist.explain("lisa.yaml", "0042, North")["forecast"]
    """
    from lisa_dist.commands import explain as command

    with _run(None, config, as_of, overrides) as current:
        return command.explain(current, _several(items), _several(units))


def elasticities(
    config: Configuration,
    items: Sequence[str] = (),
    *,
    as_of: AsOf = None,
    overrides: Overrides = None,
    units: Sequence[str] = (),
) -> pd.DataFrame:
    """The price elasticities that the vintage's model applied, for all items or for those with some words."""
    import pandas as pd

    from lisa_dist.commands import explain as command

    with _run(None, config, as_of, overrides) as current:
        return pd.concat(command.elasticities(current, _several(items), _several(units)), ignore_index=True)


def print_elasticities(
    config: Configuration, *, as_of: AsOf, overrides: Overrides, items: Sequence[str], units: Sequence[str]
) -> None:
    """For the command line, which streams them."""
    from lisa_dist.commands import explain as command

    with _run(None, config, as_of, overrides) as current:
        command.print_elasticities(current, items, units)


def backtest(config: Configuration, *, as_of: AsOf = None, overrides: Overrides = None) -> pd.DataFrame:
    """Scores the model and the baselines from rolling origins. Returns the rows of `metrics`."""
    from lisa_dist.commands import backtest as command

    with _run("backtest", config, as_of, overrides) as current:
        return command.backtest(current)


def ablate(config: Configuration, *, as_of: AsOf = None, overrides: Overrides = None) -> pd.DataFrame:
    """Compares combinations of covariate groups. Returns the rows of `ablation`."""
    from lisa_dist.commands import ablate as command

    with _run("ablate", config, as_of, overrides) as current:
        return command.ablate(current)


def tune(config: Configuration, *, as_of: AsOf = None, overrides: Overrides = None) -> str:
    """Searches for better settings. Returns the path of a configuration that holds the best."""
    from lisa_dist.commands import tune as command

    with _run("tune", config, as_of, overrides) as current:
        return command.tune(current)


def report(
    config: Configuration,
    *,
    as_of: AsOf = None,
    overrides: Overrides = None,
    items: Sequence[str] = (),
    units: Sequence[str] = (),
) -> str:
    """Writes the latest vintage and backtest as one HTML file each, or only the vintage's `items` or `units`.

    Returns the path of the backtest's, if that was written, and else of the vintage's.
    """
    from lisa_dist.commands import report as command

    with _run("report", config, as_of, overrides) as current:
        return command.report(current, _several(items), _several(units))


def export(
    config: Configuration,
    *,
    as_of: AsOf = None,
    overrides: Overrides = None,
    output: str | Path | None = None,
    percentiles: Sequence[str] = (),
    layout: Literal["long", "wide"] = "long",
    separator: str | None = None,
    decimal: str = ".",
    units: Sequence[str] = (),
    hold: bool = False,
    table: str = "forecasts",
    attributes: Sequence[str] = (),
    percentile_by: str | None = None,
    scenarios: Sequence[str] = (),
) -> str:
    """Writes a vintage for the planning system, as .csv or .xlsx by the name of `output`. Returns the path.

    Its orders and their schedule go into files beside that one. With `hold`, so do the lines that need a review.
    `percentile_by` gives each item one percentile, as in "class:A=97,C=90". `scenarios` are those of what-ifs.
    """
    from lisa_dist.commands import export as command
    from lisa_dist.pipeline.sheets import Style

    with _run("export", config, as_of, overrides) as current:
        style = Style(layout, separator or (";" if decimal == "," else ","), decimal)
        return command.export(
            current, str(output) if output else None, percentiles, style, _several(units), hold, table=table,
            attributes=_several(attributes), percentile_by=percentile_by, scenarios=_several(scenarios),
        )  # fmt: skip


def read(
    config: Configuration,
    table: str = "forecasts",
    *,
    origin: AsOf = None,
    units: Sequence[str] = (),
    keys: Mapping[str, object] | None = None,
    scenarios: Sequence[str] = (),
    overrides: Overrides = None,
) -> pd.DataFrame:
    """A table of the workspace, for which `config` may also be the workspace's own folder. It needs no engine.

    Of a table with vintages it gives the latest, unless `origin` names another or is "all". `keys` has one value or
    several for any of the keys:

        >>> lisa_dist.read("lisa.yaml", keys={"article": ["0042", "0043"]})[["article", "period", "p50", "p95"]]
        >>> lisa_dist.read("out", "orders", units=["garden"])
    """
    from lisa_dist.commands import read as command
    from lisa_dist.config.loading import workspace_of
    from lisa_dist.lake.storage import Place

    workspace = Place(workspace_of(config, overrides))
    return command.read(workspace, table, origin, _several(units), {} if keys is None else keys, _several(scenarios))


def status(config: Configuration, *, as_of: AsOf = None, overrides: Overrides = None) -> dict[str, pd.DataFrame]:
    """Prints and returns the `runs`, the `models`, and the `vintages` with their scores so far.

    `value_added` says whether adjustments and open orders have helped, and `incumbent` compares with its plans.
    """
    from lisa_dist.commands import status as command

    with _run(None, config, as_of, overrides) as current:
        return command.status(current)


def clean(
    config: Configuration, *, overrides: Overrides = None, keep_models: int = 3, days: float = 7, dry_run: bool = False
) -> list[str]:
    """Deletes models and files that nothing uses and that are older than `days`. Returns their paths."""
    from lisa_dist.commands import clean as command

    with _run(None if dry_run else "clean", config, None, overrides) as current:
        return command.clean(current, keep_models, days, dry_run)


def demo(folder: str | Path = "lisa-demo", *, as_of: AsOf = None, overrides: Overrides = None) -> str:
    """Generates a power-tools order history in a folder and runs everything on it. Returns the report's path."""
    from lisa_dist.commands.demo import run_demo, write_demo
    from lisa_dist.config.base import located

    with _run("demo", write_demo(Path(located(folder, "The folder"))), as_of, overrides) as current:
        return run_demo(current)
