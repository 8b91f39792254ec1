"""Moving an arm through configurations over ROS, and waiting for a measurement at each."""

import time
from contextlib import suppress

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.stillness import STILL_MOTION
from crisp_ik.errors import MotionError, RosError, StaleStateError
from crisp_ik.interrupts import deferred_interrupts
from crisp_ik.motion.control.commander import Commander
from crisp_ik.motion.following.follower import Follower
from crisp_ik.motion.following.parts import parts_for
from crisp_ik.motion.following.tolerances import RECORDING
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.planning.timing import joint_move
from crisp_ik.motion.stillness import stands_still
from crisp_ik.ros.arm import Arm
from crisp_ik.ros.clients.client import Client
from crisp_ik.ros.clients.instruments import Instrument
from crisp_ik.solving.clearance import Clearance, IsClear

_TIMEOUT = 10.0
_FRESH = 0.2  # s; the age of a joint state that a move may start from
_UPDATE_PERIOD = 0.01


class Recorder:
    """It commands the controller directly, so no model and no IK node are needed.

    A continuous joint is counted on through every turn, however its driver wraps it.
    """

    def __init__(self, limits: MotionLimits, controller: str, settle_time: float) -> None:
        self._robot = limits.robot
        self._limits = limits
        self._settle_time = settle_time
        self.client = Client("crisp_ik_record")
        self._arm = Arm(self.client.node, controller)
        self.controller = self._arm.controller
        self.controller.may_be_late = True

    def standing(self) -> Array:
        """Where the arm is, once it stands still and can be commanded."""
        return self._ready()[1][: self._robot.dof]

    def move_to(self, joints: Array, is_clear: IsClear | None, slowing: float = 1.0) -> str | None:
        """Go along the straight line in joint space; or if that collides, stay and say so.

        The move takes `slowing` times as long as it could. On any fault, or Ctrl-C, the arm is
        stopped before the error is raised.
        """
        commander, standing = self._ready()
        start = standing[: self._robot.dof]
        contact = Clearance(is_clear).along(start, joints) if is_clear else None
        if contact is not None:
            return f"the move to it would collide{contact}"
        move = joint_move(start, joints, self._limits, self._robot.chain.forward).slowed(slowing)
        controller = self.controller
        parts = parts_for(controller, commander.joints.names, standing, move, self._limits)
        commander, _ = self._ready()  # The check took time, so the readings are old.
        with deferred_interrupts() as interrupted:
            follower = Follower(parts, self._limits, RECORDING, controller, commander)
            next_update = 0.0

            def is_over() -> bool:
                nonlocal next_update
                if interrupted.is_set():
                    follower.stop(KeyboardInterrupt())
                if time.monotonic() > next_update:
                    next_update = time.monotonic() + _UPDATE_PERIOD
                    follower.update(time.monotonic())
                return follower.done

            try:
                self.client.see_through(is_over, _UPDATE_PERIOD)
            except BaseException:
                commander.hold()
                raise
            finally:
                if follower.fault is not None or not follower.done:
                    # The last message must leave before the process does.
                    deadline = time.monotonic() + 0.2
                    self.client.see_through(lambda: time.monotonic() > deadline)
        if follower.fault is not None:
            raise follower.fault
        return None

    def measure(self, instrument: Instrument) -> Array | None:
        """The joints, once the arm has settled and `instrument` has heard something since.

        None if it hears nothing, as when the marker is hidden.
        """
        commander, _ = self._ready()
        readings = commander.readings
        still = [self._fresh_joints(commander)]
        since = time.monotonic()
        last = readings.latest

        def is_measured() -> bool:
            nonlocal still, since, last
            joints = self._fresh_joints(commander)
            if readings.latest is not last:
                last = readings.latest
                still.append(joints)
                if not stands_still(np.array(still), STILL_MOTION):
                    still = [joints]
                    since = time.monotonic()
            waited = time.monotonic() - since - self._settle_time
            if waited < 0:
                instrument.forget()
            has_heard_enough = len(instrument.heard) == instrument.heard.maxlen
            return has_heard_enough or waited > instrument.patience

        instrument.forget()
        self.client.wait(is_measured, _TIMEOUT + self._settle_time, "the arm to stand still")
        # The later half has settled best, and its mean evens out an encoder's flicker.
        return np.mean(still[len(still) // 2 :], axis=0) if instrument.heard else None

    def _ready(self) -> tuple[Commander, Array]:
        """With the controller's joints, once those stand still and can be commanded."""

        def ready() -> tuple[Commander, Array]:
            commander = self._arm.connect(self._robot)
            return commander, self._arm.standing(commander, _FRESH)

        def is_ready() -> bool:
            with suppress(MotionError):
                found.append(ready())
            return bool(found)

        found: list[tuple[Commander, Array]] = []
        with suppress(RosError):
            self.client.wait(is_ready, _TIMEOUT, "the arm")
        return found[0] if found else ready()

    def _fresh_joints(self, commander: Commander) -> Array:
        reading = commander.readings.latest
        silence = max(commander.readings.silence(self._arm.now()), 0.0)
        if reading is None or silence > RECORDING.joint_state_timeout:
            raise StaleStateError("joint states stopped")
        return reading.joints[: self._robot.dof]
