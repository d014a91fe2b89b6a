"""A workspace may be the user's own folder, and no command takes the place of what they keep there."""

import pyarrow as pa
import pytest
import yaml
from deltalake import DeltaTable, write_deltalake

import lisa_dist
from lisa_dist import LisaError
from lisa_dist.commands.demo import write_demo
from lisa_dist.commands.pretrain import make_weights
from lisa_dist.commands.tune import place_for_settings
from lisa_dist.console import Console
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime import class_archive
from tests.pipeline.test_cleaning import age, write
from tests.pipeline.test_notebook import publish
from tests.support import settings


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("run", "forecasts"),
        ("build_panel", "panel"),
        ("build_panel", "covariates"),
        ("backtest", "metrics"),
        ("ablate", "ablation"),
    ],
)
def test_a_delta_table_of_the_users_is_not_written_into(tmp_path, command, name):
    write_deltalake(tmp_path / name, pa.table({"mine": [1]}))
    with pytest.raises(LisaError, match=f"{name} is a Delta table that lisa-dist did not make"):
        getattr(lisa_dist, command)(settings(workspace=str(tmp_path)))
    assert DeltaTable(tmp_path / name).version() == 0


@pytest.mark.parametrize(("name", "message"), [("forecasts/2023.csv", "holds '2023.csv'"), ("forecasts", "is a file")])
def test_no_table_is_made_among_the_users_files(tmp_path, name, message):
    write(tmp_path, name)
    with pytest.raises(LisaError, match=message):
        lisa_dist.run(settings(workspace=str(tmp_path)))


def test_an_export_replaces_only_the_file_that_was_named_and_earlier_exports(tmp_path):
    for name in ("orders", "forecasts"):
        publish(tmp_path, "2024-01-01", ["garden"], name=name)
    source, theirs = write(tmp_path, "sales.csv", "plan-orders.csv")
    config = settings(workspace=str(tmp_path), data__demand={"path": str(source)})
    with pytest.raises(LisaError, match=r"which data\.demand reads"):
        lisa_dist.export(config, output=source)
    with pytest.raises(LisaError, match=r"plan-orders\.csv, which is no export"):
        lisa_dist.export(config, output=tmp_path / "plan.csv")
    assert source.read_text() == theirs.read_text() == "content"

    theirs.unlink()
    for name in ("plan.csv", "plan.xlsx"):
        for decimal in ",.":
            lisa_dist.export(config, output=tmp_path / name, decimal=decimal)
    assert theirs.read_text().startswith("business_unit,origin,")


def test_a_search_replaces_an_earlier_searchs_settings_but_not_the_users(tmp_path):
    run, file = Run(settings(workspace=str(tmp_path))), tmp_path / "tuned.yaml"
    file.write_text(yaml.safe_dump({"workspace": str(tmp_path), "seed": 1}, sort_keys=False))
    assert place_for_settings(run).uri == str(file)
    file.write_text(f"# with my changes\n{file.read_text()}")
    assert place_for_settings(run).name == f"tuned-{run.id}.yaml"


def test_pretraining_replaces_no_other_file_than_a_prior(tmp_path):
    (theirs,) = write(tmp_path, "model.safetensors")
    with pytest.raises(LisaError, match=r"model\.safetensors"):
        make_weights(theirs, Console(), steps=1, workers=1, seed=0, checkpoints=None)


def test_the_demo_writes_through_no_link(tmp_path):
    (theirs,), file = write(tmp_path, "theirs.csv"), write_demo(tmp_path / "demo").with_name("articles.csv")
    file.unlink()
    file.symlink_to(theirs)
    write_demo(tmp_path / "demo")
    assert theirs.read_text() == "content" and not file.is_symlink()


def test_of_the_cache_only_our_archives_expire(tmp_path):
    ours, theirs = write(tmp_path, "0123456789abcdef-reads.jsa", "notes.txt")
    age(ours, theirs, days=90)
    class_archive._tidy(tmp_path)
    assert theirs.exists() and not ours.exists()


def test_status_passes_over_the_users_files_among_the_runs(tmp_path):
    write(tmp_path, "runs/experiment.json")
    assert lisa_dist.status(settings(workspace=str(tmp_path)))["runs"].empty
