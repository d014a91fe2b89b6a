from datetime import date

import numpy as np
import pytest

from lisa_dist.config import load_config
from lisa_dist.data.shard import NEVER
from lisa_dist.errors import LisaError
from lisa_dist.lake.storage import Place
from lisa_dist.panel.build import draft_panel
from lisa_dist.pipeline.booking import check_book, take_book
from lisa_dist.pipeline.run import Run
from tests.panel.orders import ORDERS

BOOK = """article,customer group,date,quantity,order_date,cancel_date
drill,shops,2024-06-10,900,2024-04-02,
drill,shops,2024-06-20,100,2024-04-30,
drill,shops,2024-07-01,7,2024-03-01,2024-05-05
drill,shops,2024-07-01,-3,2024-03-01,
hose ,online,2024-05-20,2,,
hose,online,2024-07-01,5,2024-06-02,
rake,shops,2024-06-01,11,2024-05-01,
"""
APRIL = (2024 - 1970) * 12 + 3


def test_a_book_is_read_once_audited_and_shown_as_it_stood(build, tmp_path):
    plans = "date,deal,fair\n2024-02-01,0,1\n2024-07-01,1,0\n"
    data = {
        "open_orders": {"path": "book.csv"},
        "joins": [{"path": "plans.csv", "keys": ["date"]}],
        "covariates": {"known_real": ["deal", "fair"], "fill": {"deal": 0, "fair": 0}},
    }
    orders = ORDERS + "saw,online,2024-06-01,3,garden\nsaw,online,2024-07-01,,garden\n"
    panel = build(orders, {"book.csv": BOOK, "plans.csv": plans}, date(2024, 5, 31), **data)
    later, never_varied = panel.manifest.findings.notes[-2:]
    assert "has 1 rows with a quantity that are dated after the origin" in later and "data.open_orders" in later
    assert "'deal' never varied" in never_varied and "`adjustments`" in never_varied

    changes = {"data": panel.manifest.data.model_dump(exclude_unset=True), "runtime.committer": "delta-rs"}
    config, shard = load_config(tmp_path / "c.yaml", changes), panel.read()

    def taken(**options):
        with Run(config) as run:
            book = take_book(run, panel, shard.origin, **options)
        return book, " ".join(run.facts["warnings"])

    def open_lines(book, origin):
        lines = book.lines(shard.ids, origin).standing
        found = shard.labels["article"][lines.row], lines.due - APRIL, lines.ordered, lines.quantity, lines.squares
        return sorted(zip(*map(np.ndarray.tolist, found), strict=True))

    book, warnings = taken()
    large = ("drill", 2, APRIL, 1000, 900**2 + 100**2)
    assert open_lines(book, shard.origin) == [large, ("hose", 1, NEVER, 2, 4), ("hose", 3, APRIL + 2, 5, 25)]
    for part in ("1 lines with a negative", "(11 units) for items that are not", "'rake'", "(2 units) overdue"):
        assert part in warnings
    again, _ = taken(backtest=True)
    assert again.files == book.files
    assert open_lines(again, APRIL) == [large, ("drill", 3, APRIL - 1, 7, 49)]

    (tmp_path / "book.csv").write_text("article,customer group,2024-06,2024-07\ndrill,shops,,1\n")
    assert taken(backtest=True, folder=Place(str(tmp_path / "what-if")))[0] is None
    assert open_lines(book.open(panel.folder, panel), APRIL) == open_lines(again, APRIL)
    (tmp_path / "book.csv").write_text(BOOK.replace("order_date", "Order Date"))
    with pytest.raises(LisaError, match="Rename it to 'order_date'"):
        taken()


def test_check_audits_the_book_and_writes_nothing(spark, tmp_path, capsys):
    for name, text in {"orders.csv": ORDERS, "book.csv": BOOK, "c.yaml": "workspace: out"}.items():
        (tmp_path / name).write_text(text)
    data = {"demand": {"path": "orders.csv"}, "open_orders": {"path": "book.csv"}, "time": "date", "target": "quantity"}
    config = load_config(tmp_path / "c.yaml", {"data": data | {"keys": ["article", "customer group"]}})
    with Run(config) as run, draft_panel(spark, config) as draft:
        check_book(run, draft)
    said = " ".join("".join(capsys.readouterr()).split())
    assert "open within the horizon: 4 lines (1,007 units)" in said and "(11 units) for items that are not" in said
    assert not (tmp_path / "out").exists()
