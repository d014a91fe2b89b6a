# Monthly beer volumes, which are not whole numbers, for 350 pairs of agency and product.
workspace: ../out/stallion
data:
  demand: {path: ../../shared/data/stallion/demand.parquet}
  time: date
  target: volume
  keys: [sku, agency]
  price: unit_price
  covariates:
    static_categorical: [sku, agency]
forecast: {horizon: 6, context: 24}
model: {group_by: [agency]}
backtest: {horizon: 6, origins: 3, step: 3}
