"""The gate for motion: every command is judged here, by what the controller would make of it.

A controller drops what it was doing. If the command's first point is still ahead, it joins its own
state to that point. Otherwise it steps to where the command is by now. Then it runs the rest. So a
plan, a short trajectory and an array of positions are one case.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import MotionError
from crisp_ik.limits import MAX_PATH_STEPS, require_at_most
from crisp_ik.motion.curve import ArmState, Bounds, Curve
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.trajectory import Trajectory

# A step counts as a motion that lasts one cycle of a controller at 1 kHz.
CYCLE = 1e-3
# ros2_control takes a last velocity up to single precision's epsilon for rest.
AT_REST = 1.2e-7
_ROUNDING = 1e-8
# A plan starts at one reading and is sent at another, which may be this much nearer to a limit.
_SENSOR_NOISE = 1e-4
# Multiples of a stop's own time, in the order in which they are tried.
_STOP_TIMES = (1.0, 1.5, 2.0, 3.0, 0.6, 0.3)
JUMP = "would jump by {:.3g}, where its velocity limit allows {:.3g}"


class Judged(NamedTuple):
    """The motion that a controller makes of a command that has passed, and its extremes."""

    motion: Curve
    bounds: Bounds


@dataclass(frozen=True, eq=False)
class Command:
    """A trajectory that has passed the gate. Its time 0 is `start` on the controller's clock."""

    trajectory: Trajectory
    start: float
    joint_names: tuple[str, ...]


def judge(command: Curve, arm: ArmState, limits: MotionLimits) -> Judged:
    """Pass a command that is safe for a controller in the state `arm`.

    Args:
        command: Well formed, with a column for each joint of the arm.
        arm: What the controller is commanding when it takes over, at a time of `command`.
        limits: What the motion must keep.

    Raises:
        MotionError: If a joint would jump, or break a limit.
    """
    names = limits.robot.joint_names
    if arm.time < command.times[0]:
        motion = command.joined_to(arm)
    else:
        motion = command.starting_at(arm.time)
        _, joints, velocity = motion.state_at(arm.time)
        longest_step = CYCLE * np.maximum(limits.velocity - np.abs(velocity), 0.0)
        require_within(names, np.abs(joints - arm.joints), longest_step, JUMP)
        jolt = "would jump in velocity by {:.3g}"
        require_within(names, np.abs(velocity - arm.velocity), CYCLE * limits.acceleration, jolt)

    bounds = motion.bounds()
    _require_inside(bounds, arm.joints, limits.robot)
    # An arm that is already too fast may still slow down.
    fastest = np.maximum(limits.velocity, np.abs(arm.velocity))
    too_fast = "would move at {:.3g}, over its velocity limit of {:.3g}"
    require_within(names, bounds.speed, fastest, too_fast)
    too_hard = "would accelerate at {:.3g}, over its limit of {:.3g}"
    require_within(names, bounds.acceleration, limits.acceleration, too_hard)
    return Judged(motion, bounds)


def judge_step(joints: Array, before: Array, longest_step: Array, robot: Robot) -> Judged:
    """Pass one position that the controller will step to, and then hold.

    This is `judge` for a command with no curve. Servo waits for it 250 times a second.

    Raises:
        MotionError: If a joint would jump further than `longest_step`, or pass a position limit.
    """
    require_within(robot.joint_names, np.abs(joints - before), longest_step, JUMP)
    still = np.zeros(len(joints))
    bounds = Bounds(joints, joints, still, still)
    _require_inside(bounds, before, robot)
    return Judged(Curve(still[:1], joints[None, None]), bounds)


def is_safe(command: Curve, states: Sequence[ArmState], limits: MotionLimits) -> bool:
    """Whether a command passes, whichever of some states the controller is in."""
    with suppress(MotionError):
        # Callers list the likeliest state first, and an unsafe command mostly fails on the last.
        for arm in reversed(states):
            judge(command, arm, limits)
        return True
    return False


def stop_at(rest: Array, seconds: float, states: Sequence[ArmState], limits: MotionLimits) -> Curve:
    """A command that brings the arm to rest in about `seconds`. A stop is never refused.

    Its time is changed if that keeps the limits. If no time does, it is sent all the same.
    """
    for factor in _STOP_TIMES:
        command = Curve.ending_at(rest, factor * seconds)
        if is_safe(command, states, limits):
            return command
    return Curve.ending_at(rest, seconds)


def rest_ahead(arm: ArmState, seconds: float, robot: Robot) -> Array:
    """Where an arm that brakes evenly for `seconds` comes to rest, short of any limit."""
    lower = np.minimum(robot.lower, arm.joints)
    upper = np.maximum(robot.upper, arm.joints)
    return np.clip(arm.joints + arm.velocity * seconds / 2, lower, upper)


def admit(trajectory: Trajectory, start: float, arm: ArmState, limits: MotionLimits) -> Command:
    """Pass one of this package's own trajectories, whose time 0 is due at `start`.

    Raises:
        MotionError: If it is malformed, does not end at rest, or does not pass `judge`.
    """
    values = np.array([trajectory.positions, trajectory.velocities], dtype=float)
    command = Curve(np.array(trajectory.times, dtype=float), values)
    require_well_formed(command)
    if not np.isfinite([*arm.joints, *arm.velocity]).all():
        raise MotionError("the arm's state holds NaN or infinity")
    require_rest_at_the_end(command, limits.robot)
    judge(command, arm._replace(time=arm.time - start), limits)
    return Command(trajectory, start, limits.robot.joint_names)


def require_well_formed(command: Curve) -> None:
    require_at_most(len(command.times), MAX_PATH_STEPS, "points in the trajectory")
    if not (np.isfinite(command.values).all() and np.isfinite(command.end)):
        raise MotionError("the trajectory holds NaN or infinity")
    if len(command.times) > 1 and not (np.diff(command.times) > 0).all():
        raise MotionError("the trajectory's times do not increase")


def require_rest_at_the_end(command: Curve, robot: Robot) -> None:
    if len(command.values) > 1:
        complaint = "would end at a velocity of {:.3g}, not at rest"
        require_within(robot.joint_names, np.abs(command.values[1, -1]), AT_REST, complaint)


def require_within(
    names: Sequence[str], values: Array, bounds: Array | float, complaint: str
) -> None:
    """Refuse the first joint whose value is over its bound, or NaN. `complaint` formats the two."""
    within = values <= bounds + _ROUNDING
    if np.count_nonzero(within) < len(values):
        joint = int(within.argmin())
        bound = np.broadcast_to(bounds, values.shape)[joint]
        words = complaint.format(values[joint], bound)
        raise MotionError(f"{names[joint]} {words}", joint=names[joint])


def _require_inside(bounds: Bounds, arm: Array, robot: Robot) -> None:
    """An arm that is already past a limit may come back, but not go further."""
    # The allowance for noise counts from the limit and not from the arm, so it cannot add up.
    below = np.minimum(robot.lower - _SENSOR_NOISE, arm) - bounds.lowest
    above = bounds.highest - np.maximum(robot.upper + _SENSOR_NOISE, arm)
    past = np.maximum(below, above)
    require_within(robot.joint_names, past, 0.0, "would pass its position limit by {:.3g}")
