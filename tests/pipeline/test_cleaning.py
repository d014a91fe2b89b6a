import os
import time
from pathlib import Path

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import lisa_dist

DATA = {"demand": {"path": "orders.csv"}, "time": "date", "target": "quantity", "keys": ["article"]}


@pytest.mark.parametrize(("days", "gone"), [(7, 2), (15, 1), (25, 0), (60, 0)])
def test_the_version_that_was_current_at_the_cutoff_stays_readable(tmp_path, days, gone):
    table, files = tmp_path / "metrics", []
    for version, age in enumerate([30, 20, 10, 1]):
        write_deltalake(table, pa.table({"version": [version]}), mode="overwrite")
        files += DeltaTable(table).file_uris()
        for file in (files[-1], table / "_delta_log" / f"{version:020}.json"):
            os.utime(file, (time.time() - age * 86_400,) * 2)

    assert sorted(lisa_dist.clean({"workspace": str(tmp_path), "data": DATA}, days=days)) == sorted(files[:gone])
    assert [Path(file).exists() for file in files] == [version >= gone for version in range(4)]
