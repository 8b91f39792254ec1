"""From poses to joints: the descent, its restarts, and the check of every answer."""
