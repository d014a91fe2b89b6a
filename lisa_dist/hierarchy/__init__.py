"""Roll-ups' own forecasts, and the reconciliation of items with them."""
