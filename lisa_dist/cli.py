"""The `lisa` command."""

import atexit
import gc
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lisa_dist import __version__, api
from lisa_dist.config import load_config, parse_overrides
from lisa_dist.config.base import located
from lisa_dist.console import Console, chatter_to, unless_unheard
from lisa_dist.errors import LisaError
from lisa_dist.pipeline import failures
from lisa_dist.runtime import signals
from lisa_dist.runtime.host import collect_seldom, keep_freed_memory, on_databricks, require_posix

if TYPE_CHECKING:
    from lisa_dist.lake.storage import Place

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

File = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML configuration.", show_default=False)]
Sets = Annotated[list[str] | None, typer.Option("--set", metavar="A.B=VALUE", help="Overrides a setting. Repeatable.")]
AsOf = Annotated[
    str | None, typer.Option(metavar="DATE", help="History ends with the period holding DATE, or with `last-complete`.")
]
Units = Annotated[list[str] | None, typer.Option("--unit", help="Only this business unit. Repeatable.")]
Json = Annotated[bool, typer.Option("--json", help="Print the outcome as JSON, and all else to standard error.")]
StoredPanel = Annotated[bool, typer.Option("--stored-panel", help="Use the panel as it is: no Spark.")]
READ_ONLY = (api.check, api.doctor, api.status, api.explain, api.print_elasticities)


class Layout(StrEnum):
    long = "long"
    wide = "wide"


class Crash(Exception):
    """A failure that is not the user's."""

    def __init__(self, text: str, code: int = 1) -> None:
        super().__init__(text)
        self.code = code


def _call(
    operation: Callable[..., object], target: Path, sets: Sequence[str] | None, *, json: bool = False, **options: Any
) -> None:
    """With `json`, the standard output ends with one line of it, however the command ends."""
    console, ending = Console(sys.stderr if json else None), {"state": "done"}
    if options.get("as_of") == "":  # how a scheduler passes an unset parameter
        options["as_of"] = None
    try:
        with _in_sentences(console):
            overrides = parse_overrides(sets or [])
            workspace = target.absolute() / "out" if operation is api.demo else load_config(target, overrides).workspace
        log = None if operation in READ_ONLY else _log_in(str(workspace), operation.__name__)
        with _logged(console, log, on_stderr=json) as console:
            operation(target, overrides=overrides, **options)
    except BaseException as error:
        ending = {"state": "stopped" if isinstance(error, LisaError) else "failed", "reason": str(error) or repr(error)}
        raise
    finally:
        if json:
            with unless_unheard(sys.stdout):
                print(console.as_json(console.outcome | ending), flush=True)


def _log_in(workspace: str, command: str) -> "Place":
    from lisa_dist.lake.storage import Place, new_id

    return Place(workspace) / "logs" / f"{new_id()}-{command}.log"


@contextmanager
def _logged(plain: Console, kept: "Place | None", on_stderr: bool) -> Iterator[Console]:
    """Sends the engines' output to a log, which is kept in the workspace. Databricks keeps that output itself."""
    with ExitStack() as stack:
        console, log = plain, None
        with suppress(OSError):  # a full disk has no room for one, and `clean` must run there
            log = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lisa-log-")), "log")
            stack.callback(_keep, log, kept)
            console = plain if on_databricks() else stack.enter_context(chatter_to(log, on_stderr=on_stderr))
        stack.callback(api.console.reset, api.console.set(console))
        with _in_sentences(console, kept if log and log.exists() else None):
            yield console


def _keep(log: Path, kept: "Place | None") -> None:
    with suppress(OSError, LisaError):  # a workspace that is out of reach has been reported already
        if kept and log.stat().st_size and (kept.parent.parent / "runs").exists():
            kept.write(log.read_bytes())


@contextmanager
def _in_sentences(console: Console, log: "Place | None" = None) -> Iterator[None]:
    """Only a fault of ours shows its traceback. Only this console knows the settings' secrets."""
    try:
        yield
    except BaseException as error:
        if received := signals.behind(error):
            raise Crash(failures.interruption(error, console.outcome) or "", 128 + received) from None
        if isinstance(error, LisaError):
            raise LisaError(console.redact(str(error))) from None
        if not isinstance(error, Exception):
            raise
        if full := failures.full_disk(error, "", console.outcome):
            raise LisaError(full) from None
        where = f" The engines' log is {log}." if log else ""
        raise Crash(console.redact(f"{traceback.format_exc()}\nThe command failed.{where}")) from None


def _show_version(asked: bool) -> None:
    if asked:
        print(f"lisa-dist {__version__}")
        raise typer.Exit


@app.callback()
def lisa(version: Annotated[bool, typer.Option("--version", callback=_show_version, is_eager=True)] = False) -> None:
    """Demand forecasts as distributions. Start with `lisa demo`, or with `lisa init FILE`."""
    require_posix()


def _plain(name: str, operation: Callable[..., object], summary: str) -> None:
    @app.command(name, help=summary)
    def command(config: File, sets: Sets = None, as_of: AsOf = None) -> None:
        _call(operation, config, sets, as_of=as_of)


def _scheduled(name: str, operation: Callable[..., object], summary: str) -> None:
    @app.command(name, help=summary)
    def command(config: File, sets: Sets = None, as_of: AsOf = None, json: Json = False) -> None:
        _call(operation, config, sets, json=json, as_of=as_of)


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="Where the data and results go.")] = Path("lisa-demo"),
    sets: Sets = None,
    as_of: AsOf = None,
) -> None:
    """Generate an order history and run everything on it."""
    _call(api.demo, Path(located(folder, "The folder")), sets, as_of=as_of)


@app.command()
def init(
    file: Annotated[str, typer.Argument(help="The demand: a file, a folder or a URI.", show_default=False)],
    output: Annotated[Path, typer.Option(metavar="FILE", help="It must not exist yet.")] = Path("lisa.yaml"),
    sets: Sets = None,
) -> None:
    """Write settings for a file of demand, with guesses marked."""
    with _logged(Console(), None, on_stderr=False):
        api.init(file, output=output, overrides=parse_overrides(sets or []))


_plain("check", api.check, "Validate the settings and sources; write nothing.")


@app.command()
def doctor(
    config: File,
    sets: Sets = None,
    as_of: AsOf = None,
    stored_panel: StoredPanel = False,
    no_ray: Annotated[bool, typer.Option("--no-ray", help="Only what building the panel needs.")] = False,
    json: Json = False,
) -> None:
    """Try all that a refresh will need; leave nothing behind."""
    _call(api.doctor, config, sets, json=json, as_of=as_of, stored_panel=stored_panel, ray=not no_ray)


@app.command()
def run(
    config: File, sets: Sets = None, as_of: AsOf = None, stored_panel: StoredPanel = False, json: Json = False
) -> None:
    """The scheduled refresh: panel, train, score."""
    _call(api.run, config, sets, json=json, as_of=as_of, stored_panel=stored_panel)


_scheduled("panel", api.build_panel, "Build the panel and covariates from the sources.")
_scheduled("train", api.train, "Train a model on the stored panel.")


@app.command()
def score(
    config: File,
    sets: Sets = None,
    as_of: AsOf = None,
    model: Annotated[str | None, typer.Option(metavar="ID", help="Default: the newest model.")] = None,
    units: Units = None,
    json: Json = False,
) -> None:
    """Publish forecasts from a stored model."""
    _call(api.score, config, sets, json=json, as_of=as_of, model=model, units=units or ())


@app.command("what-if")
def what_if(
    config: File,
    name: Annotated[str, typer.Argument(help="Under which the result is stored.", show_default=False)],
    sets: Sets = None,
    as_of: AsOf = None,
    json: Json = False,
) -> None:
    """Try other settings or files beside the vintage."""
    _call(api.what_if, config, sets, json=json, as_of=as_of, name=name)


@app.command()
def explain(
    config: File,
    sets: Sets = None,
    as_of: AsOf = None,
    items: Annotated[
        list[str] | None, typer.Option("--item", metavar="TEXT", help="Words of an item's keys. Repeatable.")
    ] = None,
    units: Units = None,
    elasticities: Annotated[bool, typer.Option("--elasticities", help="Print price elasticities as CSV.")] = False,
) -> None:
    """Show an item's forecast and order, factor by factor."""
    operation = api.print_elasticities if elasticities else api.explain
    _call(operation, config, sets, as_of=as_of, items=items or (), units=units or ())


_plain("backtest", api.backtest, "Score the model and baselines from rolling origins.")
_plain("tune", api.tune, "Search for better settings.")
_plain("ablate", api.ablate, "Compare combinations of covariate groups.")


@app.command()
def report(
    config: File,
    sets: Sets = None,
    as_of: AsOf = None,
    items: Annotated[
        list[str] | None, typer.Option("--item", metavar="TEXT", help="Only items with these words. Repeatable.")
    ] = None,
    units: Units = None,
) -> None:
    """Write the latest forecast and backtest as HTML pages."""
    _call(api.report, config, sets, as_of=as_of, items=items or (), units=units or ())


_scheduled("status", api.status, "Show runs, models, and vintages with their scores.")


@app.command()
def export(
    config: File,
    sets: Sets = None,
    as_of: AsOf = None,
    output: Annotated[str | None, typer.Option(metavar="FILE", help="A .csv or .xlsx. Default: in exports/.")] = None,
    percentiles: Annotated[str, typer.Option(help="Such as 50,95,mean. Default: all.", show_default=False)] = "",
    layout: Annotated[Layout, typer.Option(help="A row per period, or a column per period.")] = Layout.long,
    separator: Annotated[str | None, typer.Option(help="One character, or `tab`. Default: , or ;")] = None,
    decimal: Annotated[str, typer.Option(help="The decimal mark: . or ,")] = ".",
    units: Units = None,
    hold: Annotated[bool, typer.Option("--hold", help="Put order lines that need a review into a file apart.")] = False,
    table: Annotated[str, typer.Option(metavar="NAME", help="Such as buckets, rollups or differences.")] = "forecasts",
    attributes: Annotated[str, typer.Option(metavar="A,B", help="Further columns.", show_default=False)] = "",
    percentile_by: Annotated[
        str | None, typer.Option(metavar="RULE", help="One percentile for each item, such as class:A=97,C=90.")
    ] = None,
    scenarios: Annotated[list[str] | None, typer.Option("--scenario", help="Only this what-if. Repeatable.")] = None,
) -> None:
    """Write percentiles and orders for the planning system."""
    chosen, more = ([name.strip() for name in own.split(",") if name.strip()] for own in (percentiles, attributes))
    style: dict[str, Any] = {"layout": layout.value, "separator": separator, "decimal": decimal, "hold": hold}
    style |= {"table": table, "attributes": more, "percentile_by": percentile_by, "scenarios": scenarios or ()}
    _call(api.export, config, sets, as_of=as_of, output=output, percentiles=chosen, units=units or (), **style)


@app.command()
def clean(
    config: File,
    sets: Sets = None,
    keep_models: Annotated[int, typer.Option(min=1, help="Newest models to keep, besides those in use.")] = 3,
    days: Annotated[float, typer.Option(help="Keep all that was in use this recently; at least 1.")] = 7,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list what would go.")] = False,
) -> None:
    """Delete old models and files that nothing uses."""
    _call(api.clean, config, sets, keep_models=keep_models, days=days, dry_run=dry_run)


@app.command()
def pretrain(
    output: Annotated[Path, typer.Argument(help="The weights' file, a .safetensors.", show_default=False)],
    steps: Annotated[int, typer.Option(min=1)] = 16_000,
    workers: Annotated[int, typer.Option(min=1, help="Each takes a CPU, and a GPU if there are any.")] = 1,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    checkpoints: Annotated[str | None, typer.Option(metavar="URI", help="A place that all nodes reach.")] = None,
) -> None:
    """Train the prior again on simulated demand. The defaults made the weights that ship."""
    from lisa_dist.commands.pretrain import make_weights

    with _logged(Console(), None, on_stderr=False) as console:
        make_weights(output, console, steps=steps, workers=workers, seed=seed, checkpoints=checkpoints)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 on success, 2 for a mistake of the user's, 128 and its number for a signal, and 1 otherwise."""
    if arguments is None:  # the process is ours
        collect_seldom()
        keep_freed_memory()
        atexit.register(gc.freeze)  # or Python would search all of torch for cycles before it ends
    try:
        with signals.handled():
            app(arguments, prog_name="lisa")
    except (LisaError, Crash) as error:
        print(Console().redact(f"Error: {error}" if isinstance(error, LisaError) else str(error)), file=sys.stderr)
        sys.exit(2 if isinstance(error, LisaError) else error.code)


def task(arguments: Sequence[str] | None = None) -> None:
    """For Databricks wheel tasks, which fail on any SystemExit: returns on success, and raises otherwise."""
    if code := app(arguments, prog_name="lisa", standalone_mode=False):
        raise RuntimeError(f"lisa ended with exit code {code}")
