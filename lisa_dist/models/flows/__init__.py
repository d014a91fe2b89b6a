"""Conditioned normalizing flows: two conditioners times two flows."""
