# A sample of Walmart's M5 sales by day, with all four groups of covariates.
workspace: ../out/m5_daily
data:
  demand: {path: ../../shared/data/m5_daily/demand.parquet}
  time: date
  target: sales
  keys: [item_id, store_id]
  business_unit: cat_id
  price: unit_price
  freq: day
  joins:
    - {path: ../../shared/data/m5_daily/items.parquet, keys: [item_id, store_id]}
    - {path: ../../shared/data/m5_daily/prices.parquet, keys: [item_id, store_id, date]}
    - {path: ../../shared/data/m5_daily/calendar.parquet, keys: [date]}
  covariates:
    static_categorical: [item_id, store_id, dept_id, cat_id, state_id]
    prices: {column: sell_price, within: [dept_id, store_id]}
    known_categorical: [event_name_1, event_type_1, event_name_2, event_type_2]
    known_real: [snap_CA, snap_TX, snap_WI]
    holidays: {country: US}
    fill: {sell_price: unknown}  # no price means not on sale
forecast: {horizon: 28, context: 56}
backtest: {horizon: 28, origins: 3}
