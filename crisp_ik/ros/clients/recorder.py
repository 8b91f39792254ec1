"""Moving an arm through configurations, and measuring its pose at each."""

import time
from collections import deque
from contextlib import suppress

import numpy as np
from geometry_msgs.msg import PointStamped, PoseStamped

from crisp_ik.arrays import Array
from crisp_ik.data.stillness import STILL_MOTION, typical_pose
from crisp_ik.errors import MotionError, RosError, StaleStateError
from crisp_ik.motion.controller import Controller, Tolerances
from crisp_ik.motion.follower import Follower
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.readings import Reading, Readings
from crisp_ik.motion.timing import joint_move
from crisp_ik.ros.arm import NEWEST, Arm
from crisp_ik.ros.clients.client import Client
from crisp_ik.ros.messages import pose_values
from crisp_ik.solving.clearance import IsClear, move_is_clear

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
_POSES_A_ROW = 3


class Recorder:
    """It commands the controller directly, so no model and no IK node are needed."""

    def __init__(
        self, limits: MotionLimits, controller: str, pose_topic: str, settle_time: float
    ) -> None:
        self._robot, self._limits, self._settle_time = limits.robot, limits, settle_time
        self._client = Client("crisp_ik_record")
        node = self._client.node
        self._arm = Arm(node, controller)
        self._poses: deque[tuple[float, ...]] = deque(maxlen=_POSES_A_ROW)
        self._client.wait(
            lambda: node.get_publishers_info_by_topic(pose_topic),
            _TIMEOUT,
            f"a publisher on {pose_topic}",
        )
        kind = node.get_publishers_info_by_topic(pose_topic)[0].topic_type.rpartition("/")[2]
        if kind not in ("PoseStamped", "PointStamped"):
            raise RosError(f"{pose_topic} carries {kind}, not PoseStamped or PointStamped")
        self.oriented = kind == "PoseStamped"
        self.frame, self.topic = "", node.resolve_topic_name(pose_topic)
        node.create_subscription(
            PoseStamped if self.oriented else PointStamped, pose_topic, self._on_pose, NEWEST
        )

    def move_to(self, joints: Array, is_clear: IsClear | None) -> bool:
        """Go along the straight line in joint space, unless it collides: then return False.

        On any fault, or Ctrl-C, the arm is stopped before the error is raised.
        """
        with self._arm.watched(self._robot) as readings:
            start, controller = self._ready(readings)
            if is_clear is not None and not move_is_clear(start, joints, is_clear):
                return False
            move = joint_move(start, joints, self._limits, self._robot.chain.forward)
            self._ready(readings)  # The check took time, so the readings are old.
            follower = Follower(
                [move], self._limits, _TOLERANCES, controller, readings, self._arm.now
            )
            next_update = 0.0

            def over() -> bool:
                nonlocal next_update
                if self._client.interrupted.is_set():
                    follower.stop(KeyboardInterrupt())
                if time.monotonic() > next_update:
                    next_update = time.monotonic() + _UPDATE_PERIOD
                    follower.update(time.monotonic())
                return follower.done

            self._client.see_through(over, _UPDATE_PERIOD)
        if follower.fault is not None:
            time.sleep(0.2)  # The last message must leave before the process does.
            raise follower.fault
        return True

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
            self._client.wait(is_ready, _TIMEOUT, "the arm")
        return found[0] if found else ready()

    def measure(self) -> tuple[Array, Array] | None:
        """Joints and pose once the arm has settled, or None if the marker is not seen."""
        still, since = self._reading().joints, time.monotonic()

        def measured() -> bool:
            nonlocal still, since
            if np.abs((joints := self._reading().joints) - still).max() > STILL_MOTION:
                still, since = joints, time.monotonic()
            waited = time.monotonic() - since - self._settle_time
            if waited < 0:
                self._poses.clear()
            return len(self._poses) == _POSES_A_ROW or waited > 3.0

        self._poses.clear()
        self._client.wait(measured, _TIMEOUT + self._settle_time, "the arm to stand still")
        return (
            (self._reading().joints, typical_pose(np.array(self._poses))) if self._poses else None
        )

    def _reading(self) -> Reading:
        reading = self._arm.reading(self._robot.joint_names)
        if reading is None or reading.age > _TOLERANCES.joint_state_timeout:
            raise StaleStateError("joint states stopped")
        return reading

    def _on_pose(self, message: PoseStamped | PointStamped) -> None:
        pose = (
            pose_values(message.pose)
            if self.oriented
            else (message.point.x, message.point.y, message.point.z)
        )
        if np.isfinite(pose).all() and any(pose[3:] or [1]):
            self._poses.append(pose)
            self.frame = message.header.frame_id
