"""The tables that a configuration writes. Known without loading torch."""

from lisa_dist.config import Config
from lisa_dist.lake.schemas import Outputs
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import Table


def outputs_of(config: Config, inbox: Place | None = None) -> Outputs:
    data, levels = config.data, config.forecast.quantiles
    return Outputs(Place(config.workspace), data.keys, data.freq, levels, inbox, config.stock_keys)


def published_tables(config: Config, outputs: Outputs, rollups: bool = True) -> list[Table]:
    """In the order of their commits. Forecasts go last: whoever waits for them finds their scenarios in place."""
    asked = config.scenarios
    wanted: dict[str, object] = {"paths": asked.paths, "lead_times": asked.lead_time}
    wanted |= {"rollups": asked.rollups and rollups, "buckets": asked.buckets and rollups}
    wanted["smoothed"] = config.steadiness
    wanted["statistical"] = bool(config.adjustments or config.data.open_orders)
    wanted["unadjusted"] = wanted["adjustments"] = config.adjustments is not None
    wanted["planned_orders"] = wanted["orders"] = config.inventory is not None
    return [*(getattr(outputs, name) for name in wanted if wanted[name]), outputs.forecasts]
