"""The window sampler, the loop, and running them on Ray Train and Tune. Never Spark."""
