# The VN2 inventory challenge's weekly sales, in which 11% of the weeks were out of stock.
workspace: ../out/vn2
data:
  demand: {path: ../../shared/data/vn2/demand.parquet}
  time: date
  target: sales
  keys: [product, store]
  freq: week
  in_stock: in_stock
  joins:
    - {path: ../../shared/data/vn2/items.parquet, keys: [product, store]}
  covariates:
    static_categorical: [store, product_group, department, department_group]
forecast: {horizon: 8}
backtest: {horizon: 8, origins: 4, step: 26}
