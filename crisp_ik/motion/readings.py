"""Joint states, with those set aside that the arm cannot have produced."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot

# The arm stands still while no joint moves by more than this (rad or m) in this time (s).
_STILL_MOTION, _STILL_TIME = 1e-3, 0.06
# Stamps jitter, and a URDF's velocity limits may be low or missing.
_STAMP_JITTER, _LEAST_TOP_SPEED = 0.03, 1.0
_DOUBT_TIME = 0.5
# Stamps further than this (s) from a node's clock are taken to be of another clock.
MOST_CLOCK_GAP = 1.0


class Reading(NamedTuple):
    """One joint state of the arm."""

    joints: Array
    stamp: float  # on the ROS clock
    received: float  # on the wall clock
    velocity: Array | None = None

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
    """The believable readings of one arm, in order."""

    def __init__(self, robot: Robot) -> None:
        self._top_speed = np.maximum(1.5 * robot.velocity, _LEAST_TOP_SPEED)
        self._recent: deque[Reading] = deque(maxlen=1000)
        self._unread: deque[Reading] = deque(maxlen=1000)
        self.disagreement: Disagreement | None = None  # the last one

    @property
    def latest(self) -> Reading | None:
        return self._recent[-1] if self._recent else None

    def add(self, reading: Reading) -> None:
        if (last := self.latest) is not None:
            waited = reading.received - last.received
            # A stray's stamp proves nothing, so the wall clock bounds the time too.
            elapsed = min(abs(reading.stamp - last.stamp), waited + 0.2) + _STAMP_JITTER
            if (np.abs(reading.joints - last.joints) > self._top_speed * elapsed).any():
                self.disagreement = Disagreement(last, reading)
                return
            if reading.stamp <= last.stamp:
                if waited < 0.3:
                    return  # It was overtaken on its way here.
                self._recent.clear()  # The arm's clock was set back.
        self._recent.append(reading)
        self._unread.append(reading)

    def take(self) -> list[Reading]:
        """Those that came since the last call."""
        return [self._unread.popleft() for _ in range(len(self._unread))]

    @property
    def in_doubt(self) -> bool:
        """Whether readings have disagreed lately."""
        if self.disagreement is None:
            return False
        return self._recent[-1].received - self.disagreement.stray.received < _DOUBT_TIME

    def velocity(self) -> Array:
        """As last reported, or else from the last few readings. Zero if the arm stands still."""
        last, earlier = self._recent[-1], self._recent[-min(len(self._recent), 4)]
        if self.is_still() or last is earlier:
            return np.zeros_like(last.joints)
        return (
            (last.joints - earlier.joints) / (last.stamp - earlier.stamp)
            if last.velocity is None
            else last.velocity
        )

    def is_still(self, seconds: float = _STILL_TIME) -> bool:
        """Whether the arm has stood still for `seconds`, by three readings or more."""
        for count, reading in enumerate(reversed(self._recent), 1):
            if np.abs(reading.joints - self._recent[-1].joints).max() > _STILL_MOTION:
                break
            if count > 2 and self._recent[-1].stamp - reading.stamp >= seconds:
                return True
        return False
