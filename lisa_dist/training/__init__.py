"""The window sampler, the loop, and what a holdout teaches. No engine."""
