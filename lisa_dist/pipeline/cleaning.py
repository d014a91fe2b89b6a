"""`clean`: deletes only what nothing refers to, and what is too old to belong to a run that is still going."""

import time
from collections.abc import Iterator
from urllib.parse import unquote

from lisa_dist.errors import LisaError
from lisa_dist.lake.models import CARD, ModelStore
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.stock import Stock
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import data_files, log_entry, models_in, open_table
from lisa_dist.pipeline.run import Run

PUBLISHED = ["forecasts", "lead_times", "rollups", "paths", "orders"]
TABLES = [*PUBLISHED, "backtests", "metrics", "ablation", "replays"]
PANEL_TABLES = ["panel", "covariates", "rejects", "incumbent", "stock", "order_lines"]
FEWEST_DAYS, SHOWN = 1, 20


def clean(run: Run, keep_models: int, days: float, dry_run: bool) -> list[str]:
    if days < FEWEST_DAYS or keep_models < 1:
        raise LisaError(f"Keep at least {FEWEST_DAYS} day and one model: a run that is still going may need them.")
    workspace, cutoff = run.workspace, time.time() - days * 86_400
    doomed = list(_unused_models(workspace, keep_models, cutoff))
    doomed += [p for name in ("checkpoints", "staging") for p in (workspace / name).children() if _is_old(p, cutoff)]
    doomed += [file for name in TABLES for file in _unused_files(workspace / name, cutoff, set())]
    for folder in (workspace, workspace / "evaluation"):
        # After a build that was cut short, the panel still reads the covariates' version before the last.
        panel = open_table(folder / "panel")
        pinned = Panel.open(folder).covariate_files if panel and data_files(panel) else []
        pinned = [*pinned, *(stock.line_files if (stock := Stock.open(folder)) else [])]
        doomed += [f for name in PANEL_TABLES for f in _unused_files(folder / name, cutoff, {f.path for f in pinned})]
    for place in doomed if not dry_run else []:
        if place.parent.name == "models":  # first unlisted, so that no one finds half a model
            (place / CARD).delete()
        place.delete()
    run.console.heading(f"{'Would delete' if dry_run else 'Deleted'} {len(doomed):,} files and folders")
    for place in doomed[:SHOWN]:
        run.console.line(str(place))
    return [str(place) for place in doomed]


def _is_old(folder: Place, cutoff: float) -> bool:
    files = folder.walk().values() if not folder.info().is_file else [folder.info()]
    return bool(files) and all(info.mtime.timestamp() < cutoff for info in files)


def _unused_models(workspace: Place, keep: int, cutoff: float) -> Iterator[Place]:
    """Also the drafts that a crash left. A model that made a published row is never among them."""
    store = ModelStore(workspace)
    kept = set(store.ids()[-keep:])
    for name in PUBLISHED:
        if table := open_table(workspace / name):
            kept |= models_in(workspace / name, data_files(table))
    return (folder for folder in store.folder.children() if folder.name not in kept and _is_old(folder, cutoff))


def _unused_files(place: Place, cutoff: float, pinned: set[str]) -> Iterator[Place]:
    """Data files that no version since the cutoff holds, whether they were replaced or never committed."""
    if (table := open_table(place)) is None:
        return
    needed = set(pinned)
    # By the log's own entries: delta-rs's history misnumbers them when a run commits while it reads.
    for version in range(table.version(), -1, -1):  # down to the one that was current at the cutoff
        table.load_as_version(version)
        needed |= {file.path for file in data_files(table)}
        if _is_old(log_entry(place, version), cutoff) or not log_entry(place, version - 1).exists():
            break
    names = {unquote(path).rpartition("/")[2] for path in needed}  # by name, however an engine spells the folder
    for file, info in place.walk().items():
        is_data = file.name.endswith(".parquet") and "/_" not in file.uri.removeprefix(place.uri)
        if is_data and file.name not in names and info.mtime.timestamp() < cutoff:
            yield file
