"""The verdicts of the gate on what `history` and `plans` have measured."""
