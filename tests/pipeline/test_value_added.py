"""Vintages that were changed in known ways, against losses that are worked out here cell by cell."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import lisa_dist
from lisa_dist.commands.status import status
from lisa_dist.config import load_config
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.incumbent import plans_table
from lisa_dist.lake.schemas import quantile_column
from lisa_dist.lake.tables import FileWriter
from lisa_dist.pipeline.run import Run
from lisa_dist.scoring.outputs import outputs_of
from tests.pipeline.conftest import HOSTILE, orders

KEYS, LEVELS, WEIGHTS = ["article", "customer group"], [0.1, 0.5, 0.8, 0.9], [0.3, 0.35, 0.2, 0.15]
COLUMNS, SETTINGS = [*map(quantile_column, LEVELS)], {"forecast.quantiles": LEVELS}
ORIGINS = pd.date_range("2023-09-01", periods=7, freq="MS")
SOLD = orders().rename(columns={"date": "period", "division": "business_unit"})
SOLD["usual"] = 300 / (1 + pd.factorize(SOLD["article"])[0])


def cells_from(origin):
    """The statistical forecast is half of what is usual."""
    steps = pd.DataFrame({"step": [1, 2], "period": pd.date_range(origin, periods=3, freq="MS")[1:].date})
    rows = SOLD.merge(steps).assign(model_id="m", cold_start=False, booked=0.0, mean=lambda own: own["usual"] / 2)
    rows[COLUMNS] = np.outer(rows["mean"], 1 + stats.norm.ppf(LEVELS) / 4)
    return rows


def publish(config, origin, **tables):
    outputs, origin = outputs_of(config), str(origin.date())
    for name, rows in tables.items():
        table, files = getattr(outputs, name), []
        for unit, part in rows.groupby("business_unit"):
            writer = FileWriter(table, "run", {"business_unit": unit, "origin": origin})
            writer.write(pa.Table.from_pandas(part.sample(frac=1, random_state=len(name)), writer.schema))
            files += writer.close()
        DeltaRs().replace(table, files, {"origin": [origin]}, {"run": origin})


def loss(rows, quantiles):
    error = rows[["quantity"]].to_numpy() - np.asarray(quantiles)
    return 2 * (np.maximum(LEVELS * error, (np.array(LEVELS) - 1) * error) @ WEIGHTS).sum() / rows["quantity"].sum()


def adjusted_year(config):
    """Online, open orders lift all by a fifth. Ann rightly doubles the shops, and one name adds too much to half."""
    years = []
    for origin in ORIGINS:
        start = cells_from(origin)
        shops, middle = start["customer group"] == "shops", start.copy()
        middle.loc[~shops, [*COLUMNS, "mean"]] *= 1.2
        final, extra = middle.copy(), start["usual"].where(shops & (start["usual"] > 28), 0)
        final.loc[shops, [*COLUMNS, "mean"]] *= 2
        final[[*COLUMNS, "mean"]] += extra.to_numpy()[:, None]
        touched = middle[shops].assign(add=extra, id=lambda own: own["article"] + own["period"].astype(str))
        touched["adjustments"] = [[f"f{row.id}", f"a{row.id}"][: 1 + (row.add > 0)] for row in touched.itertuples()]
        touched["changes"] = [[row.mean, row.add][: 1 + (row.add > 0)] for row in touched.itertuples()]
        factors = touched.assign(id="f" + touched["id"], add=None, factor=2.0, author="Ann", reason="campaign")
        adds = touched[touched["add"] > 0].assign(id="a" + touched["id"], author=HOSTILE[1])
        rows = pd.concat([factors.drop(columns="add"), adds]).assign(state="applied")
        rows["labels"] = [[("article", article)] for article in rows["article"]]
        rows = rows.assign(**dict.fromkeys(["line", "set", "probability", "made", "items", "change"]))
        rows["from"] = rows["to"] = rows["period"]
        publish(config, origin, statistical=start, unadjusted=touched, adjustments=rows, forecasts=final)
        years.append(start.assign(shops=shops, extra=extra))
    return pd.concat(years, ignore_index=True)


def test_each_hand_is_scored_by_the_forecast_without_it_and_shown_as_text(config):
    rows = adjusted_year(settings := load_config(config, SETTINGS))
    start, shops, extra = rows[COLUMNS].to_numpy(), rows[["shops"]].to_numpy(), rows[["extra"]].to_numpy()
    final = np.where(shops, 2 * start + extra, 1.2 * start)
    expected = {
        ("total", ""): (rows.index >= 0, start),
        ("open orders", ""): (~rows["shops"], start),
        ("adjustments", ""): (rows["shops"], start),
        ("author", "Ann"): (rows["shops"], start + extra),
        ("author", HOSTILE[1]): (rows["extra"] > 0, 2 * start),
        ("reason", "campaign"): (rows["shops"], start + extra),
        ("reason", ""): (rows["extra"] > 0, 2 * start),
    }
    with Run(settings) as run:
        table = status(run)["value_added"].fillna({"name": ""}).set_index(["by", "name"])
    assert set(table.index) == set(expected)
    for line, (own, without) in expected.items():
        figures = [own.sum(), loss(rows[own], without[own]), loss(rows[own], final[own])]
        assert table.loc[line, ["cells", "loss_without", "loss_with"]].tolist() == pytest.approx(figures)
    assert table.loc["open orders", "verdict"].item() == "helped"
    assert table.loc[("author", HOSTILE[1]), ["rows", "periods", "verdict"]].tolist() == [70, 7, "hurt"]
    assert len(json.loads(run.console.as_json(run.console.outcome))["value_added"]) == len(expected)

    with open(lisa_dist.report(config, overrides=SETTINGS), encoding="utf-8") as file:
        page = file.read()
    assert "Did they help?" in page and "author: &lt;script&gt;" in page and HOSTILE[1] not in page


def test_the_incumbent_meets_the_median_where_it_has_a_plan_and_revisions_are_measured(config):
    settings, plans, years = load_config(config, SETTINGS | {"backtest.incumbent": {"path": "plan.csv"}}), [], []
    for index, origin in enumerate(ORIGINS):
        rows = cells_from(origin)
        rows[COLUMNS] *= 1 - index % 2 / 4
        publish(settings, origin, forecasts=rows)
        years.append(planned := rows[rows["customer group"] == "shops"])
        period, made = 644 + index, int((origin + pd.offsets.MonthBegin()).timestamp()) - 5 * 86_400
        plans += [
            {"origin": period, "keys": keys, "period": [period + 1, period + 2], "made": [made] * 2, "plan": [plan] * 2}
            for *keys, plan in planned[[*KEYS, "usual"]].drop_duplicates().itertuples(index=False)
        ]
    writer = FileWriter(table := plans_table(outputs_of(settings).workspace), "run")
    writer.write(pa.Table.from_pylist(plans))
    DeltaRs().replace(table, writer.close(), {}, {})

    tables, rows = lisa_dist.status(settings), pd.concat(years)
    errors = rows[["usual", "p50"]].sub(rows["quantity"], axis=0).abs().assign(sold=rows["quantity"])
    errors = pd.concat([errors.groupby(rows["period"]).sum(), errors.sum().to_frame().T])
    found = tables["incumbent"]
    assert found["plan_error"].tolist() == pytest.approx((errors["usual"] / errors["sold"]).tolist())
    assert found["our_error"].tolist() == pytest.approx((errors["p50"] / errors["sold"]).tolist())
    assert found["verdict"].tolist() == [None] * 7 + ["worse"] and set(found["plan_age_days"]) == {5}
    assert tables["value_added"].empty
    assert tables["vintages"]["revision"].tolist() == [None, *[pytest.approx(0.25 / 0.875)] * 6]
