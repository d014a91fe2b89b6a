"""Simulated demand, and the weights that were learned from it alone."""
