"""Formats that carry their own types: Parquet, Delta and catalog tables."""
