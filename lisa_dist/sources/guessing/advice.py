"""Guesses that were tried on the table, and a message that shows them where the user's own settings fail."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from pyspark.sql import SparkSession

from lisa_dist.config.data import Data
from lisa_dist.config.sources import Source
from lisa_dist.errors import LisaError, some, suggestion
from lisa_dist.sources.columns.rejects import MostRowsBad
from lisa_dist.sources.guessing.guess import Guess, Guesses, as_yaml
from lisa_dist.sources.guessing.roles import UNKNOWN, guess_roles
from lisa_dist.sources.opening import open_source
from lisa_dist.sources.piece import fold
from lisa_dist.sources.shape import Shape
from lisa_dist.sources.table import Table
from lisa_dist.sources.workbooks.sheets import SeveralSheets

SETTING = "data.demand"
SHOWN_SERIES = 12
READING = ("time", "target", "count_rows", "keys", "series_columns", "freq")


@dataclass
class Proposal:
    guesses: Guesses
    source: Guesses = field(default_factory=dict)  # of the source's own settings
    description: str = ""
    cautions: list[str] = field(default_factory=list)
    question: str | None = None  # what reading with these settings stopped at


def propose(spark: SparkSession, source: Source) -> Proposal:
    try:
        return _tried(spark, source)
    except SeveralSheets as several:
        names = several.names
    try:
        together = _tried(spark, source.model_copy(update={"sheet": names}))
    except LisaError:
        together = None
    if together and not together.question:
        together.source["sheet"] = Guess(names, "taken for parts of one table; remove any that is not", doubtful=True)
        return together
    problems = []
    for name in names:
        try:
            alone = _tried(spark, source.model_copy(update={"sheet": name}))
        except LisaError as error:
            problems.append(error)
            continue
        others = some(other for other in names if other != name)
        alone.source["sheet"] = Guess(name, f"there are tables on {others} too; a list reads several", doubtful=True)
        return alone
    raise problems[0]


def _tried(spark: SparkSession, source: Source) -> Proposal:
    """A further setting that the table does not bear is dropped. A guess at which reading stops is doubtful."""
    needed, further = guess_roles(open_source(spark, source, SETTING, UNKNOWN), source)
    of_source = {"leave_out": needed.pop("leave_out")} if "leave_out" in needed else {}
    source = source.model_copy(update={name: guess.value for name, guess in of_source.items()})
    hints = {name: guess for name, guess in further.items() if guess.optional}
    for guesses in [needed | further, needed | hints][: 1 + (further != hints)]:
        proposal = Proposal(guesses, of_source)
        try:
            proposal.description, proposal.cautions = _read(spark, source, guesses)
            return proposal
        except LisaError as error:
            proposal.question = str(error)
    for name, guess in needed.items():
        columns = guess.value if isinstance(guess.value, list) else [guess.value]
        if any(f"column {own!r}" in str(proposal.question) for own in [*columns, " + ".join(map(str, columns))]):
            proposal.guesses[name] = replace(guess, why=f"{guess.why}; but not every row can be read", doubtful=True)
    return proposal


def _read(spark: SparkSession, source: Source, guesses: Guesses) -> tuple[str, list[str]]:
    """The description and the cautions."""
    data = Data.model_validate(
        {"demand": source} | {name: own.value for name, own in guesses.items() if not own.optional}
    )
    kinds = dict.fromkeys([*data.naming, *data.attributes], "text") | {data.time_name: "time", data.target: "number"}
    kinds |= {data.price: "number"} if data.price else {}
    table = open_source(spark, source, SETTING, Shape.of_demand(data))
    rows = table.read(kinds, required=[*data.keys, data.time_name]).rows
    return f"{table.name}: {table.description}; {rows:,} rows", table.cautions


def open_demand(spark: SparkSession, data: Data) -> Table:
    """It has the time, the target and the keys."""
    table = open_source(spark, data.demand, SETTING, Shape.of_demand(data))
    needed = [*([] if table.has(data.time_name) else data.times), *data.keys, *[data.target] * (not data.deliveries)]
    if not (lacking := [name for name in needed if not table.has(name)]):
        return table
    free = [title for title in table.columns if fold(title) not in map(fold, needed)]
    if all(get_close_matches(name, free, n=1) for name in lacking):
        raise LisaError(f"{SETTING}: {table.name} has no column {lacking[0]!r}. {suggestion(lacking[0], free)}")
    seen = f"{SETTING}: {table.name} has no column {' or '.join(map(repr, lacking))}, but {some(table.columns, 8)}."
    raise LisaError(
        seen + (_what_would_work(spark, data) or " Name those that give the time, the target and the keys.")
    )


@contextmanager
def advised(spark: SparkSession, data: Data) -> Iterator[None]:
    """Where most of the demand's rows are bad, it is more likely that the settings are."""
    try:
        yield
    except MostRowsBad as error:
        if not (advice := _what_would_work(spark, data)):
            raise
        raise LisaError(str(error).rpartition("\n")[0] + advice) from None


def _what_would_work(spark: SparkSession, data: Data) -> str | None:
    try:
        proposal = None if data.deliveries else _tried(spark, data.demand)
    except LisaError:
        return None
    if not proposal or proposal.question:
        return None
    values = {name: guess.value for name, guess in proposal.guesses.items() if name in READING}
    series, more = values.get("series_columns"), ""
    if isinstance(series, list) and len(series) > SHOWN_SERIES:
        values["series_columns"], more = series[:SHOWN_SERIES], f" It has {len(series):,} series columns in all."
    lines = "".join(f"\n    {name}: {as_yaml(value)}" for name, value in values.items())
    return (
        f"\nThese settings would read it; `lisa init` writes them, and says which are doubtful.{more}\n  data:{lines}"
    )
