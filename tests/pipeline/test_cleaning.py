import os
import time
from pathlib import Path
from uuid import uuid4

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import lisa_dist
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.storage import Place, new_id
from lisa_dist.lake.tables import FileWriter, Table

DATA = {"demand": {"path": "orders.csv"}, "time": "date", "target": "quantity", "keys": ["article"]}
SPARKS = f"a7/part-00000-{uuid4()}.c000.snappy.parquet"


def clean(workspace, demand="orders.csv", **options):
    return sorted(
        lisa_dist.clean({"workspace": str(workspace), "data": DATA | {"demand": {"path": demand}}}, **options)
    )


def commit(folder, value):
    table = Table(Place(str(folder)), pa.schema({"value": pa.int64()}))
    writer = FileWriter(table, new_id())
    writer.write({"value": [value]})
    DeltaRs().replace(table, writer.close(), {}, {})


def write(folder, *names):
    for file in (files := [folder / name for name in names]):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("content")
    return files


def age(*files, days=30):
    for file in files:
        os.utime(file, (time.time() - days * 86_400,) * 2)


def leftovers(workspace):
    """What crashed runs leave, and a model that a newer one has superseded."""
    old, new = "20240101-000000-0000aaaa-auto", "20240201-000000-0000aaaa-auto"
    commit(workspace / "metrics", 0)
    write(workspace, f"models/{new}/model.json")
    return write(
        workspace,
        f"models/{old}/model.json",
        f"models/{old}/weights.safetensors",
        f"models/{new_id()}-deepar/.{uuid4().hex}.tmp",
        f"checkpoints/0123456789abcdef-2/{new_id()}/0123456789abcdef.safetensors",
        f"staging/{new_id()}-rows/{new_id()}/{uuid4().hex}.parquet",
        f"staging/trial-{new_id()}/files/probe",
        f"metrics/{new_id()}/{uuid4().hex}.parquet",
        f"metrics/{SPARKS}",
    )


@pytest.mark.parametrize(("days", "gone"), [(7, 2), (15, 1), (25, 0), (60, 0)])
def test_the_version_that_was_current_at_the_cutoff_stays_readable(tmp_path, days, gone):
    table, files = tmp_path / "metrics", []
    for version, old in enumerate([30, 20, 10, 1], 1):
        commit(table, version)
        files += DeltaTable(table).file_uris()
        age(files[-1], table / "_delta_log" / f"{version:020}.json", days=old)

    assert clean(tmp_path, days=days) == sorted(files[:gone])
    assert [Path(file).exists() for file in files] == [version >= gone for version in range(4)]


def test_in_the_users_own_folder_only_our_leftovers_go(tmp_path):
    ours = leftovers(tmp_path)
    names = ["models/orders.sql", "models/mine/model.json", "models/0-first/model.json", "checkpoints/epoch3.pt"]
    names += ["checkpoints/run/1/a.safetensors", "staging/orders.csv", "staging/2024/a.csv", "metrics/mine.parquet"]
    theirs = [*write(tmp_path, *names, f"paths/{SPARKS}"), *write(ours[0].parent, "notes.txt")]
    for name in ("orders", "stock", "panel"):
        for version in range(2):
            write_deltalake(tmp_path / name, pa.table({"version": [version]}), mode="overwrite")
        theirs += [file for file in (tmp_path / name).rglob("*") if file.is_file()]
    age(*tmp_path.rglob("*"))

    listed = clean(tmp_path, keep_models=1, dry_run=True)
    assert all(file.exists() for file in ours) and clean(tmp_path, keep_models=1) == listed
    assert [file for file in ours if file.exists()] == [file for file in theirs if not file.exists()] == []
    assert sorted(child.name for child in (tmp_path / "staging").iterdir()) == ["2024", "orders.csv"]


def test_a_source_stays_even_under_a_name_of_ours(tmp_path):
    *_, source, other = leftovers(tmp_path)
    age(*tmp_path.rglob("*"))
    clean(tmp_path, demand=str(source.parent))
    assert source.exists() and not other.exists()


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_no_link_is_followed(tmp_path, depth):
    """Behind the links lies another workspace, all of whose files have our names."""
    ours, elsewhere = leftovers(tmp_path / "elsewhere"), tmp_path / "elsewhere"
    commit(elsewhere / "evaluation" / "rejects", 0)
    ours += write(elsewhere, f"evaluation/rejects/{SPARKS}")
    if depth > 1:
        commit(tmp_path / "out" / "metrics", 0)
    links = {Path(*file.relative_to(elsewhere).parts[:depth]) for file in ours}
    for link in links:
        (tmp_path / "out" / link).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "out" / link).symlink_to(elsewhere / link)
    age(*tmp_path.rglob("*"))

    assert clean(tmp_path / "out", keep_models=1) == []
    assert all(file.exists() for file in ours) and all((tmp_path / "out" / link).is_symlink() for link in links)


def test_a_workspace_that_is_itself_a_link_is_cleaned(tmp_path):
    ours = leftovers(tmp_path / "disk")
    (tmp_path / "out").symlink_to(tmp_path / "disk")
    age(*tmp_path.rglob("*"))
    clean(tmp_path / "out", keep_models=1)
    assert not any(file.exists() for file in ours)


def test_deleting_a_link_leaves_what_it_points_to(tmp_path):
    (kept,) = write(tmp_path, "theirs/file")
    (tmp_path / "ours").mkdir()
    for link in ("link", "ours/link"):
        (tmp_path / link).symlink_to(kept.parent)
    for name in ("link", "ours"):
        Place(str(tmp_path / name)).delete()
    assert kept.exists() and list(tmp_path.iterdir()) == [kept.parent]
