"""Timed joint motion, exactly as a controller will interpolate it, and how to stop it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PPoly

from crisp_ik.arrays import Array

_BRAKING_STEP = 0.01


def extremes(spline: PPoly) -> tuple[Array, Array]:
    """The exact lowest and highest value on each piece of a cubic spline."""
    cubic, square, linear, constant = spline.c
    spans = np.diff(spline.x)[:, None] + np.zeros_like(cubic)
    # The derivative's roots, in the form that stays accurate as the cubic term vanishes.
    half = -square - np.copysign(np.sqrt(np.maximum(square**2 - 3 * cubic * linear, 0)), square)
    with np.errstate(all="ignore"):
        places = np.clip(
            np.nan_to_num([0 * spans, spans, half / (3 * cubic), linear / half]), 0, spans
        )
    values = ((cubic * places + square) * places + linear) * places + constant
    return values.min(axis=0), values.max(axis=0)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Positions and velocities at increasing times (s), joined by cubics."""

    times: Array
    positions: Array
    velocities: Array

    @classmethod
    def holding(cls, joints: Array, duration: float = 0.05) -> "Trajectory":
        return cls(
            np.array([0.0, duration]), np.array([joints, joints]), np.zeros((2, len(joints)))
        )

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def at(self, times: Array | float, derivative: int = 0) -> Array:
        """Positions, or a derivative of them. Outside its times, the ends hold."""
        return self._spline(np.clip(times, self.times[0], self.times[-1]), derivative)

    def slowed(self, factor: float) -> "Trajectory":
        """The same path in `factor` times the time, on the whole nanoseconds of a ROS message."""
        return Trajectory(
            np.round(self.times * factor, 9), self.positions, self.velocities / factor
        )

    def between(self, start: float, end: float) -> "Trajectory":
        """The part from `start` to `end`, with `start` as its time 0."""
        inside = self.times[(self.times > start + 1e-3) & (self.times < end - 1e-3)]
        times = np.concatenate([[start], inside, [end]])
        return Trajectory(times - start, self.at(times), self.at(times, 1))

    def then(self, later: "Trajectory") -> "Trajectory":
        """This motion and the next, which starts where this one ends."""
        return Trajectory(
            np.concatenate([self.times, self.duration + later.times[1:]]),
            np.concatenate([self.positions, later.positions[1:]]),
            np.concatenate([self.velocities, later.velocities[1:]]),
        )

    def is_inside(self, lower: Array, upper: Array) -> bool:
        """Whether every position is, between the points too."""
        lowest, highest = extremes(self._spline)
        return bool((lowest >= lower - 1e-9).all() and (highest <= upper + 1e-9).all())

    def peaks(self) -> tuple[Array, Array]:
        """Each joint's greatest speed and acceleration, between the points too."""
        cubic, square, linear, _ = self._spline.c
        spans = np.diff(self.times)[:, None]
        vertex = np.clip(
            np.divide(-square, 3 * cubic, out=np.zeros_like(cubic), where=cubic != 0), 0, spans
        )
        speeds = np.vstack([self.velocities, (3 * cubic * vertex + 2 * square) * vertex + linear])
        accelerations = np.vstack([2 * square, 6 * cubic * spans + 2 * square])
        return np.abs(speeds).max(axis=0), np.abs(accelerations).max(axis=0)

    def braked(self, start: float, acceleration: Array) -> "Trajectory":
        """Keep to the path from time `start`, and stop as soon as `acceleration` allows.

        Time 0 of the result is `start`. The clock is slowed step by step, each time by as much as
        keeps the cubic between two points inside the limits; not slowing it always does.
        """
        start = float(np.clip(start, 0.0, self.duration))
        clock, rate = start, 1.0
        times, positions, velocities = [0.0], [self.at(start)], [self.at(start, 1)]
        while rate > 0 and clock < self.duration - 1e-6:
            next_point = self.times[
                np.searchsorted(self.times, clock + 1e-3, "right").clip(max=len(self.times) - 1)
            ]
            later = (
                next_point if next_point - clock < 1.5 * _BRAKING_STEP else clock + _BRAKING_STEP
            )
            rates = np.linspace(0, rate, 200)[:, None]
            spans = np.round(2 * (later - clock) / (rate + rates), 9)
            position, ends = self.at(later), rates * self.at(later, 1)
            mean = (position - positions[-1]) / spans
            first, last = 3 * mean - 2 * velocities[-1] - ends, 3 * mean - velocities[-1] - 2 * ends
            allowed = (
                2 * np.maximum(np.abs(first), np.abs(last)) <= 0.995 * acceleration * spans
            ).all(axis=1)
            choice = int(allowed.argmax()) if allowed.any() else -1
            clock, rate = later, float(rates[choice, 0])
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
