"""The pace of a stream of commands, and the gate for a stream of bare positions."""

import math
from collections import deque

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.motion.control import gate
from crisp_ik.motion.control.estimate import STREAM_HORIZON
from crisp_ik.motion.control.joints import JointSet

# All in seconds.
_JITTER = 0.02  # by which a stream's commands may bunch
_LONGEST_GAP = 0.25  # that a stream may make up for
_LONGEST_PERIOD = 0.1
_TRAIL_STEP = 0.05  # between the positions that are kept of a stream
_LONGEST_LAG = 0.5  # by which the arm may trail a stream
_LAG_TOLERANCE = 0.1  # rad or m by which it may be off that trail


class Pace:
    """Commands that were held up come in a burst, and may use the time that they were late.

    The arm did not move while commands were refused, so that time is not theirs to use.
    """

    def __init__(self) -> None:
        self._spare_time = 0.0
        self._passed_at = -math.inf
        self._idle_from = math.inf

    def spare_time(self, now: float, adds_up: bool) -> float:
        """How long a joint may have moved for. If it `adds_up`, unused time is carried over."""
        if not 0 <= now - self._passed_at < STREAM_HORIZON:
            return 0.0
        idle = min(max(now - self._idle_from, 0.0), _LONGEST_GAP)
        # Time that is not used soon runs out, so that a slow stream cannot save up for a jump.
        kept = self._spare_time - (now - self._passed_at) / 2
        most = max(_JITTER + idle, kept)
        return min(self._spare_time + idle, most) if adds_up else most

    def note_passed(self, now: float, duration: float, spare_time: float) -> None:
        self._passed_at = now
        self._idle_from = now + duration
        self._spare_time = spare_time

    def note_refused(self, now: float) -> None:
        self._idle_from = max(self._idle_from, now)


class PositionStream:
    """Positions for a controller that steps to each, and then holds it."""

    def __init__(self, joints: JointSet, start_tolerance: float) -> None:
        self.joints = joints
        self._start_tolerance = start_tolerance
        self._pace = Pace()
        self._period = 0.0
        self._trail: deque[Array] = deque(maxlen=round(_LONGEST_LAG / _TRAIL_STEP) + 1)
        self._trail_at = -math.inf
        self.position = np.zeros(len(joints))
        self.sent_at = -math.inf

    def is_streaming(self, now: float) -> bool:
        return 0 <= now - self.sent_at < STREAM_HORIZON

    def wants_the_arm(self, now: float) -> bool:
        """Whether `admit` should be given the arm's joints."""
        return not self.is_streaming(now) or now >= self._trail_at + _TRAIL_STEP

    def admit(self, position: Array, now: float, arm: Array | None) -> None:
        """Pass one position.

        Raises:
            MotionError: If the step is more than the stream has had time for, passes a limit, or
                leaves the arm behind.
        """
        if self.is_streaming(now):
            self._continue(position, now, arm)
        else:
            assert arm is not None
            longest_step = np.full(len(arm), self._start_tolerance)
            gate.judge_step(position, arm, longest_step, self.joints)
            self._pace.note_passed(now, 0.0, _JITTER)
            self._period = 0.0
            self._trail.clear()
        if arm is not None:
            self._trail.append(position)
            self._trail_at = now
        self.position = position
        self.sent_at = now

    def note_refused(self, now: float) -> None:
        self._pace.note_refused(now)

    def _continue(self, position: Array, now: float, arm: Array | None) -> None:
        velocity = self.joints.velocity
        if arm is not None:
            self._require_followed(arm)
        spare_time = self._pace.spare_time(now, adds_up=True)
        # A burst may catch up in many steps. One step stays as short as the stream's others.
        one_step = min(spare_time, _JITTER + 1.5 * self._period)
        gate.judge_step(position, self.position, one_step * velocity, self.joints)
        used_time = max((np.abs(position - self.position) / velocity).tolist())
        self._pace.note_passed(now, 0.0, max(spare_time - used_time, 0.0))
        self._period += 0.3 * (min(now - self.sent_at, _LONGEST_PERIOD) - self._period)

    def _require_followed(self, arm: Array) -> None:
        """An arm that has halted would leap to the stream when it is let go."""
        trail = np.array([*self._trail, self.position])
        behind = np.maximum(trail.min(axis=0) - arm, arm - trail.max(axis=0))
        complaint = "is {:.3g} behind the stream of positions; has the arm halted?"
        gate.require_within(self.joints.names, behind, _LAG_TOLERANCE, complaint)
