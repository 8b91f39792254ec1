"""Timed points, and the curve that a joint trajectory controller draws through them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.engine.curves import curve_bounds, curve_samples, curve_state
from crisp_ik.limits import MAX_PATH_STEPS, require_at_most

_BRAKING_STEP = 0.01  # s of the curve between the points of a brake
_BRAKING_RATES = 200  # that are tried at each of those
# By the wall clock, in s. At a crawl, one whole step would hold up the stop for seconds.
_LONGEST_BRAKING_SPAN = 0.1
_SHORTEST_BRAKING_STEP = 1e-6  # s of the curve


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


class ArmState(NamedTuple):
    """Where the arm is at `time`, and how fast it moves."""

    time: float
    joints: Array
    velocity: Array

    @classmethod
    def at_rest(cls, time: float, joints: Array) -> "ArmState":
        return cls(time, joints, np.zeros_like(joints))


class CurveBounds(NamedTuple):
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
    def of(cls, times: ArrayLike, *orders: ArrayLike) -> "Curve":
        return cls(np.array(times, dtype=float), np.array(orders, dtype=float))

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

    def at(self, times: Array | float, derivative: int = 0) -> Array:
        """At one time or many. Outside the curve's own, it has the values of its ends."""
        moments = np.array(times, dtype=float)
        samples = curve_samples(self.times, self.values, moments.ravel(), derivative)
        return samples.reshape(*moments.shape, -1)

    def velocity_at(self, times: Array) -> Array:
        """As in `state_at`: zero where the curve stands still."""
        is_moving = (times >= self.times[0]) & (times < self.times[-1])
        return self.at(times, 1) * is_moving[:, None]

    def step_peaks(self) -> tuple[Array, Array]:
        """Of a curve of cubics: each joint's top speed and acceleration on each piece."""
        positions, velocities = self.values
        spans = np.diff(self.times)[:, None]
        return cubic_peaks(np.diff(positions, axis=0), velocities[:-1], velocities[1:], spans)

    def bounds(self) -> CurveBounds:
        return CurveBounds(*curve_bounds(self.times, self.values))

    def points(self, rows: Array | slice) -> "Curve":
        return Curve(self.times[rows], self.values[:, rows])

    def joints(self, columns: Array) -> "Curve":
        return Curve(self.times, self.values.take(columns, axis=2))

    def delayed(self, seconds: float) -> "Curve":
        return Curve(self.times + seconds, self.values)

    def shifted(self, offsets: Array) -> "Curve":
        """With `offsets` added to each position. Itself, if they are zero."""
        if not offsets.any():
            return self
        values = self.values.copy()
        values[0] += offsets
        return Curve(self.times, values)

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

    def between(self, start: float, end: float) -> "Curve":
        """A part of the curve as cubics, in which `start` is time 0."""
        inside = self.times[(self.times > start + 1e-3) & (self.times < end - 1e-3)]
        times = np.concatenate([[start], inside, [end]])
        return Curve.of(times - start, self.at(times), self.at(times, 1))

    def then(self, later: "Curve") -> "Curve":
        """`later` starts at time 0, in the state in which this one ends."""
        times = np.concatenate([self.times, self.end + later.times[1:]])
        return Curve(times, np.concatenate([self.values, later.values[:, 1:]], axis=1))

    def braked(
        self, start: float, acceleration: Array, rate: float = 1.0, counts_path: bool = True
    ) -> "Curve":
        """Cubics that keep to the path from `start` on, and stop as soon as they can.

        The clock, which runs at `rate`, is slowed step by step: each time by as much as keeps the
        cubic between two points inside the limits. Unless it `counts_path`, the path's own
        accelerations are not held against those.
        """
        clock = float(np.clip(start, self.times[0], self.end))
        stride = _BRAKING_STEP * np.clip(2 * rate, 0.2, 1.0)
        times = [0.0]
        positions = [self.at(clock)]
        velocities = [rate * self.at(clock, 1)]
        while rate > 0 and clock < self.end - 1e-6:
            stride = min(stride, max(rate * _LONGEST_BRAKING_SPAN / 2, _SHORTEST_BRAKING_STEP))
            upcoming = int(np.searchsorted(self.times, clock + 1e-3, "right"))
            next_point = self.times[min(upcoming, len(self.times) - 1)]
            later = next_point if next_point - clock < 1.5 * stride else clock + stride
            rates = np.linspace(0, rate, _BRAKING_RATES)[:, None]
            spans = np.round(2 * (later - clock) / (rate + rates), 9)
            position = self.at(later)
            tangent = self.at(later, 1)
            ends = rates * tangent
            needed = cubic_peaks(position - positions[-1], velocities[-1], ends, spans)[1]
            allowed = (needed <= 0.995 * acceleration).all(axis=1)
            if not (counts_path and allowed.any()):
                allowed = ((rate - rates) * np.abs(tangent) / spans <= acceleration).all(axis=1)
            choice = int(allowed.argmax())
            clock = later
            rate = float(rates[choice, 0])
            times.append(times[-1] + float(spans[choice, 0]))
            positions.append(position)
            velocities.append(ends[choice])
        velocities[-1] = np.zeros_like(velocities[-1])
        return Curve.of(times, positions, velocities)

    def joined_to(self, arm: ArmState) -> "Curve":
        """With the arm's state as a point before the first, which is how a controller starts."""
        return self._after(arm.time, np.array([arm.joints, arm.velocity, 0 * arm.velocity]))

    def filled(self, count: int, longest_step: float, shortest_span: float, most: float) -> "Curve":
        """With points added on the curve, until its first `count` joints move little between two.

        It then has at most `most` points, unless it had more before.
        """
        spans = np.diff(self.times)
        own = self.values[:, :, :count]
        travel = np.abs(np.diff(own[0], axis=0))
        if len(own) > 1:  # A piece may go out and come back.
            travel = np.maximum(travel, np.abs(np.diff(own[1], axis=0)) * spans[:, None] / 4)
        counts = np.minimum(np.ceil(travel.max(axis=1) / longest_step), spans // shortest_span)
        counts = np.maximum(counts, 1)
        room = most - len(self.times)
        added = counts.sum() - len(counts)
        if added > room:
            counts = 1 + np.floor((counts - 1) * max(room, 0) / max(added, 1))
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
