"""Everything that needs PyBullet: the simulated arm, and pictures of it."""
