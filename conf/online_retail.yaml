# One year of an online shop's weekly sales, ending in the Christmas ramp (Chen, UCI).
workspace: ../out/online_retail
data:
  demand: {path: ../../shared/data/online_retail/demand.parquet}
  time: date
  target: y
  keys: [article, market]
  freq: week
  covariates:
    static_categorical: [article, market]
forecast: {horizon: 4, context: 52}
backtest: {horizon: 4}
