"""One relayed arm in the node: its model, its relay, and the topics of its controllers."""

import math
import time
from array import array
from collections.abc import Sequence
from functools import partial

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.arrays import Array
from crisp_ik.errors import CrispError, JointError
from crisp_ik.model import Model, load
from crisp_ik.motion.relaying.correcting import Miss
from crisp_ik.motion.relaying.relay import Relay, Settings
from crisp_ik.motion.relaying.request import Request
from crisp_ik.ros.names import action_beside, trajectory_topic
from crisp_ik.ros.relay.conversion import message_of, request_of
from crisp_ik.ros.relay.layout import ARRAYS, TOPIC, ArmLayout, Link
from crisp_ik.ros.topic_controller import TopicController
from crisp_ik.solving.correction import Correction

QUEUE_DEPTH = 5000
_STRAY_MOTION = 0.01  # rad or m; an arm that goes this far with no command moves without the relay
_SETTLING_TIME = 1.0  # s after a command, in which it may still move


class TopicRoute:
    """A joint trajectory controller's names. The check of the wiring fills in `joint_names`."""

    def __init__(self, node: Node, lane: Node, link: Link) -> None:
        self.link = link
        self.topic: str = node.resolve_topic_name(trajectory_topic(link.controller))
        self.action = action_beside(self.topic)
        self.joint_names: Sequence[str] = ()
        self.publisher = lane.create_publisher(JointTrajectory, self.topic, QUEUE_DEPTH)

    def send(self, request: Request) -> None:
        self.publisher.publish(message_of(request))


class RelayedArm:
    """Its topics are on `lane`, which has a thread of its own, so that nothing delays a stream."""

    def __init__(
        self, node: Node, lane: Node, layout: ArmLayout, settings: Settings, enabled: bool
    ) -> None:
        self._node = node
        self._lane = lane
        self._logger = node.get_logger()
        self._layout = layout
        self.model = load(layout.model)
        self.model_path = layout.model
        self.enabled = enabled
        self.names = self.model.robot.joint_names
        ros_clock = node.get_clock()

        def now() -> float:
            if ros_clock.ros_time_is_active:
                return ros_clock.now().nanoseconds * 1e-9
            return time.time()  # the same, and far quicker

        self.relay = Relay(self.model.robot, _correction_of(self.model, enabled), settings, now)
        self.routes = [TopicRoute(node, lane, link) for link in layout.trajectories]
        self.array_joints = self.names
        self.has_own_array_joints = False  # Otherwise the controller is asked for them.
        self.array_topic = ""
        if layout.arrays is not None:
            self.array_topic = node.resolve_topic_name(f"{layout.arrays.controller}/{ARRAYS}")
            self._arrays = lane.create_publisher(Float64MultiArray, self.array_topic, QUEUE_DEPTH)
        self.last_refusal = ""
        self.last_miss: Miss | None = None
        self.bypassed_at = -math.inf
        self._resting_at: Array | None = None

    def subscribe(self, qos: QoSProfile) -> None:
        """Open the relay's own command topics."""
        for route in self.routes:
            topic = self._node.resolve_topic_name(f"~/{route.link.prefix}{TOPIC}")
            callback = partial(self._on_trajectory, route)
            self._lane.create_subscription(JointTrajectory, topic, callback, qos)
        if self._layout.arrays is not None:
            topic = self._node.resolve_topic_name(f"~/{self._layout.arrays.prefix}{ARRAYS}")
            self._lane.create_subscription(Float64MultiArray, topic, self._on_array, qos)

    def switch(self, model: Model, path: str, enabled: bool) -> None:
        """Change the correction. Raises unless the arm is at rest."""
        self.relay.switch(model.robot, _correction_of(model, enabled))
        self.model = model
        self.model_path = path
        self.enabled = enabled

    def report_refusal(self, words: str) -> None:
        self.last_refusal = words
        self._logger.error(words, throttle_duration_sec=0.5)

    def report_miss(self, what: str, miss: Miss | None) -> None:
        if miss is None:
            return
        self.last_miss = miss
        if miss.has_faded:
            self._logger.warning(f"passed on {what}: {miss}")
        else:
            self._logger.info(f"passed on {what}: {miss}")

    def watch(self) -> None:
        """Call this about ten times a second."""
        relay = self.relay
        with relay.lock:
            relay.watch()
            if relay.readings.latest is None or relay.is_commanded(_SETTLING_TIME):
                self._resting_at = None
                return
            joints = relay.readings.median()[1]
            if self._resting_at is None:
                self._resting_at = joints if relay.readings.is_still(0.3) else None
                return
        moved = np.abs(joints - self._resting_at)
        if moved.max() > _STRAY_MOTION:
            self._resting_at = joints
            self.bypassed_at = time.monotonic()
            self._logger.error(
                f"THE ARM MOVES WITHOUT THE RELAY ({self.names[moved.argmax()]} first), so this "
                "motion is not corrected. If a planner commands it, check the wiring",
                throttle_duration_sec=2.0,
            )

    def _on_trajectory(self, route: TopicRoute, message: JointTrajectory) -> None:
        with self.relay.lock:
            try:
                request, miss = self.relay.trajectory(partial(request_of, message), route, False)
            except CrispError as error:
                self.report_refusal(f"refused a trajectory: {error}")
                return
            if request is None:
                return
            route.publisher.publish(message_of(request, message))
        self.report_miss("a trajectory", miss)
        size = len(message.points) * (32 + 24 * len(request.names))
        if size > TopicController.most_bytes:
            self._logger.warning(
                f"a trajectory of {size / 1e3:.0f} kB can be lost on a controller's topic; use "
                "the action"
            )

    def _on_array(self, message: Float64MultiArray) -> None:
        def read() -> tuple[tuple[str, ...], Array]:
            if len(message.data) != len(self.array_joints):
                raise JointError(
                    f"it has {len(message.data)} values for the {len(self.array_joints)} "
                    "position_joints"
                )
            return self.array_joints, np.frombuffer(message.data)

        try:
            message.data = array("d", self.relay.array(read).tobytes())
        except CrispError as error:
            self.report_refusal(f"refused an array of positions: {error}")
        else:
            self._arrays.publish(message)


def _correction_of(model: Model, enabled: bool) -> Correction:
    return model.correction if enabled else model.correction.switched_off()
