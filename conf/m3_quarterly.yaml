# Quarterly series of the M3 competition, aligned to end together.
workspace: ../out/m3_quarterly
data:
  demand: {path: ../../shared/data/m3_quarterly/demand.parquet}
  time: date
  target: y
  keys: [series]
  freq: quarter
  absent: unknown
forecast: {horizon: 8}
backtest: {horizon: 8}
