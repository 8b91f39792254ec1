"""Timed points, and the curve that a joint trajectory controller draws through them."""

from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.curves import curve_bounds, curve_state
from crisp_ik.limits import MAX_PATH_STEPS, require_at_most


class ArmState(NamedTuple):
    """Where the arm is at `time`, and how fast it moves."""

    time: float
    joints: Array
    velocity: Array

    @classmethod
    def at_rest(cls, time: float, joints: Array) -> "ArmState":
        return cls(time, joints, np.zeros_like(joints))


class Bounds(NamedTuple):
    """Of each joint, between the points too."""

    lowest: Array
    highest: Array
    speed: Array
    acceleration: Array


class Curve(NamedTuple):
    """A controller joins the points with lines, cubics or quintics, by how many orders they have.

    `values` is (orders, points, joints): positions, then perhaps velocities and accelerations.
    """

    times: Array
    values: Array

    @classmethod
    def ending_at(cls, joints: Array, time: float) -> "Curve":
        """One point, at which the arm is to be at rest."""
        return cls(np.array([time]), np.array([[joints], [np.zeros_like(joints)]]))

    @property
    def positions(self) -> Array:
        return self.values[0]

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def state_at(self, time: float) -> ArmState:
        """Before the first point and after the last, the curve stands still."""
        joints, velocity, _ = curve_state(self.times, self.values, time)
        return ArmState(time, joints, velocity)

    def bounds(self) -> Bounds:
        return Bounds(*curve_bounds(self.times, self.values))

    def points(self, rows: Array | slice) -> "Curve":
        return Curve(self.times[rows], self.values[:, rows])

    def joints(self, columns: Array) -> "Curve":
        return Curve(self.times, self.values.take(columns, axis=2))

    def delayed(self, seconds: float) -> "Curve":
        return Curve(self.times + seconds, self.values)

    def slowed(self, factor: float) -> "Curve":
        scales = factor ** -np.arange(len(self.values), dtype=float)
        return Curve(self.times * factor, self.values * scales[:, None, None])

    def starting_at(self, time: float) -> "Curve":
        """The same curve from `time` on, with a point there. `time` is not before the first."""
        if time >= self.end:
            return Curve(np.array([time]), self.values[:, -1:])
        # A point that is nearer than a message's resolution would leave a piece of no length.
        later = self.points(slice(int(np.searchsorted(self.times, time + 1e-6, "right")), None))
        return later._after(time, curve_state(self.times, self.values, time))

    def joined_to(self, arm: ArmState) -> "Curve":
        """With the arm's state as a point before the first, which is how a controller starts."""
        return self._after(arm.time, np.array([arm.joints, arm.velocity, 0 * arm.velocity]))

    def filled(self, columns: Array, longest_step: float, shortest_span: float) -> "Curve":
        """With points added on the curve, until the joints of `columns` move little between two."""
        spans = np.diff(self.times)
        own = self.values.take(columns, axis=2)
        travel = np.abs(np.diff(own[0], axis=0))
        if len(own) > 1:  # A piece may go out and come back.
            travel = np.maximum(travel, np.abs(np.diff(own[1], axis=0)) * spans[:, None] / 4)
        counts = np.minimum(np.ceil(travel.max(axis=1) / longest_step), spans // shortest_span)
        counts = np.maximum(counts, 1)
        if counts.max() == 1:
            return self
        require_at_most(counts.sum(), MAX_PATH_STEPS - 1, "points in the corrected trajectory")
        given_rows = np.append(0, counts.cumsum()).astype(int)
        times = np.interp(np.arange(given_rows[-1] + 1), given_rows, self.times)
        states = np.array([curve_state(self.times, self.values, time) for time in times])
        values = states.transpose(1, 0, 2)[: len(self.values)].copy()
        values[:, given_rows] = self.values
        return Curve(times, values)

    def _after(self, time: float, state: Array) -> "Curve":
        first = state[: len(self.values), None]
        return Curve(
            np.concatenate([[time], self.times]), np.concatenate([first, self.values], axis=1)
        )
