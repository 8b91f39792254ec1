"""The arm as a node knows it: its joint states, and the ways to its controller."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import chain, repeat
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import MotionError, StaleStateError
from crisp_ik.motion.readings import MOST_CLOCK_GAP, Reading, Readings
from crisp_ik.ros.command_messages import Messages
from crisp_ik.ros.controller_joints import ControllerJoints
from crisp_ik.ros.messages import seconds_of
from crisp_ik.ros.names import SIMULATED_CONTROLLER, action_beside, trajectory_topic
from crisp_ik.ros.topic_controller import TopicController

if TYPE_CHECKING:
    from crisp_ik.ros.action_controller import ActionController

# Old states are of little use, and best effort matches publishers of either reliability.
NEWEST = QoSProfile(depth=30, reliability=ReliabilityPolicy.BEST_EFFORT)
_MOST_JOINTS_REMEMBERED = 1000
# A controller's topic can be discovered a moment before its action.
_ACTION_DISCOVERY_TIME = 1.5


class _Heard(NamedTuple):
    """The last state of one joint."""

    position: float
    speed: float
    stamp: float
    received: float


class Arm:
    """`controller` is the name of the joint trajectory controller. See `Messages` for the other."""

    def __init__(
        self, node: Node, controller: str = SIMULATED_CONTROLLER, is_in_a_hurry: bool = False
    ) -> None:
        self._clock = node.get_clock()
        self._born = time.monotonic()
        self._heard: dict[str, _Heard] = {}
        self._last_joints: tuple[object, object, Array | None] = None, None, None
        self._watchers: dict[Readings, tuple[str, ...]] = {}
        self.messages = Messages(is_in_a_hurry)
        self._topic = TopicController(node, trajectory_topic(controller), self.messages)
        self._controller_joints = ControllerJoints(node, self._topic.name)
        self._action: ActionController | None = None
        if find_spec("control_msgs"):
            from crisp_ik.ros import action_controller

            name = action_beside(self._topic.name)
            self._action = action_controller.ActionController(node, name, self.messages)
        self._states = node.create_subscription(JointState, "joint_states", self._on_state, NEWEST)

    def now(self) -> float:
        return self._clock.now().nanoseconds * 1e-9

    @property
    def positions(self) -> dict[str, float]:
        """Every joint that has been heard of, fingers too."""
        return {name: heard.position for name, heard in self._heard.items()}

    def joints(self, joint_names: Sequence[str]) -> Array | None:
        """As `reading`, but worked out only once for each state, since every query asks."""
        heard = self._heard
        known_for, names, joints = self._last_joints
        if known_for is not heard or names is not joint_names:
            reading = self.reading(joint_names)
            joints = None if reading is None else reading.joints
            self._last_joints = heard, joint_names, joints
        return joints

    def reading(self, joint_names: Sequence[str]) -> Reading | None:
        """The last state heard, believable or not. It is as old as its oldest joint."""
        heard = self._heard
        try:
            own = [heard[name] for name in joint_names]
        except KeyError:
            return None
        joints, speeds, stamps, received = zip(*own, strict=True)
        velocity = np.array(speeds) if math.isfinite(sum(speeds)) else None
        return Reading(np.array(joints), min(stamps), min(received), velocity)

    @contextmanager
    def watched(self, robot: Robot) -> Iterator[Readings]:
        """Every reading of the robot's joints from now on. Motion relies on these alone."""
        readings = Readings(robot)
        self._watchers[readings] = robot.joint_names
        try:
            yield readings
        finally:
            del self._watchers[readings]

    def standing(self, readings: Readings, timeout: float) -> Array:
        """Where the arm stands still, by readings at most `timeout` old. Else it raises why not."""
        reading = readings.latest
        if reading is None or reading.age > timeout:
            raise StaleStateError(f"no recent joint states of the arm on {self._states.topic_name}")
        gap = self.now() - reading.stamp
        if not -MOST_CLOCK_GAP < gap < MOST_CLOCK_GAP + timeout:
            raise StaleStateError(
                f"joint states are stamped {abs(gap):.1f} s {'behind' if gap > 0 else 'ahead of'} "
                "this node's clock; synchronise the clocks, or set use_sim_time"
            )
        if readings.disagreement is not None and readings.in_doubt:
            raise MotionError(readings.disagreement.describe(self._watchers[readings]))
        if not readings.is_still():
            raise MotionError("the arm does not stand still; is something else commanding it?")
        return reading.joints

    def controller(
        self, robot: Robot, interface: str = "auto", joints: Sequence[str] = ()
    ) -> "TopicController | ActionController":
        """By "action", by "topic", or with "auto" by the action if there is one. Else it raises.

        Its `joints`, which it is asked for if they are not given, may be more than the robot's.
        Those others will hold where they are now.
        """
        chosen: TopicController | ActionController = self._topic
        if interface == "action" and self._action is None:
            raise MotionError("the controller's action needs control_msgs, which is not installed")
        if interface != "topic" and self._action is not None:
            too_early = time.monotonic() < self._born + _ACTION_DISCOVERY_TIME
            if interface == "action" or too_early or self._action.absence() is None:
                chosen = self._action
        absence = chosen.absence()
        if absence is not None:
            raise MotionError(absence)
        joints = joints or self._controller_joints.get()
        missing = [name for name in robot.joint_names if joints and name not in joints]
        if missing:
            name = missing[0]
            raise MotionError(
                f"the controller {chosen.name} does not have the joint {name}", joint=name
            )
        self.messages.hold_others(robot, joints, self.positions)
        return chosen

    def _on_state(self, message: JointState) -> None:
        # Some arms publish their joints and their gripper in separate messages.
        stamp = seconds_of(message.header.stamp) or self.now()
        received = time.monotonic()
        speeds = chain(message.velocity, repeat(math.nan))
        heard = {
            name: _Heard(position, speed, stamp, received)
            for name, position, speed in zip(message.name, message.position, speeds, strict=False)
            if math.isfinite(position)
        }
        self._heard = self._heard | heard if len(self._heard) < _MOST_JOINTS_REMEMBERED else heard
        for readings, names in self._watchers.items():
            reading = None if heard.keys().isdisjoint(names) else self.reading(names)
            if reading:
                readings.add(reading)
