"""Everything that needs PyBullet: the simulated arm and collision checks."""
