"""The simulator node: a PyBullet arm behind a controller's interfaces."""
