# Monthly fuel sales in Brazil (ANP), by product, state and customer group.
workspace: ../out/brazil_fuel
data:
  demand: {path: ../../shared/data/brazil_fuel/demand.parquet}
  time: date
  target: y
  keys: [product, state, segment]
  covariates:
    static_categorical: [product, state, segment]
forecast: {horizon: 18}
