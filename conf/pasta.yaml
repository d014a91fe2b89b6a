# Daily pasta sales with promotions (Mancuso, Piccialli and Sudoso, 2021).
workspace: ../out/pasta
data:
  demand: {path: ../../shared/data/pasta/demand.parquet}
  time: date
  target: y
  keys: [item]
  freq: day
  absent: unknown
  covariates:
    static_categorical: [item, brand]
    known_real: [promo]
    fill: {promo: 0}
forecast: {horizon: 28, context: 56}
backtest: {horizon: 28}
