"""A joint trajectory controller and its arm, in simulated time and without ROS.

It shares no arithmetic with the product. It samples as ros2_control's does: each new trajectory
starts at the clock's time, the place on it then advances by the speed scaling, and the gap to a
first point that is ahead is bridged. It discards what the real one discards, takes a continuous
joint the short way round, and succeeds in a goal whose trajectory its topic has replaced.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from functools import cache

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.motion.control.controller import Command, Ending, Outcome, Reference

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
    """The client's side of an action."""

    def __init__(self) -> None:
        self.is_accepted = False
        self.is_unwanted = False
        self.outcome: Outcome | None = None


class ModelledController:
    """Change the public attributes at any time. `commanded` has a row for each cycle.

    Attributes:
        hear: Gets each joint state's positions, stamp and velocities.
        states: "live"; "silent"; "frozen", which repeats the last positions with new stamps; or
            "stuck", which repeats the stamp too.
        has_one_goal_handle: It leaves a second goal, and its topic, unread until the first ends.
        count: Of the encoders, which flicker between the two counts beside a joint. 0 for exact.
    """

    name = "modelled"

    def __init__(self, names: tuple[str, ...], continuous: Array, joints: Array) -> None:
        self.joint_names = names
        self.hear: Callable[[Array, float, Array], object] = lambda *_: None
        self.time = 1000.0
        self.by_action = False
        self.point_limit = math.inf
        self.speed = 1.0
        self.is_active = True
        self.states = "live"
        self.gives_reference = True
        self.has_one_goal_handle = False
        self.bridges_from_measured = False
        self.lag = 0  # cycles by which the arm trails its command
        self.offset: Array | float = 0.0  # of the arm from its command
        self.count = 0.0
        self.cycles_a_state = 2
        self.commands_to_lose = 0
        self.command_delay: Callable[[], float] = lambda: 0.002
        self.state_delay: Callable[[], float] = lambda: 0.0
        self.commanded = [np.array(joints, dtype=float)]
        self.reported = self.commanded[-1]
        self.sent: list[Command] = []
        self.goal: Goal | None = None
        self._continuous = continuous
        self._rng = np.random.default_rng(0)
        self._stamp = self.time
        self._velocity = np.zeros(len(names))
        self._jog = np.zeros(len(names))
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._last_arrival = 0.0
        self._times = np.empty(0)
        self._points: list[Array] = []
        self._place = 0.0
        self._goals: list[Goal] = []
        self._running_goal: Goal | None = None
        self._unread: list[Callable[[], None]] = []

    def most_points(self, _joint_count: int) -> float:
        return self.point_limit

    def reference(self, _names: tuple[str, ...]) -> Reference | None:
        is_heard = self.gives_reference and self.states != "silent"
        return Reference(self.time, self.commanded[-1]) if is_heard else None

    def send(self, command: Command) -> None:
        if self.by_action:
            self.send_goal(command)
        else:
            self.publish(command)

    def publish(self, command: Command) -> None:
        self.goal = None
        self.sent.append(command)
        self.commands_to_lose -= 1
        if self.commands_to_lose < 0 and not self.has_one_goal_handle:
            self._deliver(lambda: self._take(command))

    def send_goal(self, command: Command) -> Goal:
        self.goal = goal = Goal()
        self.sent.append(command)
        self._goals.append(goal)

        def take() -> None:
            if self.has_one_goal_handle and self._running_goal is not None:
                self._unread.append(take)
            elif not self._take(command):
                goal.outcome = Outcome(Ending.REJECTED)
            else:
                self._end_goal(Outcome(Ending.CANCELED, "a new goal came", -1))
                goal.is_accepted = True
                self._running_goal = goal
                if goal.is_unwanted:
                    self._deliver(lambda: self._cancel(goal))

        self._deliver(take)
        return goal

    def cancel(self) -> None:
        for goal in self._goals:
            goal.is_unwanted = True
            if goal.is_accepted and goal.outcome is None:
                self._deliver(lambda goal=goal: self._cancel(goal))

    def halt(self) -> None:
        """Drop the trajectory, and tell nobody."""
        self._points = []

    def jog(self, velocity: Array) -> None:
        """A pendant takes the arm. A velocity of zero lets go of it."""
        self._points = []
        self._jog = velocity

    def top_speeds(self) -> Array:
        return np.abs(np.diff(self.commanded, axis=0)).max(axis=0) / CYCLE

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._events, (self.time + seconds, next(self._order), action))

    def report(self, joints: Array, velocity: Array | None = None, stamp: float = 0.0) -> None:
        """A joint state, stamped now and heard a little later."""
        stamp = stamp or self.time
        self.after(self.state_delay(), lambda: self.hear(joints, stamp, velocity))

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / CYCLE)):
            self._cycle()
            if len(self.commanded) % self.cycles_a_state == 0:
                self._report_state()
            while self._events and self._events[0][0] <= self.time:
                heapq.heappop(self._events)[2]()

    def _report_state(self) -> None:
        joints, velocity = self._measured()
        if self.states == "live":
            if self.count:
                above = self._rng.random(len(joints)) < 0.5
                joints = self.count * (np.floor(joints / self.count) + above)
            self.reported = np.where(self._continuous, wrapped(joints), joints)
        if self.states != "stuck":
            self._stamp = self.time
        if self.states != "silent":
            self.report(self.reported, velocity if self.states == "live" else None, self._stamp)

    def _measured(self) -> tuple[Array, Array]:
        now, before = (self.commanded[max(-n - self.lag, -len(self.commanded))] for n in (1, 2))
        return now + self.offset, (now - before) / CYCLE

    def _deliver(self, action: Callable[[], object]) -> None:
        self._last_arrival = max(self._last_arrival, self.time + self.command_delay())
        self.after(self._last_arrival - self.time, action)

    def _cancel(self, goal: Goal) -> None:
        if goal is self._running_goal:
            self._points = []
            self._end_goal(Outcome(Ending.CANCELED, "", 0))

    def _end_goal(self, outcome: Outcome) -> None:
        if self._running_goal is not None:
            self._running_goal.outcome = outcome
            self._running_goal = None
        while self._unread:
            self._deliver(self._unread.pop(0))

    def _take(self, command: Command) -> bool:
        names, (times, values), stamp = command
        place = self.time - stamp if stamp else 0.0
        is_past = stamp and times[-1] < place
        is_malformed = sorted(names) != sorted(self.joint_names) or (np.diff(times) <= 0).any()
        if is_past or is_malformed or not self.is_active or len(times) > self.point_limit:
            return False
        values = values[:, :, [names.index(name) for name in self.joint_names]]
        here = self.commanded[-1]
        if self.has_one_goal_handle and np.abs(wrapped(values[0, 0] - here)).max() > 0.005:
            return False  # Such a driver takes only a trajectory that starts where the arm is.
        turns = here + wrapped(values[0, 0] - here) - values[0, 0]
        values[0] += np.where(self._continuous, turns, 0.0)
        self._times = times
        self._points = list(values.transpose(1, 0, 2))
        self._place = place
        if place < times[0]:
            own = self._measured() if self.bridges_from_measured else (here, self._velocity)
            self._times = np.append(place, times)
            self._points.insert(0, np.array(own))
        return True

    def _cycle(self) -> None:
        self.time += CYCLE
        self._place += self.speed * CYCLE
        joints = self.commanded[-1] + CYCLE * self._jog
        velocity = self._jog
        if self._points and self._place < self._times[-1]:
            piece = int(np.searchsorted(self._times, self._place, "right")) - 1
            start, end = self._times[piece : piece + 2]
            ends = self._points[piece : piece + 2]
            joints, velocity = _between(*ends, end - start, self._place - start)
            velocity = self.speed * velocity
        elif self._points:
            joints = self._points[-1][0]
            self._points = []
            self._end_goal(Outcome(Ending.SUCCEEDED, "", 0))
        self.commanded.append(joints)
        self._velocity = velocity
