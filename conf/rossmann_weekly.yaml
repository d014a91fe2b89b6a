# Weekly sales of 1,115 drug stores, with the days on which each is open, promotes, or has school holidays.
workspace: ../out/rossmann_weekly
data:
  demand: {path: ../../shared/data/rossmann_weekly/demand.parquet}
  time: date
  target: sales
  keys: [store]
  freq: week
  covariates:
    static_categorical: [store_type, assortment]
    known_real: [open_days, promo_days, school_holiday_days]
    fill: {open_days: previous, promo_days: 0, school_holiday_days: 0}  # the data hold no plan beyond their end
forecast: {horizon: 13}
backtest: {horizon: 13, origins: 8}
