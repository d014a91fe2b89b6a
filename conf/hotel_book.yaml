# Weekly hotel bookings that were kept (Antonio, de Almeida and Nunes, 2019).
workspace: ../out/hotel_book
data:
  demand: {path: ../../shared/data/hotel_book/demand.parquet}
  time: date
  target: y
  keys: [room, hotel, segment]
  freq: week
  covariates:
    static_categorical: [room, hotel, segment]
forecast: {horizon: 13, context: 52}
backtest: {horizon: 13}
