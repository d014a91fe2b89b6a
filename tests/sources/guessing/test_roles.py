"""Guesses for tables whose roles are known, since they are made here."""

import numpy as np
import pandas as pd
import pytest

from lisa_dist.sources.guessing.roles import of_long
from lisa_dist.sources.guessing.sample import Sample, Sampled
from lisa_dist.sources.guessing.time import guess_time


def guessed(frame, further=False):
    """The values, and the names of the doubtful."""
    coded = {title: pd.factorize(values.astype(str)) for title, values in frame.items()}
    sample = Sample([Sampled(title, codes, list(texts)) for title, (codes, texts) in coded.items()], 1)
    guesses = of_long(sample, guess_time(sample.columns, None))[further]
    return {name: own.value for name, own in guesses.items()}, {name for name, own in guesses.items() if own.doubtful}


def grid(freq="MS", periods=30, **keys):
    times = pd.date_range("2022-01-03", periods=periods, freq=freq)
    return pd.MultiIndex.from_product([*keys.values(), times], names=[*keys, "when"]).to_frame(index=False)


def noise(frame, seed=0):
    return np.random.default_rng(seed).poisson(6, len(frame))


@pytest.mark.parametrize(
    ("step", "freq"),
    [("QS", "quarter"), ("ME", "month"), ("W-THU", "week"), ("B", "business_day"), ("D", "day"), ("h", "hour")],
)
def test_a_panel_is_understood_without_telling_titles(step, freq):
    frame = grid(step, 60, c1=["north", "south"], c2=["x", "y", "z"])
    frame = frame.assign(c3=frame["c2"].map({"x": "big", "y": "big", "z": "small"}), c4=noise(frame))
    assert guessed(frame) == ({"time": "when", "keys": ["c2", "c1"], "target": "c4", "freq": freq}, set())


def test_numbers_that_are_no_demand_are_passed_over():
    frame = grid(store_nbr=[1, 2, 3], sku=[40001, 40002])
    frame = frame.assign(
        row=range(len(frame)), sales_price=noise(frame) + 0.5, Menge=noise(frame, 1), Umsatz=noise(frame)
    )
    assert guessed(frame) == ({"time": "when", "keys": ["sku", "store_nbr"], "target": "Menge", "freq": "month"}, set())


@pytest.mark.parametrize(("title", "part", "freq"), [("Mês", "%b", "month"), ("KW", "%V", "week")])
def test_a_time_in_parts(title, part, freq):
    frame = grid("W-MON" if freq == "week" else "MS", 70, Make=["Audi", "Fiat"])
    times = frame.pop("when").dt
    frame = frame.assign(Year=times.strftime("%G" if freq == "week" else "%Y"), **{title: times.strftime(part)})
    values, doubtful = guessed(frame.assign(Units=noise(frame)))
    assert (values, doubtful) == ({"time": ["Year", title], "keys": ["Make"], "target": "Units", "freq": freq}, set())


def test_one_series_by_date_and_hour():
    times = grid("h", 200)["when"].dt
    frame = pd.DataFrame({"Date": times.strftime("%Y-%m-%d"), "Hour": times.hour})
    values, _ = guessed(frame.assign(Rentals=noise(frame), Wind=noise(frame, 1)))
    assert values == {"time": ["Date", "Hour"], "keys": [], "target": "Rentals", "freq": "hour"}


def test_a_column_for_each_item_is_a_doubtful_guess():
    frame = grid("D", 60)
    frame = frame.assign(
        Aspirin=noise(frame), Insulin=noise(frame, 1), Month=frame["when"].dt.month, Total=noise(frame)
    )
    values, doubtful = guessed(frame.assign(Weekday=frame["when"].dt.day_name()))
    assert (values["series_columns"], values["keys"], doubtful) == (
        ["Aspirin", "Insulin"],
        ["item"],
        {"series_columns"},
    )


def test_stock_is_no_demand_and_neither_is_a_forecast():
    frame = grid(Item=["a", "b"], Type=["Actual", "Forecast"])
    values, doubtful = guessed(frame.assign(**{"Stock Qty": noise(frame), "Sales": noise(frame, 1)}))
    assert (values["target"], doubtful) == ("Sales", {"keys"})


@pytest.mark.parametrize(("title", "doubted"), [("Revenue", "target"), ("Order", "count_rows")])
def test_a_table_without_clear_quantities_is_doubted(title, doubted):
    frame = grid(Item=["a", "b"])
    assert doubted in guessed(frame.assign(**{title: noise(frame)}))[1]


def test_till_receipts_are_counted():
    random = np.random.default_rng(0)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(random.integers(90 * 86400, size=2000)), "s")
    frame = pd.DataFrame({"Date": times.date, "Time": times.time, "Bestellung": np.arange(2000) // 2})
    values, doubtful = guessed(frame.assign(Item=random.choice(["tea", "bread", "jam"], 2000)))
    assert values == {"time": "Date", "keys": ["Item"], "target": "quantity", "count_rows": True, "freq": "day"}
    assert "freq" in doubtful


@pytest.mark.parametrize("fewest", [0, 1])
@pytest.mark.parametrize("count", ["stockout_days", "lead_weeks", "day_of_week"])
def test_a_count_of_days_is_no_part_of_the_time_and_an_average_no_demand(count, fewest):
    frame = grid(site=["C1", "C2", "C3"], product=["AS1", "AS2", "AS3", "AS4"])
    times, days = frame.pop("when").dt, np.maximum(noise(frame, 2) * (noise(frame, 3) > 8), fewest)
    frame = frame.assign(year=times.year, month=times.month, issued=noise(frame), average_consumption=noise(frame, 1))
    values, doubtful = guessed(frame.assign(**{count: days.clip(max=7) if count == "day_of_week" else days}))
    assert values == {"time": ["year", "month"], "keys": ["product", "site"], "target": "issued", "freq": "month"}
    assert doubtful == {"target"}


def test_a_reading_of_the_time_that_fails_on_the_rows_gives_way_to_one_that_does_not():
    frame = grid(Item=["a", "b"])
    times, days = frame.pop("when").dt, 4 * noise(frame) * (noise(frame, 1) > 6) % 29
    frame = frame.assign(Year=times.year, Month=times.month, Day=days, Units=noise(frame))
    assert guessed(frame)[0]["time"] == ["Year", "Month"]
    frame.loc[::3, "Month"] = 13
    assert "time" in guessed(frame)[1]


@pytest.mark.parametrize(
    "numbers", [4006381333931 + 17 * np.arange(30), 40_001 + np.arange(30), [96385074, 4006381333931]]
)
def test_an_articles_number_is_a_key_whatever_its_title(numbers):
    random = np.random.default_rng(0)
    days = pd.Timestamp("2022-01-01") + pd.to_timedelta(random.integers(900, size=3000), "D")
    lines = {"日付": days.date, "商品コード": random.choice(numbers, 3000), "数量": 1 + random.poisson(2, 3000)}
    values, _ = guessed(pd.DataFrame(lines))
    assert (values["keys"], values["target"]) == (["商品コード"], "数量")


def test_large_quantities_of_one_length_are_no_identifier():
    frame = grid(c1=["x", "y"])
    assert guessed(frame.assign(c2=10_001 + noise(frame)))[0]["target"] == "c2"


def test_a_key_whose_numbers_could_be_a_days_is_kept():
    frame = grid(item=["a", "b"], store=[1, 2]).sort_values(["when", "item"])
    assert guessed(frame.assign(units=noise(frame)))[0]["keys"] == ["item", "store"]


@pytest.mark.parametrize("part", ["%u", "%w", "%m", "%V", "%U", "%d", "%j"])
def test_a_column_that_follows_from_the_date_is_no_item(part):
    frame = grid("D", 120)
    frame = frame.assign(x=frame["when"].dt.strftime(part).astype(int), Bread=noise(frame), Cake=noise(frame, 1) % 7)
    assert guessed(frame)[0]["series_columns"] == ["Bread", "Cake"]


@pytest.mark.parametrize(
    ("level", "dropped", "expected"),
    [(1, "zeros", ("zero", False)), (1, "some", ("unknown", True)), (90, "some", ("zero", True))],
)
def test_what_a_period_without_a_row_means(level, dropped, expected):
    frame = grid(Item=[*"abcdef"])
    frame["Units"] = np.random.default_rng(0).poisson(level, len(frame))
    values, doubtful = guessed(frame[frame["Units"] > 0] if dropped == "zeros" else frame[frame.index % 11 != 5])
    assert (values["absent"], "absent" in doubtful) == expected


def test_what_else_the_table_shows_is_proposed():
    frame = grid(Article=[*"abcd"], Store=["x", "y"])
    frame = frame.assign(Units=noise(frame), Promo=noise(frame, 1) % 2, Clerk=[f"c{own}" for own in noise(frame, 2)])
    frame["Division"], frame["Family"] = (
        frame["Article"] < "c",
        frame["Article"].map(dict(zip("abcd", "ppqr", strict=True))),
    )
    assert guessed(frame.assign(**{"Unit price": noise(frame, 3) + 0.5}), further=True)[0] == {
        "business_unit": "Division",
        "attributes": ["Family"],
        "price": "Unit price",
        "covariates": {"known_real": ["Promo"]},
    }
