"""The relay: a trajectory controller to a planner, and a planner to the real controller."""
