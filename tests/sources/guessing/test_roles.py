"""Guesses for tables whose roles are known, since they are made here."""

import numpy as np
import pandas as pd
import pytest

from lisa_dist.sources.guessing.roles import of_long
from lisa_dist.sources.guessing.sample import Sample, Sampled
from lisa_dist.sources.guessing.time import guess_time


def guessed(frame):
    """The values, and the names of the doubtful."""
    coded = {title: pd.factorize(values.astype(str)) for title, values in frame.items()}
    sample = Sample([Sampled(title, codes, list(texts)) for title, (codes, texts) in coded.items()], 1)
    guesses = of_long(sample, guess_time(sample.columns, None))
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
