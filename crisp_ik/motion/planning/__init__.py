"""From poses to a timed trajectory."""
