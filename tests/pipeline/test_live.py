"""Vintages whose percentiles are those of a known distribution, against the demand that was drawn."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lisa_dist
from lisa_dist.config import load_config
from lisa_dist.config.schema import Gate
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.schemas import quantile_column
from lisa_dist.lake.tables import FileWriter
from lisa_dist.scoring.outputs import outputs_of
from lisa_dist.scoring.vintages import Scored
from tests.pipeline.conftest import orders

KEYS = ["article", "customer group"]


def publish(config, origin, level=1.0):
    table, items = outputs_of(load_config(config)).forecasts, orders().drop_duplicates(KEYS)
    items = items.assign(mean=level * 300 / (1 + pd.factorize(items["article"])[0]), model_id="m", cold_start=False)
    rows = items.merge(
        pd.DataFrame({"step": [1, 2, 3], "period": pd.date_range(origin, periods=4, freq="MS")[1:].date}), "cross"
    )
    for share in load_config(config).forecast.quantiles:
        rows[quantile_column(share)] = stats.nbinom.ppf(share, 20, 20 / (20 + rows["mean"]))
    files = []
    for unit, part in rows.groupby("division"):
        writer = FileWriter(table, "run", {"business_unit": unit, "origin": origin})
        writer.write(part)
        files += writer.close()
    DeltaRs().replace(table, files, {"origin": [origin]}, {})


def warnings(config, capsys, **overrides):
    lisa_dist.status(config, overrides=overrides)
    return [line for line in capsys.readouterr().out.splitlines() if "drifted" in line]


def test_only_a_recent_vintage_that_was_wrong_is_warned_of(config, capsys):
    publish(config, "2023-09-01", level=2)
    for origin in ("2023-12-01", "2024-01-01", "2024-03-01"):
        publish(config, origin)
    assert warnings(config, capsys) == []

    publish(config, "2024-01-01", level=0.6)
    bias, coverage = warnings(config, capsys)
    sold = orders().query("date > @pd.Timestamp('2024-01-01').date()")["quantity"].sum()
    expected = 0.6 * 3 * 2 * sum(300 / rank for rank in range(1, 21)) / sold - 1
    assert f"were {expected:+.0%} for 2024-01-01." in bias and "points for 2024-01-01." in coverage
    assert warnings(config, capsys, gate={"warn_bias": 0.6, "warn_coverage_miss": 1}) == []


@pytest.mark.parametrize(("shares", "said"), [([0.5, 0.85], "bias has drifted"), ([0.8, 0.9], "cannot be watched")])
def test_percentiles_other_than_the_kpis_do_not_silence_the_warning(config, capsys, shares, said):
    overrides = {"forecast.quantiles": shares}
    publish(load_config(config, overrides), "2024-01-01", level=0.5)
    lisa_dist.status(config, overrides=overrides)
    assert said in capsys.readouterr().out


@pytest.mark.parametrize(("series", "chance", "drifted"), [(5, 0.2, []), (5000, 0.01, ["bias", "coverage_miss"])])
def test_what_chance_explains_in_a_few_series_is_drift_in_many(series, chance, drifted):
    scored = Scored(3, {"series": series, "bias": -0.3, "coverage_miss": np.float64(0.2)}, chance)
    assert list(scored.drift(Gate())) == drifted
