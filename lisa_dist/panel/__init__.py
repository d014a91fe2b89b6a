"""From the user's sources to the panel and its covariates. Spark only; never torch or Ray."""
