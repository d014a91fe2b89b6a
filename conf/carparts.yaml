# Intermittent monthly demand for 2,674 car parts (Hyndman, Koehler, Ord and Snyder, 2008).
workspace: ../out/carparts
data:
  demand: {path: ../../shared/data/carparts/demand.parquet}
  time: date
  target: quantity
  keys: [part]
forecast: {horizon: 12, context: 24}
backtest: {horizon: 12, origins: 3, step: 3}  # 51 months leave no room for three separate years
