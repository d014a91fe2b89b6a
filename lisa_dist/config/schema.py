"""Every setting outside `data`, with its default and its limits. docs/configuration.md explains them."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from lisa_dist.config.base import Location, Settings
from lisa_dist.config.data import Data
from lisa_dist.config.inventory import Inventory
from lisa_dist.config.sources import Source
from lisa_dist.errors import suggestion

LEVELS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.97, 0.99]
MAX_HORIZON, MAX_CONTEXT, MAX_SAMPLES = 1_000, 5_000, 10_000
# Whole seasons, and at least two of them.
CONTEXT = {"hour": 168, "day": 56, "business_day": 40, "week": 104, "month": 24, "quarter": 12}
KPI_HISTORY = 24
STEADINESS = 0.3  # measured for `auto` alone

Kind = Literal[
    "auto", "prior", "tuned_prior", "deepar", "mqrnn", "mlp", "gated_mlp",
    "gru_realnvp", "gru_maf", "transformer_realnvp", "transformer_maf",
    "naive", "seasonal_naive", "empirical", "seasonal_smoothing", "ets",
]  # fmt: skip
FLOWS = ("gru_realnvp", "gru_maf", "transformer_realnvp", "transformer_maf")
LikelihoodName = Literal[
    "auto", "negative_binomial", "negative_binomial_mixture", "student_t", "gaussian", "tweedie", "beta"
]
Check = Literal[
    "stale", "collapsed", "unit_gone", "label_gone", "restated", "duplicated", "surged",
    "worse_than_naive", "non_finite", "forecast_moved", "orders_moved",
]  # fmt: skip
Metric = Literal[
    "wspl_m5", "wspl", "wrmsse", "owe", "fca", "wql", "crps", "mrmsse", "mmase",
    "wspl_m5_known", "wspl_known", "wrmsse_known", "owe_known", "fca_known",
]  # fmt: skip
Bucket = Literal["quarter", "year"]
Group = Literal["ids", "time", "prices", "events"]
GROUPS: list[Group] = ["ids", "time", "prices", "events"]
Levels = Annotated[
    list[Annotated[float, Field(ge=0.001, le=0.999)]],
    Field(min_length=1, max_length=200),
    AfterValidator(lambda levels: sorted({round(level, 6) for level in levels})),
]


class Forecast(Settings):
    horizon: int = Field(18, ge=1, le=MAX_HORIZON)
    context: int | None = Field(None, ge=1, le=MAX_CONTEXT)
    samples: int = Field(200, ge=1, le=MAX_SAMPLES)
    quantiles: Levels = LEVELS
    steadiness: float | None = Field(None, ge=0, le=0.9)


class Model(Settings):
    kind: Kind = "auto"
    likelihood: LikelihoodName = "auto"
    tweedie_power: float = Field(1.3, ge=1.05, le=1.95)
    hidden: int | None = Field(None, ge=4, le=4096)
    layers: int = Field(2, ge=1, le=16)
    dropout: float = Field(0, ge=0, lt=1)
    covariates: list[Group] = GROUPS
    lags: list[Annotated[int, Field(ge=2)]] | None = None
    loss_range: Literal["prediction", "window"] = "prediction"
    group_by: list[str] = []
    max_group_size: int = Field(32, ge=1, le=1024)
    flow_layers: int = Field(3, ge=2, le=16)
    batch_norm: bool = False


class Train(Settings):
    workers: int | None = Field(None, ge=1)
    cpus_per_worker: int | None = Field(None, ge=1)
    gpu: bool | None = None
    mixed_precision: bool = True
    steps: int | None = Field(None, ge=1)
    effort: float | None = Field(None, gt=0, le=10_000)
    minutes: float | None = Field(None, gt=0, le=10_000)
    batch_size: int | None = Field(None, ge=1, le=65_536)
    learning_rate: float | None = Field(None, gt=0, le=1)
    scale_power: float | None = Field(None, ge=0, le=2)
    recency: float = Field(0.95, gt=0, le=1)
    validation: int | None = Field(None, ge=0)
    checkpoint_steps: int = Field(1000, ge=1)
    max_failures: int = Field(2, ge=0)
    start: Literal["fresh", "warm", "skip"] = "fresh"

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if self.steps and self.effort:
            raise ValueError("`steps` and `effort` both say how long to train; remove one")
        return self


class Kpi(Settings):
    history: int | None = Field(None, ge=2)
    gamma: float = Field(0.95, gt=0, le=1)
    cap: float = Field(1.3, gt=0)
    lag: int = Field(2, ge=0)
    levels: Levels = LEVELS


class Incumbent(Source):
    """The planning system's point forecasts: the keys, the period forecast, the value, and when it was made."""

    forecast: str = "forecast"
    origin: str | None = None
    offset: float = Field(0, ge=0, le=366)  # days into the first period forecast, within which a plan may be made


class Backtest(Settings):
    horizon: int = Field(6, ge=1, le=MAX_HORIZON)
    origins: int = Field(3, ge=1, le=1000)
    step: int | None = Field(None, ge=1)
    refit: bool = True
    far_steps: bool = True
    models: list[Kind] = []
    incumbent: Incumbent | None = None
    cover: float | None = Field(None, gt=0, le=MAX_HORIZON)


class Range(Settings):
    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high or (self.log and self.low <= 0):
            raise ValueError("`low` must be below `high`, and above 0 on a log scale")
        return self


class Tune(Settings):
    trials: int = Field(12, ge=1)
    metric: Metric = "wspl_m5_known"
    space: dict[str, Range | Annotated[list[Any], Field(min_length=1)]] = {}


class Ablate(Settings):
    combinations: list[list[Group]] = Field([[], *([group] for group in GROUPS), GROUPS], min_length=1)


class Scenarios(Settings):
    lead_time: Annotated[int, Field(ge=1)] | str | None = None
    rollups: list[list[str]] = []
    reconcile: bool = True
    paths: bool = False
    buckets: list[Bucket] = []
    year_starts: int = Field(1, ge=1, le=12)

    @property
    def wanted(self) -> bool:
        return bool(self.lead_time or self.rollups or self.paths or self.buckets)


class Gate(Settings):
    min_last_period: float = Field(0.5, ge=0, le=1)
    max_last_period: float = Field(1.6, gt=1)
    max_share: float = Field(0.05, gt=0)
    max_change: float = Field(1.5, gt=1)
    max_loss_ratio: float = Field(1.25, gt=0)
    max_age: int | None = Field(None, ge=0)
    warn_bias: float = Field(0.15, ge=0)
    warn_coverage_miss: float = Field(0.1, ge=0, le=1)
    override: list[Check] = []


class Publish(Settings):
    table: str | None = None
    mlflow_experiment: str | None = None


class Runtime(Settings):
    ray_address: str | None = None
    cpus: int | None = Field(None, ge=1)
    spark: dict[str, str | int | bool] = {}
    committer: Literal["auto", "delta-spark", "delta-rs"] = "auto"
    delta_jars: Location | None = None
    ivy_settings: Location | None = None


class Config(Settings):
    workspace: Location
    data: Data
    forecast: Forecast = Forecast()
    model: Model = Model()
    train: Train = Train()
    kpi: Kpi = Kpi()
    backtest: Backtest = Backtest()
    tune: Tune = Tune()
    ablate: Ablate = Ablate()
    scenarios: Scenarios = Scenarios()
    adjustments: Source | None = None
    inventory: Inventory | None = None
    gate: Gate = Gate()
    publish: Publish = Publish()
    runtime: Runtime = Runtime()
    seed: int = Field(0, ge=0, lt=2**31)

    @property
    def context(self) -> int:
        return self.forecast.context or CONTEXT[self.data.freq]

    @property
    def steadiness(self) -> float:
        given = self.forecast.steadiness
        return STEADINESS * (self.model.kind == "auto" and not self.data.deliveries) if given is None else given

    @property
    def kpi_history(self) -> int:
        return self.kpi.history or max(self.forecast.context or KPI_HISTORY, 2)

    @property
    def stock_keys(self) -> list[str]:
        """In the order of `data.keys`."""
        given = self.inventory.keys if self.inventory else None
        return [key for key in self.data.keys if given is None or key in given]

    @property
    def location(self) -> str | None:
        """The key whose labels supply one another. Unless it is named, it is the stock's last."""
        if not self.inventory or not (given := self.inventory.supplied_by):
            return None
        return next(iter(given if isinstance(given, dict) else reversed(self.stock_keys)), None)

    @property
    def network_keys(self) -> list[str]:
        """Items that agree in these are ordered for together."""
        return [key for key in self.stock_keys if key != self.location]

    @property
    def shares_stock(self) -> bool:
        return self.network_keys != self.data.keys

    @property
    def sources(self) -> dict[str, Source]:
        """All that a refresh reads, by the setting that names each."""
        by_hand = {"adjustments": self.adjustments} if self.adjustments else {}
        return self.data.sources | (self.inventory.sources if self.inventory else {}) | by_hand

    @model_validator(mode="after")
    def _lead_time_within_horizon(self) -> Self:
        if isinstance(self.scenarios.lead_time, int) and self.scenarios.lead_time > self.forecast.horizon:
            raise ValueError("scenarios.lead_time is longer than forecast.horizon; raise the horizon")
        if self.inventory and self.data.deliveries:
            raise ValueError("`inventory` orders against demand, not against a share of deliveries; remove one")
        if self.data.deliveries and (self.adjustments or self.scenarios.buckets or self.data.open_orders):
            raise ValueError("adjustments, buckets and open orders are of quantities, not of a share of deliveries")
        return self

    @model_validator(mode="after")
    def _stock_by_known_keys(self) -> Self:
        for key in set((self.inventory and self.inventory.keys) or []) - set(self.data.keys):
            raise ValueError(
                f"inventory.keys has {key!r}, which is not among data.keys. {suggestion(key, self.data.keys)}"
            )
        if self.inventory and self.inventory.supplied_by and self.location not in self.stock_keys:
            raise ValueError(
                "inventory.supplied_by must name one of the keys that stock is held by, "
                f"as in {{{(self.stock_keys or ['warehouse'])[-1]}: {{North: Central}}}}"
            )
        return self
