from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from lisa_dist.lake.panel import Part
from lisa_dist.lake.storage import Place
from lisa_dist.scoring import staging
from tests.support import shard_of

SERIES = 900
VALUES = np.random.default_rng(0).gamma(1, 50, (SERIES, 3, 4)).astype(np.float32)


def staged(folder, groups):
    shard = shard_of(np.ones((SERIES, 2)))
    shard.labels["line"] = (np.arange(SERIES) % groups).astype(str).astype(object)
    plan = SimpleNamespace(staging=Place(str(folder / "run")), run="run", vintages=[None], rollups=[("line",)])
    sums = staging.Combiner(plan, shard)
    for rows in np.array_split(np.arange(SERIES), 9):
        sums.add(0, ("line",), rows, VALUES[rows])
    return plan, sums.close(), pd.DataFrame(VALUES.reshape(SERIES, -1)).groupby(shard.labels["line"]).sum()


@pytest.mark.parametrize(("groups", "held", "rows"), [(3, 10**6, 3), (300, 10**6, 300), (300, 1_500, 900)])
def test_each_group_is_staged_once_while_memory_allows_and_its_sum_is_whole(tmp_path, monkeypatch, groups, held, rows):
    monkeypatch.setattr(staging, "MOST_HELD", held)
    plan, files, expected = staged(tmp_path, groups)
    assert sum(file.rows for file in files) == rows
    slices = [own for index in range(4) for own in staging.slice_of_groups(plan, files, index, 4)]
    lines = [dict(labels)["line"] for own in slices for labels in own.maps.to_pylist()]
    assert sorted(lines) == [*expected.index]
    np.testing.assert_allclose(np.concatenate([own.values for own in slices]), expected.loc[lines], rtol=1e-5)


def test_a_reducer_needs_only_its_own_row_groups(tmp_path):
    _, (file,), _ = staged(tmp_path, SERIES)
    stored, (low, high) = pq.read_metadata(tmp_path / file.path), Part(0, 8).bounds
    keys = [stored.row_group(index).column(2).statistics for index in range(stored.num_row_groups)]
    assert len(keys) == 8 and sum(own.min <= high and own.max >= low for own in keys) <= 2
