from datetime import UTC, date, datetime

import numpy as np
import pytest

from lisa_dist.lake.schemas import Outputs
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import FileWriter, read_file
from lisa_dist.periods import Calendar
from lisa_dist.scoring.rows import distribution_columns, item_columns, period_columns
from tests.support import shard_of


@pytest.mark.parametrize(
    ("freq", "expected"),
    [
        ("hour", [datetime(2024, 3, 29, 23, tzinfo=UTC), datetime(2024, 3, 30, 0, tzinfo=UTC)]),
        ("business_day", [date(2024, 4, 1), date(2024, 4, 2)]),
        ("quarter", [date(2024, 4, 1), date(2024, 7, 1)]),
    ],
)
def test_rows_hold_the_periods_after_the_origin_tidy_numbers_and_a_key_named_period(tmp_path, freq, expected):
    calendar, table = Calendar(freq), Outputs(Place(str(tmp_path)), ["period"], freq, [0.5]).forecasts
    values = np.array([[0.1, 123456.7]], np.float32)
    writer = FileWriter(table, "run")
    writer.write(
        item_columns(shard_of([[1]], period=["0042"]), ["period"], np.array([0]), 2)
        | period_columns(calendar, calendar.index(datetime(2024, 3, 29, 22, 30)), 2, 1)
        | distribution_columns(values, values[..., None], [0.5], "model")
        | {"cold_start": [False, False]}
    )
    rows = read_file(table.place, writer.close()[0]).to_pydict()
    assert (rows["period"], rows["key_period"], rows["p50"]) == (expected, ["0042"] * 2, [0.1, 123456.7])
