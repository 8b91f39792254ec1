"""The limits that every motion keeps."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError

# A URDF has no acceleration limits. This one, in rad/s^2 or m/s^2, is gentle for most arms.
DEFAULT_ACCELERATION = 4.0


@dataclass(frozen=True, eq=False)
class MotionLimits:
    """The robot's position limits; for each joint, rad/s and rad/s^2 (or m); for the tip, m/s."""

    robot: Robot
    velocity: Array
    acceleration: Array
    tip_speed: float = math.inf

    @classmethod
    def of(
        cls,
        robot: Robot,
        velocity: ArrayLike | None = None,
        acceleration: ArrayLike | None = None,
        tip_speed: float = math.inf,
    ) -> "MotionLimits":
        """From one value for all joints, or one for each. Both default to the robot's own."""
        speeds = robot.velocity if velocity is None else robot.per_joint(velocity, "velocity")
        if acceleration is None:
            acceleration = np.nan_to_num(robot.acceleration, posinf=DEFAULT_ACCELERATION)
        return cls(robot, speeds, robot.per_joint(acceleration, "acceleration"), tip_speed)

    def __post_init__(self) -> None:
        for name in ("velocity", "acceleration"):
            values = getattr(self, name)
            if not np.all((values > 0) & np.isfinite(values)):
                raise InputError(
                    f"{name} limits must be positive and finite, not {values.tolist()}"
                )
        if not self.tip_speed >= 1e-5:
            raise InputError(f"tip_speed must be at least 0.00001 m/s, not {self.tip_speed}")

    def time_to_cover(self, gaps: Array) -> float:
        """Seconds in which one cubic from rest to rest can cover `gaps`, with room to spare."""
        gaps = np.abs(gaps)
        # Such a cubic peaks at a speed of 1.5 gap / t, and an acceleration of 6 gap / t^2.
        by_speed = 2 * gaps / self.velocity
        by_acceleration = np.sqrt(8 * gaps / self.acceleration)
        return float(np.maximum(by_speed, by_acceleration).max())
