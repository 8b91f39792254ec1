"""Joint states, with those set aside that the arm cannot have produced."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.motion.control.joints import JointSet
from crisp_ik.motion.curve import ArmState
from crisp_ik.motion.stillness import COARSEST_COUNT, stands_still

_STILL_MOTION = 1e-3  # rad or m that a joint may move while the arm counts as still
_STILL_TIME = 0.06  # s for which it must stay so
_STAMP_JITTER = 0.03  # s by which a stamp may be off
_LEAST_TOP_SPEED = 1.0  # rad/s or m/s, since a URDF's velocity limits may be low or missing
_DISAGREEMENT_TIME = 0.5
# One stray reading is a glitch. This many within the time above are a second publisher.
_MANY_STRAYS = 3
_LONGEST_DELIVERY = 0.1  # s; a reading is never taken to be older on arrival
_LONGEST_FORECAST = 0.25  # s; nor is the arm's motion foreseen for longer
_VELOCITY_TIME = 0.02  # s over which positions are differenced
# Readings are overdue after this many seconds, or after three of a slower driver's periods.
_OVERDUE = 0.1
_LONGEST_PERIOD = 0.12
_LEAP = 2 * COARSEST_COUNT  # No arm goes from rest to so long a step between two readings.
# Stamps further than this (s) from a node's clock are taken to be of another clock.
MOST_CLOCK_GAP = 1.0


class Reading(NamedTuple):
    """One joint state of the arm. Both times are on the ROS clock."""

    joints: Array
    stamp: float
    received: float
    velocity: Array | None = None

    @property
    def time(self) -> float:
        """When it was measured."""
        return min(max(self.stamp, self.received - _LONGEST_DELIVERY), self.received)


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
        changed_at: When the last reading was measured that differs from the one before at all.
        returns: How often readings have come back, after silence or after repeating themselves.
    """

    def __init__(self, joints: JointSet) -> None:
        self._stray_times: deque[float] = deque(maxlen=_MANY_STRAYS)
        self._recent: deque[Reading] = deque(maxlen=1000)
        self._period = 0.0
        self.turns: Array = np.zeros(0)
        self.changed_at = -math.inf
        self.returns = 0
        self.regroup(joints, np.zeros(len(joints)))

    def regroup(self, joints: JointSet, others: Array) -> None:
        """Change the last of the joints for others, which so far have stood at `others`."""
        kept = len(joints) - len(others)
        self._joints = joints
        self._top_speed = np.maximum(1.5 * joints.top_velocity, _LEAST_TOP_SPEED)
        self.wraps = bool(joints.continuous.any())
        self.turns = np.append(self.turns[:kept], np.zeros(len(others)))
        self.disagreement: Disagreement | None = None  # the last one
        self._stray_times.clear()
        for _ in range(len(self._recent)):
            old = self._recent.popleft()
            regrouped = np.append(old.joints[:kept], others)
            self._recent.append(Reading(regrouped, old.stamp, old.received))

    @property
    def latest(self) -> Reading | None:
        return self._recent[-1] if self._recent else None

    def add(self, reading: Reading) -> bool:
        """Return False for a reading that the arm cannot have produced."""
        last = self.latest
        if last is None:
            self._recent.append(reading)
            return True
        turns = self.turns
        if self.wraps:
            turns = self._joints.whole_turns(reading.joints, last.joints)
            reading = reading._replace(joints=reading.joints + turns)
        steps = np.abs(reading.joints - last.joints)
        waited = reading.received - last.received
        # A stray's stamp proves nothing, so the time of arrival bounds the time too.
        elapsed = min(abs(reading.stamp - last.stamp), abs(waited) + 0.2) + _STAMP_JITTER
        if np.count_nonzero(steps > self._top_speed * elapsed):
            self.disagreement = Disagreement(last, reading)
            self._stray_times.append(reading.received)
            return False
        has_changed = np.count_nonzero(steps) > 0
        if reading.stamp <= last.stamp:
            is_repeated = reading.stamp == last.stamp and not has_changed
            was_overtaken = 0 <= waited < 0.3
            if is_repeated or was_overtaken:
                return True
            self._recent.clear()  # The arm's clock was set back.
        has_thawed = last.time - self.changed_at > _OVERDUE and steps.max() > _LEAP
        is_back = waited > self.overdue_after
        self.returns += bool(has_thawed or is_back)
        if has_changed or is_back:
            self.changed_at = reading.time
        self._period += 0.1 * (min(max(waited, 0.0), _LONGEST_PERIOD) - self._period)
        self.turns = turns
        self._recent.append(reading)
        return True

    @property
    def overdue_after(self) -> float:
        """Seconds of silence after which the last reading no longer says where the arm is."""
        return max(_OVERDUE, 3 * self._period)

    def silence(self, now: float) -> float:
        """Seconds since the last reading came."""
        return now - self._recent[-1].received if self._recent else math.inf

    def since(self, time: float) -> list[Reading]:
        """Those that were measured after `time`."""
        newer = []
        for reading in reversed(self._recent):
            if reading.time <= time:
                break
            newer.append(reading)
        return newer[::-1]

    @property
    def have_disagreed(self) -> bool:
        """Whether readings have disagreed lately."""
        if self.disagreement is None:
            return False
        return self._recent[-1].received - self.disagreement.stray.received < _DISAGREEMENT_TIME

    def is_contested(self) -> bool:
        """Whether they have disagreed again and again lately."""
        if len(self._stray_times) < _MANY_STRAYS:
            return False
        return self._recent[-1].received - self._stray_times[0] < _DISAGREEMENT_TIME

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
        is_creeping = np.abs(joints - earlier).max() < _STILL_MOTION / 2
        if time <= earlier_time or is_creeping or self.is_still():
            return ArmState.at_rest(now, joints)
        limit = self._joints.top_velocity
        velocity = np.clip((joints - earlier) / (time - earlier_time), -limit, limit)
        ahead = min(max(now - time, 0.0), _LONGEST_FORECAST)
        return ArmState(now, joints + ahead * velocity, velocity)

    def has_been_at(self, joints: Array, seconds: float, tolerance: float) -> bool:
        """Whether a reading of the last `seconds` was within `tolerance` of some joints."""
        trail = np.array([each.joints for each in self.since(self._recent[-1].time - seconds)])
        joints = joints + self._joints.whole_turns(joints, trail[-1])
        return bool(np.abs(trail - joints).max(axis=1).min() <= tolerance)

    def is_still(self, seconds: float = _STILL_TIME, tolerance: float = _STILL_MOTION) -> bool:
        """Whether the arm has stood still for `seconds`, by three readings or more."""
        rows = []
        for reading in reversed(self._recent):
            rows.append(reading.joints)
            if len(rows) > 2 and self._recent[-1].stamp - reading.stamp >= seconds:
                return stands_still(np.array(rows), tolerance)
        return False

    def stopped_dead(self) -> bool:
        """Whether the readings went from a fast motion to repeating themselves, in one step.

        A real arm slows down first. So they have frozen, or else the arm is a simulated one.
        """
        if not self._recent or self._recent[-1].time - self.changed_at < _STILL_TIME:
            return False
        last_motion = self.since(self.changed_at - 2 * max(_VELOCITY_TIME, self._period))
        travel = np.abs(last_motion[-1].joints - last_motion[0].joints).max()
        return bool(travel > _LEAP)
