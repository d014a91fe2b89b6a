workspace: /lake/lisa
data:
  demand: {path: /lake/orders}
  time: date
  target: quantity
  keys: [article, warehouse, region, customer_group]
  business_unit: division
gate: {max_age: 1}  # the data must reach last month
runtime: {delta_jars: /opt/lisa/jars}
