"""All the joints that one controller is commanded with, and their limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.joint_limits import JointLimits
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import SINGLE_AXIS
from crisp_ik.motion.limits import MotionLimits

NO_LIMIT = 1e9
# In rad/s² or m/s², where the arm's own limit is not known. It stops 1.5 rad/s within 0.12 rad.
_USUAL_BRAKING = 10.0


@dataclass(frozen=True, eq=False)
class JointSet:
    """A robot's joints, and after them the controller's others, such as a rail's or a gripper's.

    Attributes:
        velocity: The limit that commands keep. A user may set it below `top_velocity`.
        acceleration: Likewise. It is `NO_LIMIT` where a planner keeps its own.
        braking: The acceleration at which a brake slows down.
    """

    names: tuple[str, ...]
    lower: Array
    upper: Array
    top_velocity: Array
    velocity: Array
    acceleration: Array
    braking: Array
    continuous: Array

    @classmethod
    def of(cls, robot: Robot, others: Sequence[str] = ()) -> "JointSet":
        """With the description's limits. Accelerations are left to the planner."""
        extra = [name for name in dict.fromkeys(others) if name not in robot.joint_names]
        own = np.column_stack([robot.lower, robot.upper, robot.velocity, robot.acceleration])
        rows = [*own, *(_limits_of(robot, name) for name in extra)]
        lower, upper, velocity, acceleration = np.array(rows).T.copy()
        described = robot.tree.joints
        wraps = [name in described and described[name].kind == "continuous" for name in extra]
        return cls(
            (*robot.joint_names, *extra),
            lower,
            upper,
            velocity,
            velocity,
            np.full(len(rows), NO_LIMIT),
            np.where(np.isfinite(acceleration), acceleration, _USUAL_BRAKING),
            np.append(robot.continuous, wraps).astype(bool),
        )

    def __len__(self) -> int:
        return len(self.names)

    def limited_by(self, limits: MotionLimits) -> "JointSet":
        """With the limits that a motion of the robot's own joints was planned for."""
        dof = limits.robot.dof
        velocity = np.append(limits.velocity, self.velocity[dof:])
        return replace(
            self,
            velocity=velocity,
            top_velocity=np.maximum(velocity, self.top_velocity),
            acceleration=np.append(limits.acceleration, self.acceleration[dof:]),
            # The others hold or mimic, so they never set a brake's pace.
            braking=np.append(limits.acceleration, np.full(len(self) - dof, NO_LIMIT)),
        )

    @cached_property
    def at_the_utmost(self) -> "JointSet":
        """With only the limits that the arm itself has."""
        return replace(self, velocity=self.top_velocity, acceleration=np.full(len(self), NO_LIMIT))

    @cached_property
    def table(self) -> Array:
        """As `engine.takeover` takes them."""
        return np.array([self.lower, self.upper, self.velocity, self.acceleration])

    def whole_turns(self, joints: Array, near: Array) -> Array:
        """What to add to the continuous ones of `joints` to be within half a turn of `near`."""
        turns = np.rint((near - joints) / (2 * np.pi))
        return np.where(self.continuous, 2 * np.pi * turns, 0.0)


def _limits_of(robot: Robot, name: str) -> JointLimits:
    """Where the description gives no velocity, that of the arm's fastest joint stands in."""
    fastest = float(robot.velocity.max())
    joint = robot.tree.joints.get(name)
    if joint is None or joint.kind not in SINGLE_AXIS:
        return JointLimits(-math.inf, math.inf, fastest, math.inf)
    limits = JointLimits.of(joint, robot.joint_limits)
    leader, multiplier, _ = robot.tree.leader_of(joint)
    if leader is not joint:  # Its limits have narrowed its leader's.
        return JointLimits(-math.inf, math.inf, max(abs(multiplier), 1.0) * fastest, math.inf)
    if not limits.lower < limits.upper:
        limits = limits._replace(lower=-math.inf, upper=math.inf)
    return limits if math.isfinite(limits.velocity) else limits._replace(velocity=fastest)
