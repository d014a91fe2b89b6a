# Dominick's weekly orange juice sales. A store's eleven brands compete, so they are forecast jointly.
workspace: ../out/orange_juice
data:
  demand: {path: ../../shared/data/orange_juice/demand.parquet}
  time: date
  target: ounces
  keys: [brand, store]
  freq: week
  absent: unknown
  covariates:
    static_categorical: [brand, store]
    prices: {column: price, within: [brand, store]}
    known_real: [deal, feat]
    fill: {price: previous, deal: 0, feat: 0}
forecast: {horizon: 6, context: 24}
model: {kind: gru_maf, group_by: [store]}
backtest: {horizon: 6, origins: 1}
scenarios: {rollups: [[store]]}
