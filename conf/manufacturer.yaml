# A manufacturer's monthly orders in four warehouses (Forecasts for Product Demand, through Kaggle).
workspace: ../out/manufacturer
data:
  demand: {path: ../../shared/data/manufacturer/demand.parquet}
  time: date
  target: y
  keys: [product, warehouse]
  absent: unknown
  covariates:
    static_categorical: [product, warehouse, category]
forecast: {horizon: 6}
