"""From a model and the panel to Parquet files of quantiles, on Ray Data. Never Spark."""
