"""A shard of the panel, and what can be said of it without a model."""
