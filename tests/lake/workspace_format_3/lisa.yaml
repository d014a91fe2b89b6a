workspace: out
data:
  demand:
    path: sales.csv
  time: month
  target: quantity
  keys:
  - article
  - warehouse
  business_unit: division
  price: price
forecast:
  horizon: 6
model:
  kind: auto
  hidden: 8
train:
  steps: 20
scenarios:
  lead_time: 2
  rollups:
  - - warehouse
  - []
inventory:
  stock:
    path: stock.csv
  lead_time: 1
  service_level: 0.9
