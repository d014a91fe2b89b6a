"""Training runs, searches and scoring pools on Ray. Never Spark."""
