# Walmart's M5 sales by month: 30,490 series, with no row for a month without sales.
workspace: ../out/m5_monthly
data:
  demand: {path: ../../shared/data/m5_monthly/demand.parquet}
  time: date
  target: sales
  keys: [item_id, store_id]
  business_unit: cat_id
  price: unit_price
  items: {path: ../../shared/data/m5_monthly/items.parquet}
  covariates:
    static_categorical: [item_id, store_id, dept_id, cat_id, state_id]
forecast: {horizon: 18, context: 24}
backtest: {horizon: 6, origins: 3, step: 3}
