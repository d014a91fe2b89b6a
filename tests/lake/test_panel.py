from pathlib import Path

import numpy as np

from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from tests.support import fit, predict

RELEASED = Path(__file__).with_name("panel_format_1")


def test_a_panel_stored_in_format_1_opens_whole_and_can_be_forecast():
    """Released code wrote this panel. It stands for users' workspaces, so never write it anew."""
    panel = Panel.open(Place(str(RELEASED)))
    shard = panel.read()
    order = np.argsort(shard.labels["store"])
    assert panel.manifest.format_version == 1
    np.testing.assert_equal(shard.target[order], [[5, 0, 2], [0, np.nan, 7]])
    np.testing.assert_equal(shard.tracks["discount"].values, [[0, 0.25, 0, 0, 0.5]])
    np.testing.assert_equal(shard.totals["article"].values, [[5, np.nan, 9]])
    assert predict(fit(shard, model__kind="naive"), shard).mean[order].tolist() == [[2] * 4, [7] * 4]
