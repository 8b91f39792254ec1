"""IK queries on checked input, and their answers."""
