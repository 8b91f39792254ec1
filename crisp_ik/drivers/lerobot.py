"""LeRobot's robots, by the methods that they all have. LeRobot itself is not imported."""

import threading
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import listed
from crisp_ik.errors import InputError, JointError

_PERIOD = 0.02  # s between two actions
_FRAME_TIME = 0.1  # s; LeRobot gives the newest frame, which may have been begun this long ago
_MOST_SAG = np.radians(4)  # by which a servo may stand off its last action, and still be held by it


class LeRobotArm:
    """An `ArmDriver` and a `CameraDriver`. It has not met hardware.

    Only the chain's joints are commanded, so the gripper stays as it is.

    Args:
        follower: A connected LeRobot robot, such as an `SO101Follower`, with `use_degrees=True`.
        robot: Its URDF's chain. Each joint's motor has the joint's name.
        camera: The name of the camera to take pictures with, if it has several.
        motors: By joint name, the motors that have other names.

    Raises:
        InputError: If its joints are not in degrees, or a motor is missing.
    """

    def __init__(
        self,
        follower: Any,
        robot: Robot,
        camera: str | None = None,
        motors: Mapping[str, str] | None = None,
    ) -> None:
        if not getattr(follower.config, "use_degrees", False):
            raise InputError(
                "this LeRobot robot counts its joints from -100 to 100, which is no angle; make "
                "its config with use_degrees=True"
            )
        self._follower = follower
        self._camera = camera
        self._keys = [f"{(motors or {}).get(name, name)}.pos" for name in robot.joint_names]
        for name, key in zip(robot.joint_names, self._keys, strict=True):
            if key not in follower.action_features:
                known = listed(follower.action_features)
                raise JointError(f"the robot has no {key}, but {known}; give `motors`", joint=name)
        self._sent: Array | None = None
        self._is_stopped = threading.Event()

    def read_joints(self) -> Array:
        """Return the servos' present positions, in radians."""
        observation = self._follower.get_observation()
        return np.radians([observation[key] for key in self._keys])

    def move_to(self, joints: Array, seconds: float) -> None:
        """Send actions along the straight line, with a gentle start and end.

        Args:
            joints: Where to, in radians.
            seconds: How long it takes.
        """
        self._is_stopped.clear()
        start = self.read_joints()
        # A servo stands a little off its goal. Starting from its reading would let it drop further.
        if self._sent is not None and np.abs(self._sent - start).max() < _MOST_SAG:
            start = self._sent
        count = max(round(seconds / _PERIOD), 1)
        for share in np.arange(1, count + 1) / count:
            if self._is_stopped.wait(_PERIOD):
                return
            self._sent = start + (3 - 2 * share) * share**2 * (joints - start)
            action = zip(self._keys, np.degrees(self._sent).tolist(), strict=True)
            self._follower.send_action(dict(action))

    def stop(self) -> None:
        """Send no more actions. The servos hold the last, which is one short step ahead."""
        self._is_stopped.set()

    def take_picture(self) -> Array:
        """Return a fresh picture from the robot's own camera."""
        names = list(getattr(self._follower, "cameras", ()))
        name = self._camera or (names[0] if len(names) == 1 else None)
        if name not in names:
            raise InputError(f"give `camera` one of the robot's cameras: {listed(names) or 'none'}")
        time.sleep(_FRAME_TIME)
        return self._follower.get_observation()[name]
