"""From a shard of the panel to the windows that models take. Shared by training and scoring; no engine."""
