# Lumpy weekly demand for a manufacturer's spare parts (through de Haan).
workspace: ../out/man_parts
data:
  demand: {path: ../../shared/data/man_parts/demand.parquet}
  time: date
  target: y
  keys: [part]
  freq: week
forecast: {horizon: 13, context: 52}
backtest: {horizon: 13}
