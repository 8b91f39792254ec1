"""A planned motion as users get it. `Curve` does its arithmetic."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.motion.curve import Curve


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
        return self._curve.at(times, derivative)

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
        return trajectory_of_curve(self._curve.between(start, end))

    def then(self, later: "Trajectory") -> "Trajectory":
        """Return this motion with another after it.

        Args:
            later: A motion that starts at time 0, where and as fast as this one ends.
        """
        return trajectory_of_curve(self._curve.then(later._curve))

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
        bounds = self._curve.bounds()
        return bounds.lowest, bounds.highest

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
        return self._curve.step_peaks()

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
        braked = self._curve.braked(start, acceleration, rate)
        if len(braked.times) == 1:
            return Trajectory.holding(braked.positions[0])
        return trajectory_of_curve(braked)

    @cached_property
    def _curve(self) -> Curve:
        return curve_of(self)


def curve_of(trajectory: Trajectory) -> Curve:
    return Curve.of(trajectory.times, trajectory.positions, trajectory.velocities)


def trajectory_of_curve(curve: Curve) -> Trajectory:
    return Trajectory(curve.times, *curve.values)
