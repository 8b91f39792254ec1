"""ros2_control's joint trajectory controller behind a relay, in simulated time and without ROS.

It shares no code with the gate. It discards what the real one discards, takes a continuous joint
the short way round, and succeeds in a goal whose trajectory a command on its topic has replaced.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.model import Model
from crisp_ik.motion.relaying.goal import End, Outcome
from crisp_ik.motion.relaying.relay import Relay, Settings
from crisp_ik.motion.relaying.request import Request

CYCLE = 0.004


@cache
def _hermite_basis(orders: int) -> Array:
    """From the values and derivatives at 0 and at 1 to a polynomial's coefficients."""
    powers = range(2 * orders)
    rows = [
        [math.perm(power, order) * end ** max(power - order, 0) for power in powers]
        for end in (0.0, 1.0)
        for order in range(orders)
    ]
    return np.linalg.inv(rows)


def _between(start: Array, end: Array, span: float, elapsed: float) -> tuple[Array, Array]:
    orders = min(len(start), len(end))
    scales = span ** np.arange(orders)[:, None]
    terms = _hermite_basis(orders) @ np.vstack([start[:orders] * scales, end[:orders] * scales])
    powers = np.arange(2 * orders)
    share = elapsed / span
    return share**powers @ terms, powers[1:] * share ** powers[:-1] @ terms[1:] / span


def wrapped(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi


class Goal:
    """The controller's side of an action."""

    def __init__(self, cell: "RelayedController") -> None:
        self.is_accepted = False
        self.outcome: Outcome | None = None
        self._cell = cell

    def cancel(self) -> None:
        self._cell.after(self._cell.delay(), lambda: self._cell.cancel(self))


class RelayedController:
    """Change the public attributes at any time. `commanded` has a row for each cycle."""

    def __init__(self, model: Model, joints: Array, settings: Settings | None = None) -> None:
        self.robot = model.robot
        self.joint_names = model.robot.joint_names
        self.time = 1000.0
        self.speed = 1.0
        self.is_active = True
        self.delay: Callable[[], float] = lambda: 0.002
        self.cycles_a_state = 2
        self.commands_to_lose = 0
        self.relay = Relay(self.robot, model.correction, settings or Settings(), lambda: self.time)
        self.commanded = [np.array(joints, dtype=float)]
        self.reported = self.commanded[-1]
        self._velocity = np.zeros(self.robot.dof)
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._last_arrival = 0.0
        self._times = np.empty(0)
        self._points = []
        self._place = 0.0
        self._goal: Goal | None = None
        self.run(0.1)

    @property
    def planners_joints(self) -> Array:
        return self.relay.corrector.correction.to_planned(self.reported)

    def top_speeds(self) -> Array:
        return np.abs(np.diff(self.commanded, axis=0)).max(axis=0) / CYCLE

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._events, (self.time + seconds, next(self._order), action))

    def publish(self, request: Request) -> None:
        """As a planner does, on the relay's topic."""
        passed = self.relay.trajectory(lambda: request, self, False).request
        if passed is not None:
            self.send(passed)

    def send(self, request: Request) -> None:
        self.commands_to_lose -= 1
        if self.commands_to_lose < 0:
            self._deliver(lambda: self._take(request))

    def send_goal(self, request: Request) -> Goal:
        goal = Goal(self)

        def take() -> None:
            if not self._take(request):
                goal.outcome = Outcome(End.REJECTED)
                return
            if self._goal is not None:
                self._goal.outcome = Outcome(End.CANCELED, "a new goal came", -1)
            goal.is_accepted = True
            self._goal = goal

        self._deliver(take)
        return goal

    def cancel(self, goal: Goal) -> None:
        if goal is self._goal:
            goal.outcome = Outcome(End.CANCELED, "", 0)
            self._goal = None
            self._points = []

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / CYCLE)):
            while self._events and self._events[0][0] <= self.time:
                heapq.heappop(self._events)[2]()
            self._cycle()
            if len(self.commanded) % self.cycles_a_state == 0:
                joints = self.commanded[-1]
                self.reported = np.where(self.robot.continuous, wrapped(joints), joints)
                self.relay.hear(self.reported, self.time)
            if len(self.commanded) % 25 == 0:
                self.relay.watch()

    def _deliver(self, action: Callable[[], object]) -> None:
        self._last_arrival = max(self._last_arrival, self.time + self.delay())
        self.after(self._last_arrival - self.time, action)

    def _take(self, request: Request) -> bool:
        if request.curve is None or not self.is_active or request.names != self.joint_names:
            return False
        times = request.curve.times
        values = request.curve.values.copy()
        place = self.time - request.stamp if request.stamp else 0.0
        if (request.stamp and times[-1] < place) or (np.diff(times) <= 0).any():
            return False
        here = self.commanded[-1]
        turns = here + wrapped(values[0, 0] - here) - values[0, 0]
        values[0] += np.where(self.robot.continuous, turns, 0.0)
        self._times = times
        self._points = list(values.transpose(1, 0, 2))
        self._place = place
        if place < times[0]:
            self._times = np.append(place, times)
            self._points.insert(0, np.array([here, self._velocity]))
        return True

    def _cycle(self) -> None:
        self.time += CYCLE
        self._place += self.speed * CYCLE
        joints = self.commanded[-1]
        velocity = 0 * self._velocity
        if self._points and self._place < self._times[-1]:
            piece = int(np.searchsorted(self._times, self._place, "right")) - 1
            start, end = self._times[piece : piece + 2]
            ends = self._points[piece : piece + 2]
            joints, velocity = _between(*ends, end - start, self._place - start)
        elif self._points:
            joints = self._points[-1][0]
            self._points = []
            if self._goal is not None:
                self._goal.outcome = Outcome(End.SUCCEEDED, "", 0)
                self._goal = None
        self.commanded.append(joints)
        self._velocity = self.speed * velocity
