"""Telling an arm at rest from one that moves, through an encoder's flicker."""

import numpy as np

from crisp_ik.arrays import Array

# One count of a hobby servo's 12-bit encoder is 1.53 mrad.
COARSEST_COUNT = 1.6e-3
# A flicker leaps across this share of its range at once. A ramp or a swing does not.
_LEAP_SHARE = 0.45


def stands_still(readings: Array, tolerance: float) -> bool:
    """Whether each joint of consecutive readings keeps within `tolerance`, or only flickers."""
    ranges = np.ptp(readings, axis=0)
    is_steady = ranges <= tolerance
    if is_steady.all():
        return True
    steps = np.diff(readings, axis=0)
    leaps = np.abs(steps).max(axis=0) >= _LEAP_SHARE * ranges
    goes_both_ways = (steps.max(axis=0) > 0) & (steps.min(axis=0) < 0)
    # A joint that rests on one count may show the one above and the one below.
    widest = np.where(goes_both_ways, 2 * COARSEST_COUNT, COARSEST_COUNT)
    return bool((is_steady | (leaps & (ranges <= widest))).all())


def count_sizes(readings: Array) -> Array:
    """Each joint's smallest step in a long recording: one count, if its encoder is coarse."""
    steps = np.abs(np.diff(readings, axis=0))
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0, initial=np.inf)
    return np.where(smallest <= COARSEST_COUNT, smallest, 0.0)
