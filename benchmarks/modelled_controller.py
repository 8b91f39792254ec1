"""A joint trajectory controller and its arm, in simulated time and without ROS.

It samples as ros2_control's does: each new trajectory starts at the clock's time, the place on it
then advances by the speed scaling, and a cubic bridges the gap to a first point that is ahead.
"""

import heapq
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from crisp_ik.arrays import Array
from crisp_ik.motion.following.controller import Verdict
from crisp_ik.motion.gate import Command
from crisp_ik.motion.readings import Reading, Readings

CYCLE = 0.005


class ModelledController:
    """Change the public attributes at any time. `commanded` has a row for each cycle."""

    name = "modelled"
    most_bytes = math.inf

    def __init__(self, joints: Array, readings: Readings, by_action: bool = False) -> None:
        self.gives_verdicts = by_action
        self.has_accepted = False
        self.verdict: Verdict | None = None
        self.reference: Reading | None = None
        self.time = 100.0
        self.speed = 1.0
        self.active = True
        self.silent = False
        self.bridges_from_measured = True
        self.lag = 0  # cycles by which the arm trails its command
        self.offset: Array | float = 0.0  # of the arm from its command
        self.command_delay: Callable[[], float] = lambda: 0.002
        self.state_delay: Callable[[], float] = lambda: 0.001
        self.commanded = [np.array(joints, dtype=float)]
        self.sent = []
        self._readings = readings
        self._events = []
        self._order = itertools.count()
        self._spline = None
        self._place = 0.0
        self._velocity = np.zeros(len(joints))

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._events, (self.time + seconds, next(self._order), action))

    def send(self, command: Command) -> None:
        self.sent.append(command)
        self.verdict = None
        self.has_accepted = False
        self.after(self.command_delay(), lambda: self._take(command))

    def cancel(self) -> bool:
        if self.gives_verdicts:
            self.after(self.command_delay(), lambda: setattr(self, "_spline", None))
        return self.gives_verdicts

    def publish(self, joints: Array, velocity: Array | None = None) -> None:
        """A joint state, stamped now and heard a little later."""
        stamp = self.time
        self.after(
            self.state_delay(),
            lambda: self._readings.add(Reading(joints, stamp, self.time, velocity)),
        )

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / CYCLE)):
            while self._events and self._events[0][0] <= self.time:
                heapq.heappop(self._events)[2]()
            self._cycle()
            if not self.silent and len(self.commanded) % 2 == 0:
                self.publish(*self._measured())

    def _measured(self) -> tuple[Array, Array]:
        now, before = (self.commanded[max(-n - self.lag, -len(self.commanded))] for n in (1, 2))
        return now + self.offset, (now - before) / CYCLE

    def _take(self, command: Command) -> None:
        if not self.active:
            self.verdict = (
                Verdict(False, "rejected the trajectory") if self.gives_verdicts else None
            )
            return
        path = command.trajectory
        self._place = self.time - command.start
        points = path.times, path.positions, path.velocities
        if self._place < path.times[0]:
            own = self.commanded[-1], self._velocity
            state = self._place, *(self._measured() if self.bridges_from_measured else own)
            points = [np.concatenate([[a], b]) for a, b in zip(state, points, strict=True)]
        self._spline = CubicHermiteSpline(*points)
        self._running = command
        self.has_accepted = self.gives_verdicts

    def _cycle(self) -> None:
        self.time += CYCLE
        if self._spline is None:
            self._velocity = 0 * self._velocity
            self.commanded.append(self.commanded[-1])
            return
        self._place = min(self._place + self.speed * CYCLE, self._spline.x[-1])
        self._velocity = self._spline(self._place, 1)
        self.commanded.append(self._spline(self._place))
        if self.gives_verdicts and self._running is self.sent[-1]:
            self.reference = Reading(self.commanded[-1], self.time, self.time)
            if self._place == self._spline.x[-1]:
                self.verdict = Verdict(True, "succeeded")
