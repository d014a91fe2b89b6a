"""The workspace as the driver sees it: files, commits, and the tables that are there already."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa

from lisa_dist.errors import LisaError
from lisa_dist.lake.commits import Committer, DeltaRs
from lisa_dist.lake.ownership import require_own_tables
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.lake.tables import DataFile, FileWriter, Table, data_files, open_table, read_file
from lisa_dist.pipeline import failures
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime.spark import complaint
from lisa_dist.scoring.outputs import outputs_of, published_tables

SCHEMA = pa.schema({"id": pa.int64()})
# delta-rs looks before it writes, so only rivals that look at the same moment reach the store's own guard.
RIVALS, ROUNDS = {"delta-rs": 6, "delta-spark": 2}, {"delta-rs": 3, "delta-spark": 1}


@contextmanager
def scratch_folder(workspace: Place) -> Iterator[Place]:
    """A folder to try things in. It goes afterwards, and so do those above it that were made for it."""
    folder, made = workspace / "staging" / f"trial-{new_id()}", []
    with suppress(OSError, LisaError):  # the first check says why
        above = folder.parent
        while not above.is_root and not above.exists():
            made.append(above)
            above = above.parent
    try:
        yield folder
    finally:
        with suppress(OSError, LisaError):
            folder.delete()
            for place in made:
                if not place.children():
                    place.delete()


def files(run: Run, scratch: Place) -> str:
    file = scratch / "files" / "probe"
    try:
        for content in (b"first", b"second"):
            file.write(content)
        whole = file.read() == b"second" and file.parent.children() == [file]
        file.delete()
    except OSError as error:
        raise failures.unwritable(run.workspace, error) from None
    if not whole:
        raise LisaError(f"{run.workspace} does not show what was just written. Turn off that mount's cache.")
    return f"pyarrow writes, lists, reads and deletes in {run.workspace}"


def tables(run: Run) -> str:
    found = []
    for table in published_tables(run.config, outputs_of(run.config)):
        require_own_tables([table.place])
        if existing := open_table(table.place):
            table.schema_after(existing, {"origin": []})
            found.append(table.place.name)
    return f"these settings fit {', '.join(found)}" if found else "nothing is published yet"


def _table(committer: Committer, scratch: Place) -> Table:
    return Table(scratch / committer.name, SCHEMA, inbox=None if isinstance(committer, DeltaRs) else scratch / "inbox")


def _file(table: Table, value: int) -> list[DataFile]:
    writer = FileWriter(table, new_id())
    writer.write({"id": [value]})
    return writer.close()


def values_in(place: Place) -> list[int]:
    """As delta-rs lists the table and pyarrow reads it."""
    table = open_table(place)
    return sorted(n for file in (data_files(table) if table else []) for n in read_file(place, file)["id"].to_pylist())


def commit(run: Run, committer: Committer, scratch: Place) -> str:
    table = _table(committer, scratch)
    try:
        committer.replace(table, _file(table, 1), {}, {})
        values = values_in(table.place)
    except LisaError:
        raise
    except Exception as error:  # each engine and each store has its own classes
        if not isinstance(committer, DeltaRs):
            cure = "Spark's driver and executors need the same path and the same access."
        elif scratch.is_local:
            cure = "It needs hard links. On a mount without them, set runtime.committer: delta-spark."
        else:
            cure = "It needs conditional writes, and the credentials in the environment."
        raise LisaError(f"{committer.name} cannot commit in {run.workspace}: {complaint(error)} {cure}") from None
    if values != [1]:
        raise LisaError(f"What {committer.name} commits does not read back. Use a workspace that all nodes share.")
    return f"{committer.name} commits, and delta-rs and pyarrow read it back"


def conflict(run: Run, committer: Committer, scratch: Place) -> str:
    """Call it after `commit`."""
    table, rivals = _table(committer, scratch), RIVALS[committer.name]
    for _ in range(ROUNDS[committer.name]):
        won = committer.race(table, [_file(table, value) for value in range(rivals)])
        if won != 1 or len(values_in(table.place)) != 1:
            raise LisaError(
                f"Of {rivals} conflicting commits by {committer.name}, {won} were accepted, so runs that overlap could "
                "lose or double rows. Use a store with conditional writes (If-None-Match), or a mount with hard links."
            )
    return f"of {rivals} conflicting commits by {committer.name}, all but one are refused"
