"""The arm as the IK node and the recorder know it: its joint states, and its controller."""

import math
import time
from collections.abc import Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import MotionError, StaleStateError
from crisp_ik.motion.control.commander import Commander
from crisp_ik.motion.control.joints import JointSet
from crisp_ik.motion.control.readings import MOST_CLOCK_GAP, Reading
from crisp_ik.motion.following.tolerances import Tolerances
from crisp_ik.ros.controller import RosController
from crisp_ik.ros.controller_joints import ControllerJoints
from crisp_ik.ros.messages import seconds_of
from crisp_ik.ros.names import SIMULATED_CONTROLLER

# Old states are of little use, and best effort matches publishers of either reliability.
NEWEST = QoSProfile(depth=30, reliability=ReliabilityPolicy.BEST_EFFORT)
_MOST_JOINTS_REMEMBERED = 1000
# A controller's topic can be discovered a moment before its action.
_ACTION_DISCOVERY_TIME = 1.5
_UPDATE_PERIOD = 0.05  # s between updates of a commander that nobody else is updating


class _Heard(NamedTuple):
    """The last state of one joint."""

    position: float
    speed: float
    stamp: float
    received: float
    wall_time: float


class Arm:
    """`controller` is the name of the joint trajectory controller."""

    def __init__(self, node: Node, controller: str = SIMULATED_CONTROLLER) -> None:
        self._clock = node.get_clock()
        self._born = time.monotonic()
        self._heard: dict[str, _Heard] = {}
        self._last_joints: tuple[object, object, Array | None] = None, None, None
        self._stamps_lead = 0.0
        self._updated_at = -math.inf
        self._commander: Commander | None = None
        # For each mimic joint of the controller: its leader, the multiplier and the offset.
        self._mimics: dict[str, tuple[str, float, float]] = {}
        self.controller = RosController(node, controller)
        self._controller_joints = ControllerJoints(node, self.controller.topic)
        self._states = node.create_subscription(JointState, "joint_states", self._on_state, NEWEST)

    def now(self) -> float:
        """Never behind the arm's stamps: a controller jumps into a motion begun in its past."""
        return self._node_time() + self._stamps_lead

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
        joints, speeds, stamps, received, _ = zip(*own, strict=True)
        velocity = np.array(speeds) if math.isfinite(sum(speeds)) else None
        return Reading(np.array(joints), min(stamps), min(received), velocity)

    def age(self, joint_names: Sequence[str]) -> float:
        """Of `reading`, in seconds on the wall clock."""
        heard = self._heard
        if not all(name in heard for name in joint_names):
            return math.inf
        return time.monotonic() - min(heard[name].wall_time for name in joint_names)

    def connect(
        self, robot: Robot, interface: str = "auto", joints: Sequence[str] = ()
    ) -> Commander:
        """Choose the way to the controller, and return what commands it. Else it raises why not.

        Args:
            robot: The chain that will be moved.
            interface: "action", "topic", or "auto" for the action if there is one.
            joints: The controller's, which may be more than the robot's. By default it is asked.
        """
        if not self._heard.keys() >= set(robot.joint_names):
            raise self._silence()
        self._choose_interface(interface)
        joints = joints or self._joints_of_controller(robot)
        for name in robot.joint_names if joints else ():
            if name not in joints:
                words = f"the controller {self.controller.name} does not have the joint {name}"
                raise MotionError(words, joint=name)
        joint_set = JointSet.of(robot, joints)
        self._mimics = _mimics_among(joint_set.names[robot.dof :], robot)
        for name in joint_set.names:
            if name not in self._heard and name not in self._mimics:
                words = f"the controller also has {name}, which no joint state gives"
                raise MotionError(words, joint=name)
        # One commander outlasts the goals, since it knows what the last of them left behind.
        if self._commander is None or self._commander.joints.names != joint_set.names:
            self._commander = Commander(joint_set, self.now)
        self._commander.joints = joint_set
        return self._commander

    def standing(self, commander: Commander, timeout: float) -> Array:
        """Where the controller's joints stand still, by readings at most `timeout` old.

        Raises:
            MotionError: If that is not known, or they do not.
        """
        readings = commander.readings
        reading = readings.latest
        if reading is None or self.age(commander.joints.names) > timeout:
            raise self._silence()
        gap = self._node_time() - reading.stamp
        if not -MOST_CLOCK_GAP < gap < MOST_CLOCK_GAP + timeout:
            raise StaleStateError(
                f"joint states are stamped {abs(gap):.1f} s {'behind' if gap > 0 else 'ahead of'} "
                "this node's clock; synchronise the clocks, or set use_sim_time"
            )
        if readings.disagreement is not None and readings.have_disagreed:
            raise MotionError(readings.disagreement.describe(commander.joints.names))
        commander.require_known(timeout)
        if not readings.is_still() or commander.is_stopping:
            raise MotionError("the arm does not stand still; is something else commanding it?")
        return reading.joints

    def _joints_of_controller(self, robot: Robot) -> list[str]:
        try:
            return self._controller_joints.get()
        except MotionError as error:
            # A driver that has died gives no answer either, and its silence is the plainer sign.
            if self.age(robot.joint_names) > Tolerances.joint_state_timeout:
                raise self._silence() from error
            raise

    def _silence(self) -> StaleStateError:
        return StaleStateError(f"no recent joint states of the arm on {self._states.topic_name}")

    def _node_time(self) -> float:
        return self._clock.now().nanoseconds * 1e-9

    def _choose_interface(self, interface: str) -> None:
        controller = self.controller
        if interface == "action" and not controller.can_use_action:
            raise MotionError("the controller's action needs control_msgs, which is not installed")
        is_too_early = time.monotonic() < self._born + _ACTION_DISCOVERY_TIME
        prefers_action = interface == "action" or is_too_early or not controller.action_absence()
        by_action = interface != "topic" and controller.can_use_action and prefers_action
        absence = controller.action_absence() if by_action else controller.topic_absence()
        if absence is not None:
            raise MotionError(absence)
        controller.use_action(by_action)

    def _on_state(self, message: JointState) -> None:
        # Some arms publish their joints and their gripper in separate messages.
        now = self._node_time()
        stamp = seconds_of(message.header.stamp) or now
        commander = self._commander
        names = commander.joints.names if commander else ()
        if names and names[0] in message.name:
            self._stamps_lead = stamp - now if 0 < stamp - now < MOST_CLOCK_GAP else 0.0
        times = stamp, now + self._stamps_lead, time.monotonic()
        speeds = chain(message.velocity, repeat(math.nan))
        heard = {
            name: _Heard(position, speed, *times)
            for name, position, speed in zip(message.name, message.position, speeds, strict=False)
            if math.isfinite(position)
        }
        for name, (leader, multiplier, offset) in self._mimics.items():
            if name not in heard and leader in heard:
                heard[name] = _Heard(multiplier * heard[leader].position + offset, math.nan, *times)
        self._heard = self._heard | heard if len(self._heard) < _MOST_JOINTS_REMEMBERED else heard
        reading = None if heard.keys().isdisjoint(names) else self.reading(names)
        if commander is None or reading is None:
            return
        commander.readings.add(reading)
        # A hold that was sent blind is replaced when readings return, which may be after its goal.
        if commander.was_stopped and time.monotonic() > self._updated_at + _UPDATE_PERIOD:
            self._updated_at = time.monotonic()
            commander.update()


def _mimics_among(names: Sequence[str], robot: Robot) -> dict[str, tuple[str, float, float]]:
    described = [robot.tree.joints[name] for name in names if name in robot.tree.joints]
    drives = {joint.name: robot.tree.leader_of(joint) for joint in described}
    return {
        name: (leader.name, multiplier, offset)
        for name, (leader, multiplier, offset) in drives.items()
        if leader in robot.joints
    }
