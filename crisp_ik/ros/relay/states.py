"""Passing the real joint states on to the planner, in the planner's terms."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import JointState

from crisp_ik.arrays import Array
from crisp_ik.errors import InputError
from crisp_ik.motion.relaying.relay import STATE_TIMEOUT
from crisp_ik.ros.arm import NEWEST
from crisp_ik.ros.messages import seconds_of
from crisp_ik.ros.relay.arm import RelayedArm

_LARGEST = 1e6  # of a usable position or velocity
_MOST_LAYOUTS = 100
_DIFFERENCE_TIME = 1e-4  # s over which a velocity is carried through the map


class _Part(NamedTuple):
    """Where some of an arm's joints are in a message, and in the arm."""

    arm: RelayedArm
    in_message: Array
    in_arm: Array
    joints: Array  # all the arm's, as last heard


class States:
    """A driver may publish its joints in several messages, and those of other things too.

    Attributes:
        uncorrected: Arms whose real joints are passed on as they are.
    """

    def __init__(self, node: Node, lane: Node, arms: Sequence[RelayedArm]) -> None:
        self.real_topic: str = node.resolve_topic_name("joint_states")
        self.own_topic: str = node.resolve_topic_name("~/joint_states")
        self.uncorrected: set[RelayedArm] = set()
        self._joints = {arm: np.full(len(arm.names), math.nan) for arm in arms}
        self._parts: dict[tuple[str, ...], list[_Part]] = {}
        self._newest: dict[tuple[str, ...], tuple[float, Sequence[float]]] = {}
        self._clock = arms[0].relay.clock
        self._publisher = lane.create_publisher(JointState, self.own_topic, 100)
        lane.create_subscription(JointState, self.real_topic, self._on_state, NEWEST)
        for arm in arms:
            arm.relay.other_joints = self.positions

    def positions(self) -> dict[str, float]:
        """Every joint that has been heard of lately. Those of the relayed arms may be corrected."""
        since = self._clock() - STATE_TIMEOUT
        return {
            name: position
            for names, (received, positions) in list(self._newest.items())
            if received >= since
            for name, position in zip(names, positions, strict=False)
            if abs(position) < _LARGEST
        }

    def _on_state(self, message: JointState) -> None:
        names = tuple(message.name)
        if names not in self._parts:
            self._learn_layout(names)
        self._newest[names] = self._clock(), message.position
        for part in self._parts[names]:
            if len(message.position) != len(names) or not self._restate(part, message):
                return
        self._publisher.publish(message)

    def _learn_layout(self, names: tuple[str, ...]) -> None:
        if len(self._parts) >= _MOST_LAYOUTS:
            self._parts = {}
            self._newest = {}
        self._parts[names] = []
        for arm, joints in self._joints.items():
            own = [name for name in arm.names if name in names]
            if own:
                in_message = np.array([names.index(name) for name in own])
                in_arm = np.array([arm.names.index(name) for name in own])
                self._parts[names].append(_Part(arm, in_message, in_arm, joints))

    def _restate(self, part: _Part, message: JointState) -> bool:
        """Change one arm's joints in the message. False if they are unknown or not believable."""
        relay = part.arm.relay
        positions = np.frombuffer(message.position)
        joints = part.joints.copy()
        joints[part.in_arm] = positions[part.in_message]
        if np.count_nonzero(np.abs(joints) < _LARGEST) < len(joints):
            part.joints[:] = np.where(np.abs(joints) < _LARGEST, joints, part.joints)
            return False
        if not relay.hear(joints, seconds_of(message.header.stamp)):
            return False
        part.joints[:] = joints
        if part.arm in self.uncorrected:
            return True

        correction = relay.corrector.correction
        robot = relay.robot
        planned = correction.to_planned(joints)
        # MoveIt plans from no state that is past a limit, however slightly.
        inside = np.minimum(np.maximum(planned, robot.lower), robot.upper)
        positions[part.in_message] = inside[part.in_arm]
        if len(message.velocity) == len(positions) and any(message.velocity):
            velocities = np.frombuffer(message.velocity)
            ahead = joints.copy()
            ahead[part.in_arm] += _DIFFERENCE_TIME * velocities[part.in_message]
            try:
                rates = (correction.to_planned(ahead) - planned) / _DIFFERENCE_TIME
            except InputError:
                return True  # Some drivers give NaN for a velocity that they do not measure.
            velocities[part.in_message] = rates[part.in_arm]
        return True
