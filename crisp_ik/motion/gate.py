"""The gate for motion. A controller takes only a `Command`, and only `admit` makes one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import MotionError
from crisp_ik.limits import MAX_PATH_STEPS, require_at_most
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.trajectory import Trajectory

_ROUNDING = 1e-8
# A plan starts at one reading and is sent at another, which may be this much nearer to a limit.
_SENSOR_NOISE = 1e-4


class ArmState(NamedTuple):
    """Where the arm is at `time`, and how fast it moves."""

    time: float
    joints: Array
    velocity: Array

    @classmethod
    def at_rest(cls, time: float, joints: Array) -> "ArmState":
        return cls(time, joints, np.zeros_like(joints))


@dataclass(frozen=True, eq=False)
class Command:
    """A trajectory that has passed the gate. Its time 0 is `start` on the controller's clock."""

    trajectory: Trajectory
    start: float
    joint_names: tuple[str, ...]


def admit(trajectory: Trajectory, start: float, arm: ArmState, limits: MotionLimits) -> Command:
    """Pass a trajectory that the arm can take up from its present state.

    If the first point is still ahead, a controller joins the arm's state to it with a cubic, and
    that cubic is checked too. Otherwise the first point must be the arm's state.

    Raises:
        MotionError: If a joint would jump, break a limit or not end at rest.
    """
    names, robot = limits.robot.joint_names, limits.robot
    require_at_most(len(trajectory.times), MAX_PATH_STEPS, "points in the trajectory")
    numbers = (trajectory.times, trajectory.positions, trajectory.velocities, *arm)
    if not all(np.isfinite(values).all() for values in numbers):
        raise MotionError("the trajectory holds NaN or infinity")
    if not (np.diff(trajectory.times) > 0).all():
        raise MotionError("the trajectory's times do not increase")

    def require(values: Array, bounds: Array | float, complaint: str) -> None:
        bounds = np.broadcast_to(bounds, values.shape)
        for joint in np.flatnonzero(values > bounds + _ROUNDING)[:1]:
            raise MotionError(
                f"{names[joint]} {complaint.format(values[joint], bounds[joint])}",
                joint=names[joint],
            )

    whole, arm_time = trajectory, arm.time - start
    if arm_time < trajectory.times[0]:
        whole = Trajectory(
            np.append(arm_time, trajectory.times),
            np.vstack([arm.joints, trajectory.positions]),
            np.vstack([arm.velocity, trajectory.velocities]),
        )
    require(np.abs(whole.at(arm_time) - arm.joints), 0.0, "would jump by {:.3g}")
    require(np.abs(whole.at(arm_time, 1) - arm.velocity), 0.0, "would jump in velocity by {:.3g}")
    require(np.abs(whole.velocities[-1]), 0.0, "would end at a velocity of {:.3g}, not at rest")
    # An arm that is already past a limit may come back, but not go further.
    (lowest, highest), (speed, acceleration) = whole.reach(), whole.peaks()
    below = np.minimum(robot.lower, arm.joints) - lowest
    above = highest - np.maximum(robot.upper, arm.joints)
    require(np.maximum(below, above), _SENSOR_NOISE, "would pass its position limit by {:.3g}")
    fastest = np.maximum(limits.velocity, np.abs(arm.velocity))
    require(speed, fastest, "would move at {:.3g}, over its velocity limit of {:.3g}")
    require(
        acceleration, limits.acceleration, "would accelerate at {:.3g}, over its limit of {:.3g}"
    )
    return Command(trajectory, start, names)
