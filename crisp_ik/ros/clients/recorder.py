"""Moving an arm through configurations, and measuring its pose at each."""

import time
from collections import deque

import numpy as np
from geometry_msgs.msg import PointStamped, PoseStamped

from crisp_ik.arrays import Array
from crisp_ik.data.stillness import STILL_MOTION, typical_pose
from crisp_ik.description.robot import Robot
from crisp_ik.errors import RosError
from crisp_ik.motion.timing import MotionLimits, joint_move
from crisp_ik.ros.arm import NEWEST, Arm, Reading
from crisp_ik.ros.clients.client import Client
from crisp_ik.ros.messages import pose_values, trajectory_message

_JOINT_STATE_TIMEOUT, _TIMEOUT = 1.0, 10.0
_TRACKING_TOLERANCE, _ARRIVED = 0.15, 0.02
_POSES_A_ROW = 3


class Recorder:
    """It commands the controller directly, so no model and no IK node are needed."""

    def __init__(
        self, robot: Robot, pose_topic: str, limits: MotionLimits, settle_time: float
    ) -> None:
        self._robot, self._limits, self._settle_time = robot, limits, settle_time
        self._client = Client("crisp_ik_record")
        node = self._client.node
        self._arm = Arm(node)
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
        node.create_subscription(
            PoseStamped if self.oriented else PointStamped, pose_topic, self._on_pose, NEWEST
        )

    def joints(self) -> Array:
        """Where the arm is, once it can be commanded and its states are up to date."""
        try:
            self._client.wait(
                lambda: not self._arm.not_ready(self._robot.joint_names, 0.2), _TIMEOUT, "the arm"
            )
        except RosError as error:
            raise self._arm.not_ready(self._robot.joint_names, 0.2) or error from None
        return self._reading().joints

    def move_to(self, joints: Array) -> None:
        """Along the straight line in joint space. On any fault, or Ctrl-C, the arm is stopped."""
        trajectory = joint_move(self.joints(), joints, self._limits, self._robot.chain.forward)
        started = self._arm.send(
            trajectory,
            trajectory_message(trajectory, self._robot.joint_names),
            self._limits.acceleration,
        )

        def arrived() -> bool:
            reading = self._reading()
            error = np.abs(reading.joints - trajectory.at(reading.stamp - started)).max()
            late = self._arm.now() - started > trajectory.duration + _TIMEOUT
            if late or error > _TRACKING_TOLERANCE:
                self._arm.hold(reading.joints)
                raise RosError(
                    f"the arm is {error:.3f} rad from its trajectory; it was told to hold"
                )
            return not self._arm.moving and error < _ARRIVED

        try:
            self._client.wait(arrived, np.inf, "the arm to arrive")
        except BaseException:
            self._arm.brake()
            time.sleep(0.2)  # The message must leave before the process does.
            raise

    def measure(self) -> tuple[Array, Array] | None:
        """Joints and pose once the arm has settled, or None if the marker is not seen."""
        still, since = self.joints(), time.monotonic()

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
        return (self.joints(), typical_pose(np.array(self._poses))) if self._poses else None

    def _reading(self) -> Reading:
        reading = self._arm.reading(self._robot.joint_names)
        if reading is None or reading.age > _JOINT_STATE_TIMEOUT:
            raise RosError("joint states stopped")
        return reading

    def _on_pose(self, message: PoseStamped | PointStamped) -> None:
        pose = (
            pose_values(message.pose)
            if self.oriented
            else (message.point.x, message.point.y, message.point.z)
        )
        if np.isfinite(pose).all() and any(pose[3:] or [1]):
            self._poses.append(pose)
