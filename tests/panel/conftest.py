import pytest

from lisa_dist.config import load_config
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.panel import Panel
from lisa_dist.lake.storage import Place
from lisa_dist.panel.build import draft_panel
from tests.panel.orders import ORDERS


@pytest.fixture
def build(spark, tmp_path):
    def build(orders=ORDERS, files=None, as_of=None, **data):
        for name, text in {"orders.csv": orders, **(files or {})}.items():
            (tmp_path / name).write_text(text)
        base = {
            "demand": {"path": "orders.csv"},
            "time": "date",
            "target": "quantity",
            "keys": ["article", "customer group"],
        }
        (tmp_path / "c.yaml").write_text("workspace: out\nforecast: {horizon: 2}")
        with draft_panel(spark, load_config(tmp_path / "c.yaml", {"data": base | data}), as_of) as draft:
            draft.write(Place(str(tmp_path / "out")), DeltaRs(), {})
        return Panel.open(Place(str(tmp_path / "out")))

    return build
