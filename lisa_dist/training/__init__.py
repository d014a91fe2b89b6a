"""Gradient descent: the window sampler, the loop and its checkpoints. No engine."""
