"""Settings for a table that has none yet, or that its settings do not fit."""
