# Each vendor's weekly share of order lines delivered on time, from USAID's supply chain data as published.
workspace: ../out/deliveries
data:
  demand:
    path: ../../shared/data/deliveries/scms.csv
    missing: [Date Not Captured, N/A - From RDC]
  time: Scheduled Delivery Date
  target: on_time
  keys: [Vendor]
  freq: week
  deliveries:
    delivered_date: Delivered to Client Date
    order_date: PO Sent to Vendor Date
    ordered_quantity: Line Item Quantity
  covariates:
    past_real: [mean_lead_time, mean_demand]
    holidays: {country: US}
forecast: {horizon: 14, context: 28, quantiles: [0.1, 0.25, 0.5, 0.75, 0.9]}
model: {kind: deepar}
kpi: {levels: [0.1, 0.25, 0.5, 0.75, 0.9]}
backtest: {horizon: 14, origins: 4, refit: false, models: [mqrnn, ets]}
