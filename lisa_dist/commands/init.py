"""`init`: first settings, from a look at the demand."""

import os
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lisa_dist.config import load_config
from lisa_dist.config.base import located
from lisa_dist.console import Console
from lisa_dist.errors import LisaError
from lisa_dist.pipeline.run import Run
from lisa_dist.sources.guessing.guess import Guess, as_yaml

if TYPE_CHECKING:
    from lisa_dist.sources.guessing.advice import Proposal

HORIZON = {"hour": 48, "day": 28, "business_day": 20, "week": 26, "month": 18, "quarter": 6}
ORDER = ["time", "time_zone", "target", "count_rows", "keys", "series_columns", "freq", "absent"]
ORDER += ["business_unit", "attributes", "price", "covariates"]
WIDTH = 110


def init(file: str, output: str, overrides: Mapping[str, Any], console: Console | None) -> str:
    place, target = located(file, "The file"), located(output, "--output")
    if "://" in target:
        raise LisaError("The settings must be a file on this machine or on a mount. Give another --output.")
    taken = LisaError(f"{output} exists, and is never overwritten. Move it away, or name another file with --output.")
    if os.path.lexists(target):
        raise taken
    for name in overrides:
        if not name.startswith(("data.demand.", "runtime.")):
            raise LisaError(
                f"init takes only the file's own settings, such as data.demand.sheet. Add {name} afterwards."
            )
    outline = {"demand": {"path": place}, "time": "time", "target": "target", "keys": []}
    config = load_config({"workspace": "out", "data": outline}, overrides)
    with Run(config, console=console) as run:
        run.console.heading(f"Looking at {file}")
        spark = run.start_spark(commits=False)
        from lisa_dist.sources.guessing.advice import propose

        proposal = propose(spark, config.data.demand)
    source = config.data.demand.model_dump(exclude_unset=True) | {"path": _seen_from(Path(target).parent, place)}
    try:
        with open(target, "x", encoding="utf-8") as stream:
            stream.writelines(f"{line}\n" for line in _settings(source, proposal))
    except FileExistsError:
        raise taken from None
    except OSError as error:
        raise LisaError(f"Cannot write {output}: {error.strerror}. Name another file with --output.") from None
    _show(proposal, output, run.console)
    return target


def _seen_from(folder: Path, place: str) -> str:
    """Relative if it is near, so that the two can be moved together."""
    if "://" in place:
        return place
    relative = os.path.relpath(place, folder)
    if relative.startswith(os.path.join("..", "..", "..")):
        return place
    return f"./{relative}" if relative.startswith("~") or ":" in relative else relative


def _settings(source: Mapping[str, object], proposal: "Proposal") -> Iterator[str]:
    def comment(text: str, indent: str) -> list[str]:
        printable = "".join(letter if letter.isprintable() else " " for letter in text)
        return textwrap.wrap(printable, WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")

    def entry(name: str, guess: Guess, indent: str) -> list[str]:
        why = f"DOUBTFUL: {guess.why}" if guess.doubtful else guess.why[0].upper() + guess.why[1:]
        return [*comment(f"{why}.", indent), f"{indent}{'# ' * guess.optional}{name}: {as_yaml(guess.value)}"]

    yield from comment("Guessed by `lisa init`. Paths are relative to this file; docs/configuration.md has all.", "")
    yield from ["workspace: out  # where forecasts, models and pages go", "data:", "  demand:"]
    yield from (f"    {name}: {as_yaml(value)}" for name, value in source.items())
    for name, guess in proposal.source.items():
        yield from entry(name, guess, "    ")
    for caution in proposal.cautions:
        yield from comment(f"NOTE: {caution}", "    ")
    yield from comment(f"TO SETTLE: {proposal.question}", "    ") if proposal.question else ()
    for name in filter(proposal.guesses.__contains__, ORDER):
        yield from entry(name, proposal.guesses[name], "  ")
    freq = str(proposal.guesses["freq"].value)
    yield from ["forecast:", f"  horizon: {HORIZON[freq]}  # periods ahead"]


def _show(proposal: "Proposal", output: str, console: Console) -> None:
    if proposal.description:
        console.line(proposal.description)
    guesses = proposal.source | {name: proposal.guesses[name] for name in ORDER if name in proposal.guesses}
    for name, guess in guesses.items():
        shown = textwrap.shorten(as_yaml(guess.value), WIDTH, placeholder=" ...")
        console.verdict(
            "optional" if guess.optional else "doubtful" if guess.doubtful else "ok", name, f"{shown} ({guess.why})"
        )
    for caution in proposal.cautions:
        console.note(caution)
    if proposal.question:
        console.heading(f"Wrote {output}, but one thing is left to settle:")
        for line in proposal.question.splitlines():
            console.line(line)
    else:
        doubts = "Look at what is doubtful, then" if any(guess.doubtful for guess in guesses.values()) else "Next,"
        console.heading(f"Wrote {output}. {doubts} run `lisa check {output}`.")
