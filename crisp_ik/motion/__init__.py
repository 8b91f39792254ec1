"""Timed motion. `planning/` makes it, `following/` and `relaying/` send it, all through `gate`."""
