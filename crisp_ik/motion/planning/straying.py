"""Where a spline through solved points leaves the line between them, or the joint limits."""

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.goal import FREE_AXIS, POSITION_ONLY
from crisp_ik.poses import pose_difference
from crisp_ik.solving.solver import Solver


def extremes(spline: PPoly) -> tuple[Array, Array]:
    """The exact lowest and highest value on each piece of a cubic spline."""
    cubic, square, linear, constant = spline.c
    spans = np.diff(spline.x)[:, None] + np.zeros_like(cubic)
    # The derivative's roots, in the form that stays accurate as the cubic term vanishes.
    discriminant = np.maximum(square**2 - 3 * cubic * linear, 0)
    half = -square - np.copysign(np.sqrt(discriminant), square)
    with np.errstate(all="ignore"):
        roots = [half / (3 * cubic), linear / half]
    places = np.clip(np.nan_to_num([np.zeros_like(spans), spans, *roots]), 0, spans)
    values = ((cubic * places + square) * places + linear) * places + constant
    return values.min(axis=0), values.max(axis=0)


def straying_steps(
    solver: Solver, spline: CubicSpline, mode: int, radius: float, tolerance: float
) -> tuple[Array, Array]:
    """The steps between knots that need another point, and how far along each its middle lies.

    A radian of turn counts as `radius` metres. Each check leaves half its room unused, so that
    nothing hides between the probes or appears in the timing.
    """

    def motion(start: Array, end: Array) -> Array:
        difference = pose_difference(start, end)
        if mode == FREE_AXIS:
            difference[:, 3:] = (end - start)[:, :3, 2]
        difference[:, 3:] *= 0.0 if mode == POSITION_ONLY else radius
        return difference

    joints = spline(spline.x)
    ends = solver.forward(joints)
    chords = motion(ends[:-1], ends[1:])
    lowest, highest = extremes(spline)
    floor = (np.minimum(joints[:-1], joints[1:]) + solver.lower) / 2 - 1e-10
    ceiling = (np.maximum(joints[:-1], joints[1:]) + solver.upper) / 2 + 1e-10
    strays = ((lowest < floor) | (highest > ceiling)).any(axis=1)
    gaps = np.zeros(len(chords))
    squared_chords = np.sum(chords**2, axis=1) + 1e-300
    for probe in (0.2, 0.8, 0.5):  # The middle is last, so that its shares are the ones left.
        between = spline(spline.x[:-1] + probe * np.diff(spline.x))
        moved = motion(ends[:-1], solver.forward(between))
        shares = np.clip(np.sum(moved * chords, axis=1) / squared_chords, 0, 1)
        gaps = np.maximum(gaps, np.linalg.norm(moved - shares[:, None] * chords, axis=1))
    # A new point bends its neighbours, so steps that nearly stray are split in the same round.
    if gaps.max() > tolerance / 2:
        strays |= gaps > tolerance / 5
    return np.flatnonzero(strays), np.clip(shares[strays], 0.2, 0.8)
