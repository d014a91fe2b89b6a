# The flow papers' benchmark (Lai et al., 2018): train to 2013-04-08, then five windows of 30 days without refitting.
workspace: ../out/exchange_rate
data:
  demand: {path: ../../shared/data/exchange_rate/demand.parquet}
  time: date
  target: rate
  keys: [currency]
  freq: business_day
forecast: {horizon: 30, context: 30}
model: {kind: gru_maf, covariates: []}  # the calendar says nothing about a currency
train: {steps: 500, batch_size: 128, recency: 1, validation: 0}
backtest: {horizon: 30, origins: 5, refit: false}
