"""What the calendar and the known covariates do to each series, as a factor on its demand."""
