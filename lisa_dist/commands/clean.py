"""`clean`: deletes only what is ours, what nothing refers to, and what is too old to belong to a run that is going."""

import re
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import unquote

from pyarrow.fs import FileInfo

from lisa_dist.errors import LisaError
from lisa_dist.lake import ownership
from lisa_dist.lake.ownership import CARD
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.publications import Publications
from lisa_dist.lake.schemas import EVALUATION_TABLES, PANEL_TABLES, PUBLISHED_TABLES, WHAT_IF_TABLES
from lisa_dist.lake.stock import Stock
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import data_files, log_entry, models_in, open_table
from lisa_dist.pipeline.baselines import latest_sources
from lisa_dist.pipeline.run import Run

FEWEST_DAYS, SHOWN = 1, 20
Doomed = dict[Place, list[Place]]
"""The files to delete, by the file or folder under which they are reported."""


def clean(run: Run, keep_models: int, days: float, dry_run: bool) -> list[str]:
    if days < FEWEST_DAYS or keep_models < 1:
        raise LisaError(f"Keep at least {FEWEST_DAYS} day and one model: a run that is still going may need them.")
    workspace, cutoff = run.workspace, time.time() - days * 86_400
    doomed = _unused_models(workspace, keep_models, cutoff)
    doomed |= _old_folders(workspace / "checkpoints", ownership.CHECKPOINTS, cutoff)
    doomed |= _old_folders(workspace / "staging", ownership.STAGING, cutoff)
    doomed |= {file: [file] for file in _unused_data(workspace, cutoff)}
    doomed = {place: files for place, files in doomed.items() if not any(map(run.setting_that_reads, files))}
    for place, files in doomed.items() if not dry_run else []:
        for file in sorted(files, key=lambda file: file.name != CARD):  # first unlisted, so no one finds half a model
            file.delete()
        place.delete_empty_folders()
    run.console.heading(f"{'Would delete' if dry_run else 'Deleted'} {len(doomed):,} files and folders")
    for place in list(doomed)[:SHOWN]:
        run.console.line(str(place))
    return [str(place) for place in doomed]


def _own_files(folder: Place, ours: re.Pattern[str]) -> dict[Place, FileInfo]:
    found = folder.walk(follow_links=False)
    return {file: info for file, info in found.items() if ours.fullmatch(file.below(folder))}


def _old_folders(folder: Place, ours: re.Pattern[str], cutoff: float) -> Doomed:
    """Our files in each of its folders in which we have written nothing since the cutoff."""
    files, recent = defaultdict(list), set()
    for file, info in _own_files(folder, ours).items():
        files[child := folder / file.below(folder).partition("/")[0]].append(file)
        recent |= {child} if info.mtime.timestamp() >= cutoff else set()
    return {child: files[child] for child in sorted(set(files) - recent, key=str)}


def _unused_models(workspace: Place, keep: int, cutoff: float) -> Doomed:
    """Also the drafts that a crash left. A model that made a published row or a what-if is never among them."""
    folder = workspace / "models"
    kept = set(sorted(file.parent.name for file in _own_files(folder, ownership.MODELS) if file.name == CARD)[-keep:])
    for name in (*PUBLISHED_TABLES, *WHAT_IF_TABLES):
        table = open_table(workspace / name)
        if table and ownership.is_ours(table) and any(field.name == "model_id" for field in table.schema().fields):
            kept |= models_in(workspace / name, data_files(table))
    old = _old_folders(folder, ownership.MODELS, cutoff)
    return {model: files for model, files in old.items() if model.name not in kept}


def _unused_data(workspace: Place, cutoff: float) -> Iterator[Place]:
    published = Publications(workspace)
    for name in (*PUBLISHED_TABLES, *WHAT_IF_TABLES, *EVALUATION_TABLES):
        yield from _unused_files(workspace / name, cutoff, _published_files(published, name))
    for folder in [workspace, *[workspace / "evaluation"] * (not (workspace / "evaluation").is_link)]:
        tables = [name for name in PANEL_TABLES if (table := open_table(folder / name)) and ownership.is_ours(table)]
        # After a build that was cut short, the panel still reads the covariates' version before the last.
        panel, stock = Panel.if_built(folder), "stock" in tables and Stock.if_whole(folder)
        pinned = {
            file.path for file in [*(panel.covariate_files if panel else []), *(stock.line_files if stock else [])]
        }
        pinned |= _behind_vintages(published) if folder == workspace and "panel" in tables else set()
        for name in tables:
            yield from _unused_files(folder / name, cutoff, pinned)


def _behind_vintages(published: Publications) -> set[str]:
    """The next refresh is compared with the last vintage's panel, and a repeat of the last with the one before."""
    ours = published.table is not None and ownership.is_ours(published.table)
    origins, paths = list(published.vintages) if ours else [], set[str]()
    for _, version in {*latest_sources(published, origins), *latest_sources(published, origins[:-1])}:
        with suppress(LisaError):
            table = None if version is None else open_table(published.workspace / "panel", version)
            paths |= {file.path for file in data_files(table)} if table else set()
            # `explain` and `what-if` forecast from it again.
            paths |= (
                {file.path for file in Panel.open(published.workspace, version).covariate_files} if table else set()
            )
    return paths


def _published_files(published: Publications, name: str) -> set[str]:
    """A run that was cut short may have replaced them in the table's latest version."""
    tables = (published.table, open_table(published.workspace / name))
    if name not in PUBLISHED_TABLES[1:] or not all(table and ownership.is_ours(table) for table in tables):
        return set()
    return {file.path for origin in published.vintages for file in published.beside(name, origin).files}


def _unused_files(place: Place, cutoff: float, pinned: set[str]) -> Iterator[Place]:
    """Data files that no version since the cutoff holds, whether they were replaced or never committed."""
    if (table := open_table(place)) is None or not ownership.is_ours(table):
        return
    needed = set(pinned)
    # By the log's own entries: delta-rs's history misnumbers them when a run commits while it reads.
    for version in range(table.version(), -1, -1):  # down to the one that was current at the cutoff
        table.load_as_version(version)
        needed |= {file.path for file in data_files(table)}
        entry = log_entry(place, version).info()
        if (entry.is_file and entry.mtime.timestamp() < cutoff) or not log_entry(place, version - 1).exists():
            break
    names = {unquote(path).rpartition("/")[2] for path in needed}  # by name, however an engine spells the folder
    for file, info in _own_files(place, ownership.TABLE).items():
        if file.name not in names and info.mtime.timestamp() < cutoff:
            yield file
