"""The arm as a node knows it: joint states in, trajectories out."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.arrays import Array
from crisp_ik.motion.trajectory import Trajectory
from crisp_ik.ros.codes import Code, Refusal
from crisp_ik.ros.messages import seconds_of, stamp_at, trajectory_message

TRAJECTORY_TOPIC = "panda_arm_controller/joint_trajectory"
# Only the newest state matters, and best effort matches publishers of either reliability.
NEWEST = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
# A trajectory starts this long after it is sent, so that the controller has it by then.
_LEAD, _LEAD_A_POINT = 0.05, 2e-5
_MOST_CLOCK_GAP = 1.0
_MOST_JOINTS_REMEMBERED = 1000


class Reading(NamedTuple):
    joints: Array
    stamp: float  # on the ROS clock
    age: float  # seconds of wall time since the oldest of the joints was heard of


class _Command(NamedTuple):
    trajectory: Trajectory
    started: float
    joint_names: Sequence[str]
    acceleration: Array


class Arm:
    def __init__(self, node: Node) -> None:
        self._clock = node.get_clock()
        self._heard: dict[str, tuple[float, float, float]] = {}
        self._command: _Command | None = None
        self._last_joints: tuple[object, object, Array | None] = None, None, None
        self._publisher = node.create_publisher(JointTrajectory, TRAJECTORY_TOPIC, 10)
        self._states = node.create_subscription(JointState, "joint_states", self._on_state, NEWEST)

    def now(self) -> float:
        return self._clock.now().nanoseconds * 1e-9

    def _controller_time(self, joint_names: Sequence[str]) -> float:
        """Never before the arm's last stamp: a controller jumps into a motion begun in its past."""
        now, reading = self.now(), self.reading(joint_names)
        return reading.stamp if reading and 0 < reading.stamp - now < _MOST_CLOCK_GAP else now

    @property
    def positions(self) -> dict[str, float]:
        """Every joint that has been heard of, fingers too."""
        return {name: heard[0] for name, heard in self._heard.items()}

    def joints(self, joint_names: Sequence[str]) -> Array | None:
        """As `reading`, but worked out only once for each state, since every query asks."""
        heard, (known_for, names, joints) = self._heard, self._last_joints
        if known_for is not heard or names is not joint_names:
            reading = self.reading(joint_names)
            joints = None if reading is None else reading.joints
            self._last_joints = heard, joint_names, joints
        return joints

    def reading(self, joint_names: Sequence[str]) -> Reading | None:
        heard = self._heard
        try:
            joints, stamps, received = zip(*[heard[name] for name in joint_names], strict=True)
        except KeyError:
            return None
        return Reading(np.array(joints), min(stamps), time.monotonic() - min(received))

    def not_ready(self, joint_names: Sequence[str], timeout: float) -> Refusal | None:
        """Why the arm cannot be commanded now, if it cannot."""
        reading = self.reading(joint_names)
        if reading is None or reading.age > timeout:
            return Refusal(
                Code.ROBOT_STATE_STALE,
                f"no recent joint states of the arm on {self._states.topic_name}",
            )
        if not -_MOST_CLOCK_GAP < (gap := self.now() - reading.stamp) < _MOST_CLOCK_GAP + timeout:
            return Refusal(
                Code.ROBOT_STATE_STALE,
                f"joint states are stamped {abs(gap):.1f} s {'behind' if gap > 0 else 'ahead of'} "
                "this node's clock; synchronise the clocks, or set use_sim_time",
            )
        if self._publisher.get_subscription_count() == 0:
            return Refusal(
                Code.CONTROL_FAILED, f"no controller listens on {self._publisher.topic_name}"
            )
        return None

    @property
    def moving(self) -> bool:
        """Whether the last command is still running. A clock that jumped back ends it."""
        if (command := self._command) is None:
            return False
        elapsed = self._controller_time(command.joint_names) - command.started
        return -5.0 < elapsed < command.trajectory.duration

    def send(self, trajectory: Trajectory, message: JointTrajectory, acceleration: Array) -> float:
        """Publish a trajectory and return its start time. `acceleration` is for braking it."""
        lead = _LEAD + _LEAD_A_POINT * len(message.points)
        started = self._controller_time(message.joint_names) + lead
        self._publish(_Command(trajectory, started, message.joint_names, acceleration), message)
        return started

    def brake(self) -> None:
        """Stop along the path that the arm is on."""
        if self._command is None or not self.moving:
            return
        trajectory, started, names, acceleration = self._command
        # The new trajectory begins in the past, so that it equals the old one when it takes over.
        elapsed = self._controller_time(names) - started
        join, react = max(elapsed - _LEAD, 0.0), elapsed + _LEAD
        if react <= 0.01:
            self.hold(trajectory.positions[0])
        elif react < trajectory.duration - 0.01:
            stopping = trajectory.between(join, react).then(trajectory.braked(react, acceleration))
            self._publish(_Command(stopping, started + join, names, acceleration))

    def hold(self, joints: Array) -> None:
        """Stay at `joints`, for an arm that is not where its trajectory says."""
        if (command := self._command) is not None:
            now = self._controller_time(command.joint_names)
            self._publish(command._replace(trajectory=Trajectory.holding(joints, 0.2), started=now))

    def _publish(self, command: _Command, message: JointTrajectory | None = None) -> None:
        message = message or trajectory_message(command.trajectory, command.joint_names)
        self._command, message.header.stamp = command, stamp_at(command.started)
        self._publisher.publish(message)

    def _on_state(self, message: JointState) -> None:
        # Some arms publish their joints and their gripper in separate messages.
        stamp, received = seconds_of(message.header.stamp) or self.now(), time.monotonic()
        pairs = zip(message.name, message.position, strict=False)
        heard = {
            name: (position, stamp, received) for name, position in pairs if math.isfinite(position)
        }
        self._heard = self._heard | heard if len(self._heard) < _MOST_JOINTS_REMEMBERED else heard
