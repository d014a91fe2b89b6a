# Weekly grocery sales of the same articles in 21 stores (Corporación Favorita).
workspace: ../out/favorita_weekly
data:
  demand: {path: ../../shared/data/favorita_weekly/demand.parquet}
  time: date
  target: y
  keys: [item, store]
  freq: week
  covariates:
    static_categorical: [item, store]
forecast: {horizon: 13, context: 52}
backtest: {horizon: 13}
