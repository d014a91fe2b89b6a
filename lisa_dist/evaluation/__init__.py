"""KPIs, backtest tables and the report."""
