# Weekly sales with prices and promotions (dunnhumby's Breakfast at the Frat).
workspace: ../out/frat
data:
  demand: {path: ../../shared/data/frat/demand.parquet}
  time: date
  target: y
  keys: [upc, store]
  freq: week
  absent: unknown
  covariates:
    static_categorical: [upc, store]
    prices: {column: price}
    known_real: [base_price, feature, display, tpr_only]
    fill: {price: previous, base_price: previous, feature: previous, display: previous, tpr_only: previous}
forecast: {horizon: 13, context: 52}
backtest: {horizon: 13}
