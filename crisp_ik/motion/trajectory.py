"""Timed joint motion, exactly as a controller will interpolate it, and how to stop it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PPoly

from crisp_ik.arrays import Array

_BRAKING_STEP = 0.01  # s of the trajectory between the points of a brake
_BRAKING_RATES = 200  # that are tried at each of those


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


def cubic_peaks(
    shift: Array, first: Array, last: Array, span: Array | float
) -> tuple[Array, Array]:
    """Top speed and acceleration of cubics that cover `shift` in `span`, between two velocities."""
    mean = shift / span
    opening = 2 * (3 * mean - 2 * first - last)
    closing = 2 * (first + 2 * last - 3 * mean)
    turns = opening * closing < 0  # The acceleration changes sign, so the speed peaks inside.
    inside = first + 0.5 * turns * opening**2 / np.where(turns, opening - closing, 1.0)
    speed = np.maximum(np.maximum(np.abs(first), np.abs(last)), np.abs(inside))
    return speed, np.maximum(np.abs(opening), np.abs(closing)) / span


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Timed joint motion: points joined by the cubics that a controller will run.

    Attributes:
        times: Increasing seconds, (n,).
        positions: Joint positions at those times, in radians or metres, (n, dof).
        velocities: Joint velocities, (n, dof).
    """

    times: Array
    positions: Array
    velocities: Array

    @classmethod
    def holding(cls, joints: Array, duration: float = 0.05) -> "Trajectory":
        """Make a motion that stands still.

        Args:
            joints: Where, (dof,).
            duration: For how many seconds.
        """
        return cls(
            np.array([0.0, duration]), np.array([joints, joints]), np.zeros((2, len(joints)))
        )

    @property
    def duration(self) -> float:
        """In seconds."""
        return float(self.times[-1])

    def at(self, times: Array | float, derivative: int = 0) -> Array:
        """Sample the motion. Outside its times, the ends hold.

        Args:
            times: In seconds: one, or (m,).
            derivative: 0 for positions, 1 for velocities, 2 for accelerations.

        Returns:
            A value for each joint: (dof,) or (m, dof).
        """
        return self._spline(np.clip(times, self.times[0], self.times[-1]), derivative)

    def slowed(self, factor: float) -> "Trajectory":
        """Return the same path at another pace, on the whole nanoseconds of a ROS message.

        Args:
            factor: How many times as long it takes.
        """
        return Trajectory(
            np.round(self.times * factor, 9), self.positions, self.velocities / factor
        )

    def between(self, start: float, end: float) -> "Trajectory":
        """Return a part of the motion.

        Args:
            start: The time in seconds that becomes the part's time 0.
            end: The time at which it ends.
        """
        inside = self.times[(self.times > start + 1e-3) & (self.times < end - 1e-3)]
        times = np.concatenate([[start], inside, [end]])
        return Trajectory(times - start, self.at(times), self.at(times, 1))

    def then(self, later: "Trajectory") -> "Trajectory":
        """Return this motion with another after it.

        Args:
            later: A motion that starts at time 0, where and as fast as this one ends.
        """
        return Trajectory(
            np.concatenate([self.times, self.duration + later.times[1:]]),
            np.concatenate([self.positions, later.positions[1:]]),
            np.concatenate([self.velocities, later.velocities[1:]]),
        )

    def delayed(self, seconds: float) -> "Trajectory":
        """Return the same motion, later.

        Args:
            seconds: What is added to each point's time.
        """
        return Trajectory(np.round(self.times + seconds, 9), self.positions, self.velocities)

    def points(self, which: Array | slice) -> "Trajectory":
        """Return the motion through some of the points, at their own times.

        Args:
            which: Increasing indices, a mask or a slice of the points.
        """
        return Trajectory(self.times[which], self.positions[which], self.velocities[which])

    def reach(self) -> tuple[Array, Array]:
        """Each joint's lowest and highest position, between the points too."""
        lowest, highest = extremes(self._spline)
        return lowest.min(axis=0), highest.max(axis=0)

    def is_inside(self, lower: Array, upper: Array) -> bool:
        """Return whether the motion keeps to some limits, between the points too.

        Args:
            lower: Each joint's lowest position, in radians or metres, (dof,).
            upper: Each joint's highest position.
        """
        lowest, highest = self.reach()
        return bool((lowest >= lower - 1e-9).all() and (highest <= upper + 1e-9).all())

    def step_peaks(self) -> tuple[Array, Array]:
        """Each joint's greatest speed and acceleration from each point to the next."""
        shifts = np.diff(self.positions, axis=0)
        spans = np.diff(self.times)[:, None]
        return cubic_peaks(shifts, self.velocities[:-1], self.velocities[1:], spans)

    def peaks(self) -> tuple[Array, Array]:
        """Each joint's greatest speed and acceleration, between the points too."""
        speeds, accelerations = self.step_peaks()
        return speeds.max(axis=0), accelerations.max(axis=0)

    def braked(self, start: float, acceleration: Array, rate: float = 1.0) -> "Trajectory":
        """Return a motion that keeps to the path, and stops as soon as it can.

        The clock is slowed step by step, each time by as much as keeps the cubic between two points
        inside the limits; not slowing it always does.

        Args:
            start: When braking begins, in seconds. It is time 0 of the result.
            acceleration: Each joint's limit, in rad/s² or m/s², (dof,).
            rate: The share of the planned speed that the arm has at `start`.
        """
        start = float(np.clip(start, 0.0, self.duration))
        clock = start
        stride = _BRAKING_STEP * np.clip(2 * rate, 0.2, 1.0)
        times = [0.0]
        positions = [self.at(start)]
        velocities = [rate * self.at(start, 1)]
        while rate > 0 and clock < self.duration - 1e-6:
            upcoming = int(np.searchsorted(self.times, clock + 1e-3, "right"))
            next_point = self.times[min(upcoming, len(self.times) - 1)]
            later = next_point if next_point - clock < 1.5 * stride else clock + stride
            rates = np.linspace(0, rate, _BRAKING_RATES)[:, None]
            spans = np.round(2 * (later - clock) / (rate + rates), 9)
            position = self.at(later)
            ends = rates * self.at(later, 1)
            needed = cubic_peaks(position - positions[-1], velocities[-1], ends, spans)[1]
            allowed = (needed <= 0.995 * acceleration).all(axis=1)
            choice = int(allowed.argmax()) if allowed.any() else -1
            clock = later
            rate = float(rates[choice, 0])
            times.append(times[-1] + float(spans[choice, 0]))
            positions.append(position)
            velocities.append(ends[choice])
        if len(times) == 1:
            return Trajectory.holding(positions[0])
        velocities[-1] = np.zeros_like(velocities[-1])
        return Trajectory(np.array(times), np.array(positions), np.array(velocities))

    @cached_property
    def _spline(self) -> CubicHermiteSpline:
        return CubicHermiteSpline(self.times, self.positions, self.velocities)
