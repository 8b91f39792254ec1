"""Moving an arm through configurations, and waiting for a measurement at each."""

import time
from contextlib import suppress

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.stillness import STILL_MOTION
from crisp_ik.errors import MotionError, RosError, StaleStateError
from crisp_ik.motion.following.controller import Controller, Tolerances
from crisp_ik.motion.following.follower import Follower
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.planning.timing import joint_move
from crisp_ik.motion.readings import Readings
from crisp_ik.ros.arm import Arm
from crisp_ik.ros.clients.client import Client
from crisp_ik.ros.clients.instruments import Instrument
from crisp_ik.solving.clearance import Clearance, IsClear

_TIMEOUT = 10.0
# A row holds the joints that were reached, so a move need not end exactly, or be made at all.
_TOLERANCES = Tolerances(
    tracking_tolerance=0.15,
    goal_tolerance=0.02,
    goal_timeout=_TIMEOUT,
    joint_state_timeout=1.0,
    share_to_cover=0.0,
)
_UPDATE_PERIOD = 0.01


class Recorder:
    """It commands the controller directly, so no model and no IK node are needed."""

    def __init__(self, limits: MotionLimits, controller: str, settle_time: float) -> None:
        self._robot = limits.robot
        self._limits = limits
        self._settle_time = settle_time
        self.client = Client("crisp_ik_record")
        self._arm = Arm(self.client.node, controller, is_in_a_hurry=True)

    def standing(self) -> Array:
        """Where the arm is, once it stands still and can be commanded."""
        with self._arm.watched(self._robot) as readings:
            return self._ready(readings)[0]

    def move_to(self, joints: Array, is_clear: IsClear | None) -> str | None:
        """Go along the straight line in joint space; or if that collides, stay and say so.

        On any fault, or Ctrl-C, the arm is stopped before the error is raised.
        """
        with self._arm.watched(self._robot) as readings:
            start, controller = self._ready(readings)
            contact = Clearance(is_clear).along(start, joints) if is_clear else None
            if contact is not None:
                return f"the move to it would collide{contact}"
            move = joint_move(start, joints, self._limits, self._robot.chain.forward)
            self._ready(readings)  # The check took time, so the readings are old.
            follower = Follower(
                [move], self._limits, _TOLERANCES, controller, readings, self._arm.now
            )
            next_update = 0.0

            def over() -> bool:
                nonlocal next_update
                if self.client.interrupted.is_set():
                    follower.stop(KeyboardInterrupt())
                if time.monotonic() > next_update:
                    next_update = time.monotonic() + _UPDATE_PERIOD
                    follower.update(time.monotonic())
                return follower.done

            self.client.see_through(over, _UPDATE_PERIOD)
        if follower.fault is not None:
            time.sleep(0.2)  # The last message must leave before the process does.
            raise follower.fault
        return None

    def _ready(self, readings: Readings) -> tuple[Array, Controller]:
        """The joints and the controller, once the arm stands still and can be commanded."""

        def ready() -> tuple[Array, Controller]:
            return self._arm.standing(readings, 0.2), self._arm.controller(self._robot)

        def is_ready() -> bool:
            with suppress(MotionError):
                found.append(ready())
            return bool(found)

        found: list[tuple[Array, Controller]] = []
        with suppress(RosError):
            self.client.wait(is_ready, _TIMEOUT, "the arm")
        return found[0] if found else ready()

    def measure(self, instrument: Instrument) -> Array | None:
        """The joints, once the arm has settled and `instrument` has heard something since.

        None if it hears nothing, as when the marker is hidden.
        """
        with self._arm.watched(self._robot) as readings:
            self.client.wait(lambda: readings.latest, _TIMEOUT, "joint states")
            still = _fresh_joints(readings)
            since = time.monotonic()

            def measured() -> bool:
                nonlocal still, since
                joints = _fresh_joints(readings)
                if np.abs(joints - still).max() > STILL_MOTION:
                    still = joints
                    since = time.monotonic()
                waited = time.monotonic() - since - self._settle_time
                if waited < 0:
                    instrument.forget()
                has_heard_enough = len(instrument.heard) == instrument.heard.maxlen
                return has_heard_enough or waited > instrument.patience

            instrument.forget()
            self.client.wait(measured, _TIMEOUT + self._settle_time, "the arm to stand still")
            return _fresh_joints(readings) if instrument.heard else None


def _fresh_joints(readings: Readings) -> Array:
    reading = readings.latest
    if reading is None or reading.age > _TOLERANCES.joint_state_timeout:
        raise StaleStateError("joint states stopped")
    return reading.joints
