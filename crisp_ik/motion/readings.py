"""Joint states, with those set aside that the arm cannot have produced."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.motion.curve import ArmState

_STILL_MOTION = 1e-3  # rad or m that a joint may move while the arm counts as still
_STILL_TIME = 0.06  # s for which it must stay so
_STAMP_JITTER = 0.03  # s by which a stamp may be off
_LEAST_TOP_SPEED = 1.0  # rad/s or m/s, since a URDF's velocity limits may be low or missing
_DOUBT_TIME = 0.5
# One stray reading is a glitch. This many within the time above are a second publisher.
_MANY_STRAYS = 3
_LONGEST_DELIVERY = 0.1  # s; a reading is never taken to be older on arrival
_LONGEST_FORECAST = 0.25  # s; nor is the arm's motion foreseen for longer
_VELOCITY_TIME = 0.02  # s over which positions are differenced
# Stamps further than this (s) from a node's clock are taken to be of another clock.
MOST_CLOCK_GAP = 1.0


def whole_turns(robot: Robot, joints: Array, near: Array) -> Array:
    """What to add to the continuous ones of `joints` to be within half a turn of `near`."""
    turns = np.rint((near - joints) / (2 * np.pi))
    return np.where(robot.continuous, 2 * np.pi * turns, 0.0)


class Reading(NamedTuple):
    """One joint state of the arm."""

    joints: Array
    stamp: float  # on the ROS clock
    received: float  # on the wall clock
    velocity: Array | None = None

    @property
    def time(self) -> float:
        """When it was measured, for a reader that has `received` on the ROS clock too."""
        return min(max(self.stamp, self.received - _LONGEST_DELIVERY), self.received)

    @property
    def age(self) -> float:
        return time.monotonic() - self.received


class Disagreement(NamedTuple):
    """Two readings that cannot both be of the arm."""

    believed: Reading
    stray: Reading

    def describe(self, joint_names: tuple[str, ...]) -> str:
        joint = int(np.abs(self.stray.joints - self.believed.joints).argmax())
        return (
            f"joint states disagree: {joint_names[joint]} was {self.believed.joints[joint]:.3f}, "
            f"and {self.stray.joints[joint]:.3f} only "
            f"{1e3 * abs(self.stray.received - self.believed.received):.0f} ms later; is a second "
            "node publishing them?"
        )


class Readings:
    """The believable readings of one arm, in order. Continuous joints are unwrapped as they come.

    Attributes:
        wraps: Whether the arm has such a joint.
        turns: What was added to the newest reading to unwrap it.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self.wraps = bool(robot.continuous.any())
        self.turns: Array = np.zeros(robot.dof)
        self._top_speed = np.maximum(1.5 * robot.velocity, _LEAST_TOP_SPEED)
        self._stray_times: deque[float] = deque(maxlen=_MANY_STRAYS)
        self._recent: deque[Reading] = deque(maxlen=1000)
        self._unread: deque[Reading] = deque(maxlen=1000)
        self.disagreement: Disagreement | None = None  # the last one

    @property
    def latest(self) -> Reading | None:
        return self._recent[-1] if self._recent else None

    def add(self, reading: Reading) -> bool:
        """Return False for a reading that the arm cannot have produced."""
        last = self.latest
        turns = self.turns
        if last is not None:
            if self.wraps:
                turns = whole_turns(self._robot, reading.joints, last.joints)
                reading = reading._replace(joints=reading.joints + turns)
            waited = reading.received - last.received
            # A stray's stamp proves nothing, so the time of arrival bounds the time too.
            elapsed = min(abs(reading.stamp - last.stamp), abs(waited) + 0.2) + _STAMP_JITTER
            if np.count_nonzero(np.abs(reading.joints - last.joints) > self._top_speed * elapsed):
                self.disagreement = Disagreement(last, reading)
                self._stray_times.append(reading.received)
                return False
            if reading.stamp <= last.stamp:
                if 0 <= waited < 0.3:
                    return True  # It was overtaken on its way here.
                self._recent.clear()  # The arm's clock was set back.
        self.turns = turns
        self._recent.append(reading)
        self._unread.append(reading)
        return True

    def take(self) -> list[Reading]:
        """Those that came since the last call."""
        return [self._unread.popleft() for _ in range(len(self._unread))]

    @property
    def in_doubt(self) -> bool:
        """Whether readings have disagreed lately."""
        if self.disagreement is None:
            return False
        return self._recent[-1].received - self.disagreement.stray.received < _DOUBT_TIME

    def is_contested(self) -> bool:
        """Whether they have disagreed again and again lately."""
        if len(self._stray_times) < _MANY_STRAYS:
            return False
        return self._recent[-1].received - self._stray_times[0] < _DOUBT_TIME

    def median(self, back: int = 0) -> tuple[float, Array]:
        """The time and the joints of three readings in a row, which one stray cannot spoil.

        They end `back` readings before the newest.
        """
        count = len(self._recent)
        newest, middle, oldest = (self._recent[-min(back + n, count)] for n in (1, 2, 3))
        return middle.time, np.sort([newest.joints, middle.joints, oldest.joints], axis=0)[1]

    def state(self, now: float) -> ArmState:
        """Where the arm should be by now. Some drivers report no velocity, so it is differenced."""
        time, joints = self.median()
        back = 1
        while back < len(self._recent) - 2:
            if time - self._recent[-back - 2].time >= _VELOCITY_TIME:
                break
            back += 1
        earlier_time, earlier = self.median(back)
        if time <= earlier_time or np.abs(joints - earlier).max() < _STILL_MOTION / 2:
            return ArmState.at_rest(now, joints)
        limit = self._robot.velocity
        velocity = np.clip((joints - earlier) / (time - earlier_time), -limit, limit)
        ahead = min(max(now - time, 0.0), _LONGEST_FORECAST)
        return ArmState(now, joints + ahead * velocity, velocity)

    def has_been_at(self, joints: Array, seconds: float, tolerance: float) -> bool:
        """Whether a reading of the last `seconds` was within `tolerance` of some joints."""
        since = self._recent[-1].received - seconds
        trail = np.array([each.joints for each in self._recent if each.received >= since])
        joints = joints + whole_turns(self._robot, joints, trail[-1])
        return bool(np.abs(trail - joints).max(axis=1).min() <= tolerance)

    def is_still(self, seconds: float = _STILL_TIME) -> bool:
        """Whether the arm has stood still for `seconds`, by three readings or more."""
        for count, reading in enumerate(reversed(self._recent), 1):
            if np.abs(reading.joints - self._recent[-1].joints).max() > _STILL_MOTION:
                break
            if count > 2 and self._recent[-1].stamp - reading.stamp >= seconds:
                return True
        return False
