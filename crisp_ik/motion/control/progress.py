"""Where an arm is on its trajectory, found from its joint states and not from the clock."""

from collections import deque

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.motion.control.readings import Disagreement, Reading, Readings
from crisp_ik.motion.curve import Curve

# An arm that stops this near its goal (rad or m) has settled; a controller may call that arrived.
SETTLED = 0.02
# It takes this many readings in a row to believe that the arm has left the path, or has arrived.
IN_A_ROW = 3
_SHORTEST_INTERVAL = 0.004  # s; a faster arm's other readings are skipped
_RATE_TIME = 0.04  # s over which the rate is measured
_PROBES = 33
# Where a path passes a point twice, this much of the travel from the expected place counts as miss.
_SURPRISE = 0.05
_NO_TRAVEL = 1e-6


class Progress:
    """`place` is a time of the path, and only grows. `rate` is how fast, from 0 to 1.

    The path's time 0 is due at `start`. Until the arm shows otherwise, the rate is 1.

    Attributes:
        reading: The last one that was within `tolerance` of the path.
        stray_errors: How far from the path each reading since then was.
        disagreement: Set if the readings have leapt off the path and back, as no arm can.
    """

    def __init__(self, path: Curve, start: float, reading: Reading, tolerance: float) -> None:
        self.path = path
        self.reading = self._last_seen = reading
        self.start = start
        self._tolerance = tolerance
        self.stray_errors: list[Array] = []
        self.disagreement: Disagreement | None = None
        self.place = 0.0
        self.rate = 1.0
        self.errors: Array = np.zeros_like(reading.joints)  # of the reading, from its place
        count = len(path.times)
        self._times = np.interp(np.arange(2 * count - 1) / 2, np.arange(count), path.times)
        steps = np.linalg.norm(np.diff(path.at(self._times), axis=0), axis=1)
        self._travel = np.append(0, steps.cumsum())
        self._trail = deque([(start, 0.0)])

    @property
    def is_astray(self) -> bool:
        """Whether the arm has truly left the path."""
        return len(self.stray_errors) >= IN_A_ROW

    def catch_up(self, readings: Readings) -> None:
        """Follow the arm through the readings that have come since the last call."""
        for reading in readings.since(self._last_seen.time):
            if reading.time - self._last_seen.time >= _SHORTEST_INTERVAL:
                self._observe(reading)
                self._last_seen = reading

    def _observe(self, reading: Reading) -> None:
        place, errors = self._locate(reading)
        if np.abs(errors).max() > self._tolerance:
            self.stray_errors = [*self.stray_errors[-IN_A_ROW:], errors]
            return
        was_near = np.abs(self.errors).max() < self._tolerance / 2
        has_leapt = np.abs(self._last_seen.joints - reading.joints).max() > SETTLED
        if self.stray_errors and was_near and has_leapt:
            self.disagreement = Disagreement(reading, self._last_seen)
        self.stray_errors = []
        self._advance(reading, place, errors)

    def _locate(self, reading: Reading) -> tuple[float, Array]:
        """The place nearest to a reading among those the arm can have reached, and the errors."""
        path = self.path
        elapsed = reading.time - self.reading.time
        # The arm's own displacement opens the search too, or a corner that it cut would stall it.
        moved = 3 * np.linalg.norm(reading.joints - path.at(self.place))
        by_travel = np.interp(self._travel_at(self.place) + moved, self._travel, self._times)
        last = min(max(self.place + 1.2 * elapsed, by_travel), path.end)
        places = np.linspace(self.place, last, _PROBES)
        corners = path.at(places)
        spans = np.diff(corners, axis=0)
        offsets = reading.joints - corners[:-1]
        shares = np.clip(np.sum(offsets * spans, 1) / (np.sum(spans**2, 1) + 1e-300), 0, 1)
        errors = offsets - shares[:, None] * spans
        places = places[:-1] + shares * np.diff(places)
        has_started = self.place > 0
        expected = self._travel_at(self.place + self.rate * elapsed if has_started else 0.0)
        surprise = _SURPRISE * np.abs(self._travel_at(places) - expected)
        best = int(np.argmin(np.linalg.norm(errors, axis=1) + surprise))
        return float(places[best]), errors[best]

    def _advance(self, reading: Reading, place: float, errors: Array) -> None:
        self.reading = reading
        self.place = place
        self.errors = errors
        if reading.time < self.start + _RATE_TIME / 2:
            return
        while len(self._trail) > 1 and reading.time - self._trail[1][0] >= _RATE_TIME:
            self._trail.popleft()
        then, earlier = self._trail[0]
        self.rate = float(np.clip((place - earlier) / (reading.time - then), 0, 1))
        self._trail.append((reading.time, place))

    def place_at(self, time: float) -> float:
        """Where the arm will be if its rate holds."""
        return self.place + self.rate * (time - max(self.reading.time, self.start))

    @property
    def travel(self) -> float:
        """The length of the whole path in joint space."""
        return float(self._travel[-1])

    @property
    def travel_left(self) -> float:
        return self.travel - float(self._travel_at(self.place))

    @property
    def gaps_to_end(self) -> Array:
        return np.abs(self.reading.joints - self.path.positions[-1])

    def has_arrived(self, tolerance: float, share: float) -> bool:
        """Whether the arm is within `tolerance` of the end, and came along the path to get there.

        A closed or tiny path ends where it starts, so `share` of it must be behind the arm.
        """
        in_all_joints = np.sqrt(len(self.errors)) * tolerance
        allowed = min(in_all_joints, (1 - share) * self.travel) + _NO_TRAVEL
        return bool(self.gaps_to_end.max() <= tolerance and self.travel_left <= allowed)

    def _travel_at(self, places: Array | float) -> Array:
        return np.asarray(np.interp(places, self._times, self._travel))
