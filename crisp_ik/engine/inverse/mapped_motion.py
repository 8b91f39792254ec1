"""Carrying velocities and accelerations through a map of the joints, by central differences."""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.correction import Mapper
from crisp_ik.engine.jit import IN_1D, OUT_1D, entry_point

_STRIDE = 1e-3  # rad or m, by which the fastest joint is moved to either side
_ACCELERATION_SHARE = 1e-4  # rad or m; times an acceleration, it counts as a squared speed
_LEAST_SPEED = 1e-6


def map_motion(mapper: Mapper, inverse: bool, motion: Array) -> bool:
    """In place, for contiguous positions, velocities and accelerations: (3, ..., joints).

    False if a value is not a usable number.
    """
    flat = motion.ravel()
    steps = np.empty(len(flat) // (3 * motion.shape[-1]))
    mapped = np.empty(len(flat))
    _place_samples.compiled(flat, steps)
    if not mapper(inverse, flat, mapped):
        return False
    _take_differences.compiled(mapped, steps, flat)
    return True


@entry_point(OUT_1D, OUT_1D, brief=True)
def _place_samples(motion: Array, steps: Array) -> None:
    """Turn each point into the joints at it, a time step ahead, and one behind."""
    third = len(motion) // 3
    dof = third // max(len(steps), 1)
    for point in range(len(steps)):
        # The time step shrinks as the motion gets faster, so that the joints move about as far.
        fastest = 0.0
        for at in range(point * dof, (point + 1) * dof):
            acceleration = _ACCELERATION_SHARE * abs(motion[2 * third + at])
            fastest = max(fastest, motion[third + at] ** 2 + acceleration)
        step = _STRIDE / (math.sqrt(fastest) + _LEAST_SPEED)
        steps[point] = step
        for at in range(point * dof, (point + 1) * dof):
            bent = motion[at] + 0.5 * step * step * motion[2 * third + at]
            along = step * motion[third + at]
            motion[third + at] = bent + along
            motion[2 * third + at] = bent - along


@entry_point(IN_1D, IN_1D, OUT_1D, brief=True)
def _take_differences(samples: Array, steps: Array, motion: Array) -> None:
    third = min(len(samples), len(motion)) // 3
    dof = third // max(len(steps), 1)
    for point in range(len(steps)):
        step = steps[point]
        for at in range(point * dof, (point + 1) * dof):
            middle = samples[at]
            ahead = samples[third + at]
            behind = samples[2 * third + at]
            motion[at] = middle
            motion[third + at] = (ahead - behind) / (2 * step)
            motion[2 * third + at] = (ahead + behind - 2 * middle) / (step * step)
