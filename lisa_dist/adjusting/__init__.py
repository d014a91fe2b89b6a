"""A planner's adjustments: the rows, the items they are for, and what they do to a distribution."""
