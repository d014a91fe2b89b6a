# The 1,428 monthly series of the M3 competition, aligned to end together. Before a series begins it is unknown.
workspace: ../out/m3_monthly
data:
  demand: {path: ../../shared/data/m3_monthly/demand.parquet}
  time: date
  target: value
  keys: [series]
  absent: unknown
backtest: {horizon: 18, origins: 1}
