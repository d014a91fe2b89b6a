"""`auto`: its members, and how their quantiles are combined."""
