"""Paths for the demo and the shipped client. Each keeps the orientation of its centre pose."""

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array

# In the Panda's base frame: 45 cm ahead and 35 cm up, with the tool pointing down.
PANDA_WORK_POSE = (0.45, 0.0, 0.35, 1.0, 0.0, 0.0, 0.0)


def circle(centre: ArrayLike, radius: float = 0.03, points: int = 200) -> Array:
    """A closed level circle."""
    angles = np.linspace(0, 2 * np.pi, points)
    return _around(centre, radius * np.cos(angles), radius * np.sin(angles), np.zeros(points))


def spiral(
    centre: ArrayLike, radius: float = 0.03, height: float = 0.06, points: int = 600
) -> Array:
    """Six turns about the vertical: three up, then three down."""
    angles = np.linspace(0, 12 * np.pi, points)
    rise = height * (0.5 - np.abs(np.linspace(-1, 1, points)))
    return _around(centre, radius * np.cos(angles), radius * np.sin(angles), rise)


def _around(centre: ArrayLike, *offsets: Array) -> Array:
    poses = np.tile(np.asarray(centre, dtype=float), (len(offsets[0]), 1))
    poses[:, :3] += np.column_stack(offsets)
    return poses
