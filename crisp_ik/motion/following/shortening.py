"""Making a trajectory fit a limit on its number of points."""

import math
from itertools import pairwise

import numpy as np

from crisp_ik.motion.curve import Curve
from crisp_ik.motion.limits import MotionLimits


def thinned(whole: Curve, most: int, tolerance: float, limits: MotionLimits) -> Curve:
    """Drop points until at most `most` are left, or until none can go.

    A point goes only if the joints stay within `tolerance` of their course and inside the limits.
    """
    kept = np.arange(len(whole.times))
    parity = 0
    idle_rounds = 0
    lower, upper = limits.robot.lower, limits.robot.upper
    while len(kept) > most and idle_rounds < 2:
        # Every second point is tried at once, since those do not affect each other.
        trial = np.unique(np.append(kept[parity::2], kept[[0, -1]]))
        coarse = whole.points(trial)
        course = coarse.at(whole.times)
        is_outside = (course < lower) | (course > upper)
        strays = is_outside | (np.abs(course - whole.positions) > tolerance)
        speed, acceleration = coarse.step_peaks()
        too_fast = (speed > limits.velocity) | (acceleration > 0.96 * limits.acceleration)
        bad_steps = np.logical_or.reduceat(strays.any(axis=1), trial[:-1]) | too_fast.any(axis=1)
        tried = np.setdiff1d(kept, trial)
        needed = np.union1d(trial, tried[bad_steps[np.searchsorted(trial, tried) - 1]])
        idle_rounds = idle_rounds + 1 if len(needed) > 0.99 * len(kept) else 0
        kept = needed
        parity = 1 - parity
    return whole.points(kept)


def pieces(whole: Curve, most: int, limits: MotionLimits) -> list[Curve]:
    """The same path as motions from rest to rest, of at most `most` points each."""
    steps = len(whole.times) - 1
    if steps < most:
        return [whole]
    count = math.ceil(steps / (most - 1))
    cuts = np.linspace(0, steps, count + 1).round().astype(int)
    return [_eased(whole.points(slice(first, last + 1)), limits) for first, last in pairwise(cuts)]


def _eased(part: Curve, limits: MotionLimits) -> Curve:
    """Ramp the clock up from zero and down again, over as short a time as the limits allow."""
    from_an_end = np.minimum(part.times - part.times[0], part.times[-1] - part.times)
    ramp = 0.02
    while True:  # A ramp longer than the part slows all of it, so this ends.
        rates = np.sqrt(np.minimum(from_an_end / ramp, 1.0))
        spans = np.round(2 * np.diff(part.times) / (rates[1:] + rates[:-1]), 9)
        velocities = rates[:, None] * part.values[1]
        eased = Curve.of(np.append(0, spans.cumsum()), part.positions, velocities)
        _, _, speed, acceleration = eased.bounds()
        if (speed <= limits.velocity).all() and (acceleration <= 0.98 * limits.acceleration).all():
            return eased
        ramp *= 1.5
