# Contraceptives dispensed each month at health sites (USAID). Reports are sparse and late.
workspace: ../out/contraceptives
data:
  demand: {path: ../../shared/data/contraceptives/demand.parquet}
  time: date
  target: y
  keys: [product, site]
  absent: unknown
  covariates:
    static_categorical: [product, site, region, district]
forecast: {horizon: 3}
backtest: {horizon: 3}
