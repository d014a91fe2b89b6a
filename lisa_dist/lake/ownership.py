"""What in a workspace can be shown to be ours. A workspace may be the user's own folder, with files of theirs in it."""

import re
from collections.abc import Iterable

from deltalake import DeltaTable

from lisa_dist.errors import LisaError
from lisa_dist.lake.storage import DRAFT, ID, Place
from lisa_dist.lake.tables import FORMAT_PROPERTY, open_table

CARD, WEIGHTS = "model.json", "weights.safetensors"

# Paths below the folder that each is named after. All hold an id that only we, or our Spark, would have made up.
MODELS = re.compile(rf"{ID}-[a-z_]+/({re.escape(CARD)}|{re.escape(WEIGHTS)}|{DRAFT})")
CHECKPOINTS = re.compile(rf"[0-9a-f]{{16}}-\d+(-gpu)?/{ID}/.+")
STAGING = re.compile(rf"({ID}|{ID}-rows|trial-{ID})/.+")
RUNS = re.compile(rf"{ID}\.json")
TABLE = re.compile(
    rf"{ID}/[0-9a-f]{{32}}\.parquet|([^_/][^/]*/)*part-\d{{5}}-[0-9a-f-]{{36}}[.-]c\d{{3}}(\.\w+)?\.parquet"
)


def is_ours(table: DeltaTable) -> bool:
    return FORMAT_PROPERTY in table.metadata().configuration


def require_own_tables(places: Iterable[Place]) -> None:
    """Call it before anything is written into them."""
    for place in places:
        if (table := open_table(place)) is not None:
            found = None if is_ours(table) else "is a Delta table that lisa-dist did not make"
        elif place.info().is_file:
            found = "is a file"
        else:  # our workers write their files before the first commit makes the table
            names = (child.name for child in place.children())
            theirs = next((name for name in names if name[0] not in "._" and not re.fullmatch(ID, name)), None)
            found = theirs and f"holds {theirs!r}, which lisa-dist did not write"
        if found:
            raise LisaError(
                f"{place} {found}, and the table {place.name!r} would take its place. "
                "Move it, or name a folder of its own as the workspace."
            )
