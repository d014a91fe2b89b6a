"""Getting Spark and Ray: embedded, existing, or on Databricks."""
