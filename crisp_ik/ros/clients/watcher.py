"""Reading an arm's joints while somebody else moves it. Nothing here can command it."""

import time

import numpy as np
from sensor_msgs.msg import JointState

from crisp_ik.arrays import Array
from crisp_ik.data.stillness import STILL_MOTION
from crisp_ik.description.robot import Robot
from crisp_ik.motion.control.joints import JointSet
from crisp_ik.motion.stillness import stands_still
from crisp_ik.ros.arm import NEWEST
from crisp_ik.ros.clients.client import Client

_TIMEOUT = 10.0
_WINDOW = 0.3  # s
_FEWEST_READINGS = 3  # in that window


class Watcher:
    def __init__(self, robot: Robot) -> None:
        self.client = Client("crisp_ik_touch")
        self._names = robot.joint_names
        self._joints = JointSet.of(robot)
        self._readings: list[list[float]] = []
        self.client.node.create_subscription(JointState, "joint_states", self._on_state, NEWEST)

    def still_joints(self) -> Array | None:
        """The mean of fresh readings; or None if the arm moves during them.

        Raises:
            RosError: If no joint states of this arm arrive.
        """
        self._readings.clear()
        end = time.monotonic() + _WINDOW

        def has_enough() -> bool:
            return len(self._readings) > _FEWEST_READINGS and time.monotonic() > end

        self.client.wait(has_enough, _TIMEOUT, f"joint states with {', '.join(self._names)}")
        fresh = np.array(self._readings[1:])  # The first may have waited in the queue.
        fresh += self._joints.whole_turns(fresh, fresh[0])  # A driver may wrap one at rest.
        return fresh.mean(axis=0) if stands_still(fresh, STILL_MOTION) else None

    def _on_state(self, state: JointState) -> None:
        positions = dict(zip(state.name, state.position, strict=False))
        joints = [positions.get(name, np.nan) for name in self._names]
        if np.isfinite(joints).all():
            self._readings.append(joints)
