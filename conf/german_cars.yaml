# New cars registered in Germany each month, by make (Kraftfahrt-Bundesamt, through Open EV Charts).
workspace: ../out/german_cars
data:
  demand: {path: ../../shared/data/german_cars/demand.parquet}
  time: date
  target: y
  keys: [make]
  absent: unknown
forecast: {horizon: 12}
backtest: {horizon: 12}
