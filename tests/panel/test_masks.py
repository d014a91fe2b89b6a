import numpy as np
import pytest

from lisa_dist import LisaError
from lisa_dist.data.demand import demand_of
from tests.panel.orders import NAN, by_item

HEADER = "article,customer group,date,quantity"


def rows(item, values, more=""):
    return "".join(f"{item},2024-{m:02}-01,{value}{more}\n" for m, value in enumerate(values, 1) if value is not None)


def test_stock_outs_and_exclusions_are_unknown_and_leave_the_totals_level(build):
    orders = f"{HEADER},region\n" + rows("drill,shops", [10, 20, 3, None, 9, 30], ",IT")
    orders += rows("saw,shops", [4, 4, 4, 4, 4, 4], ",DE") + rows("hose,online", [1, 8, 8, 8, 8, 0], ",IT")
    stock = """article,date,available
drill,2024-03-01,false
drill,2024-04-01,0.25
drill,2024-05-01,1
drill,2024-05-15,0.5
saw,2024-02-01,true
saw,2024-07-01,false
hose,2024-01-01,false
"""
    exclude = [
        {"from": "2024-06-30", "to": "2024-09-01", "where": {"region": ["IT", "ES"], "customer group": "online"}},
        {"from": "2024-01-01", "to": "2024-02-01", "where": {"region": "FR"}},
    ]
    joins = [{"path": "stock.csv", "keys": ["article", "date"]}]
    panel = build(orders, {"stock.csv": stock}, joins=joins, in_stock="available", exclude=exclude)
    shard, found = panel.read(), panel.manifest.findings

    expected = {"drill/shops": [10, 20, NAN, NAN, 12, 30], "saw/shops": [4] * 6, "hose/online": [NAN, 8, 8, 8, 8, NAN]}
    np.testing.assert_equal(by_item(shard, shard.target), expected)
    scored = by_item(shard, shard.actual(shard.first, shard.origin))
    np.testing.assert_equal(scored, expected | {"drill/shops": [10, 20, NAN, NAN, NAN, 30]})
    sold = {"drill/shops": [10, 20, 3, 0, 9, 30], "saw/shops": [4] * 6, "hose/online": [1, 8, 8, 8, 8, 0]}
    assert by_item(shard, panel.sales(shard)) == sold
    assert by_item(shard, shard.start)["hose/online"] == 1 and not shard.tracks
    assert panel.manifest.units["all"].recent_demand == [14, 32, 15 + 12, 15 + 12, 24, 34 + 8]
    assert (
        found.applied[0].startswith("in_stock: 2 series were out of stock in 4 periods") and "1 of" in found.applied[0]
    )
    assert found.applied[1] == "exclude: 1 periods from 2024-06-01 to 2024-06-01 are unknown in 1 series"
    assert found.notes == ["data.exclude.1 masks nothing. No series matches its `where`."]


def test_a_list_of_the_days_out_of_stock_counts_the_other_days_as_in_stock(build):
    days = [*(f"02-{day:02}" for day in range(1, 30)), "04-11", "04-12", "04-13"]
    files = {"out.csv": "article,date,there\n" + "".join(f"drill,2024-{day},false\n" for day in days)}
    joins = [{"path": "out.csv", "keys": ["article", "date"]}]
    shard = build(f"{HEADER}\n" + rows("drill,shops", [30, 2, 30, 27]), files, joins=joins, in_stock="there").read()
    np.testing.assert_equal(shard.target, [[30, NAN, 30, 30]])


def test_a_stock_level_is_not_taken_for_a_share(build):
    with pytest.raises(LisaError, match="outside 0 to 1 in 2 rows, such as 85"):
        build(f"{HEADER},stock\n" + rows("drill,shops", [1, 2], ",85"), in_stock="stock")


def test_siblings_share_their_prices_and_a_covariate_of_the_sales_rows_gives_no_sale_away(build):
    orders = f"{HEADER},price,offer\n" + rows("cola,shops", [5] * 6, ",2,")
    orders += "cola,shops,2024-07-01,9,1,1\ncola,shops,2024-09-01,5,2,\n"
    orders += "tonic,shops,2024-01-01,1,4,0\ntonic,shops,2024-05-01,1,4,1\ntonic,shops,2024-08-01,1,16,1\n"
    covariates = {"prices": {"column": "price"}, "known_real": ["offer"], "fill": {"offer": 0, "price": "unknown"}}
    panel = build(orders, covariates=covariates)
    shard = panel.read()
    siblings = shard.siblings["price"]
    np.testing.assert_allclose(np.exp(siblings.values[0, 5:9]), [1, 0.5**0.5, 2**0.5, 2], rtol=1e-6)
    np.testing.assert_equal(shard.siblings["offer"].values[0, 3:8], [0, 0.5, 0.5, 1, 1])

    seen = demand_of(shard.until(shard.first + 5)).shard
    price, offer = (by_item(seen, track.values[track.owner, :9]) for track in map(seen.tracks.get, ("price", "offer")))
    assert price == {"cola/shops": [2] * 6 + [1, 1, 2], "tonic/shops": [4] * 9}
    assert offer["tonic/shops"] == [0] * 9 and offer["cola/shops"][5:7] == [0, 1]
    assert not np.any(by_item(seen, seen.siblings["price"].values)["tonic/shops"])
    assert "would give away when something sold" in panel.manifest.findings.notes[0]
