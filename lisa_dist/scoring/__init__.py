"""From a model and one part of the panel to quantiles, totals and metrics. No engine."""
