"""The relay's command topics: whole trajectories, and streams of short ones or of positions."""

import time
from array import array

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.arrays import Array
from crisp_ik.errors import CrispError, JointError
from crisp_ik.motion.relaying import Points
from crisp_ik.ros.declaring import declare
from crisp_ik.ros.messages import seconds_of
from crisp_ik.ros.names import trajectory_topic
from crisp_ik.ros.relay.bridge import Bridge
from crisp_ik.ros.relay.conversion import columns_of, fill_values, points_of
from crisp_ik.ros.topic_controller import TopicController

_DEPTH = 5000
# A trajectory that ends within this many seconds is one command of a stream.
_STREAM_HORIZON = 0.5
_AT_ONCE = np.zeros(1)


class Topics:
    """They are on `lane`, a node with a thread of its own, so that nothing else delays a stream."""

    def __init__(self, node: Node, lane: Node, bridge: Bridge, controller: str) -> None:
        self._bridge, self._logger, name = bridge, node.get_logger(), node.resolve_topic_name
        of_positions = declare(
            node,
            "position_controller",
            "forward_position_controller",
            "The controller that takes arrays of positions.",
        )
        self._array_joints = tuple(
            declare(node, "position_joints", list(bridge.names), "Its joints, in its order.")
        )
        loose = declare(
            node, "best_effort", False, "Subscribe best-effort, for a planner that publishes so."
        )
        qos = QoSProfile(
            depth=_DEPTH,
            reliability=ReliabilityPolicy.BEST_EFFORT if loose else ReliabilityPolicy.RELIABLE,
        )
        self.trajectories = lane.create_publisher(
            JointTrajectory, name(trajectory_topic(controller)), _DEPTH
        )
        self.arrays = lane.create_publisher(
            Float64MultiArray, name(f"{of_positions}/commands"), _DEPTH
        )
        self.inputs = [
            lane.create_subscription(
                JointTrajectory, name("~/joint_trajectory"), self._on_trajectory, qos
            ),
            lane.create_subscription(Float64MultiArray, name("~/commands"), self._on_array, qos),
        ]

    def _on_trajectory(self, message: JointTrajectory) -> None:
        bridge = self._bridge
        try:
            # An empty trajectory is how a controller is told to stop.
            columns = (
                columns_of(tuple(message.joint_names), bridge.names) if message.points else None
            )
            if columns is not None:
                delay = bridge.delay_of(message)
                if delay + seconds_of(message.points[-1].time_from_start) <= _STREAM_HORIZON:
                    fill_values(
                        message.points, self._streamed(points_of(message, delay), columns).values
                    )
                else:
                    message = self._whole(message)
        except CrispError as error:
            bridge.refuse("a trajectory", error)
        else:
            self.trajectories.publish(message)

    def _on_array(self, message: Float64MultiArray) -> None:
        try:
            if len(message.data) != len(self._array_joints):
                raise JointError(
                    f"it has {len(message.data)} values for the {len(self._array_joints)} "
                    "position_joints"
                )
            if (columns := columns_of(self._array_joints, self._bridge.names)) is not None:
                real = self._streamed(
                    Points(_AT_ONCE, [np.frombuffer(message.data)[None]]), columns
                )
                message.data = array("d", real.values[0].tobytes())
        except CrispError as error:
            self._bridge.refuse("an array of positions", error)
        else:
            self.arrays.publish(message)

    def _whole(self, message: JointTrajectory) -> JointTrajectory:
        real = self._bridge.corrected(message)
        size = len(real.points) * (32 + 24 * len(real.joint_names))
        if size > TopicController.most_bytes:
            self._logger.warning(
                f"a trajectory of {size / 1e3:.0f} kB can be lost on a controller's topic; use "
                "the action"
            )
        return real

    def _streamed(self, points: Points, columns: Array) -> Points:
        bridge = self._bridge
        with bridge.lock:
            arm = None if bridge.gate.is_running(now := time.monotonic()) else bridge.arm().joints
            return bridge.relay.stream(bridge.gate, points, columns, now, arm)
