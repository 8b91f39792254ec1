"""The gate for motion: every command is judged here, by what the controller would make of it.

So a plan, a short trajectory and a brake are one case. Each is judged from every state that the
controller may be in.
"""

import math
from collections.abc import Sequence

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.takeover import ROUNDING, SENSOR_NOISE, Breach, earliest_join, first_breach
from crisp_ik.errors import MotionError
from crisp_ik.limits import MAX_PATH_STEPS, require_at_most
from crisp_ik.motion.control.joints import JointSet
from crisp_ik.motion.curve import ArmState, Curve
from crisp_ik.motion.limits import MotionLimits

# ros2_control takes a last velocity up to single precision's epsilon for rest.
AT_REST = 1.2e-7
JUMP = "would jump by {:.3g}, where its velocity limit allows {:.3g}"
_COMPLAINTS = {
    Breach.JUMP: JUMP,
    Breach.JOLT: "would jump in velocity by {:.3g}",
    Breach.POSITION: "would pass its position limit by {:.3g}",
    Breach.SPEED: "would move at {:.3g}, over its velocity limit of {:.3g}",
    Breach.ACCELERATION: "would accelerate at {:.3g}, over its limit of {:.3g}",
}


def judge(command: Curve, states: Sequence[ArmState], joints: JointSet) -> Array:
    """Pass a command that is safe whichever of some states the controller is in.

    Args:
        command: Well formed, with a column for each of the joints.
        states: What the controller may be commanding when it takes over, at a time of `command`.
        joints: With the limits that the motion must keep.

    Returns:
        Each joint's top speed, from the first of the states.

    Raises:
        MotionError: If a joint would jump, or break a limit.
    """
    breach, figures = _first_breach(command, states, joints)
    if breach:
        name = joints.names[int(figures[0])]
        raise MotionError(f"{name} {_COMPLAINTS[breach].format(*figures[1:3])}", joint=name)
    return figures[: len(joints)]


def is_safe(command: Curve, states: Sequence[ArmState], joints: JointSet) -> bool:
    """Whether `judge` passes it."""
    return not _first_breach(command, states, joints)[0]


def time_to_join(
    command: Curve, states: Sequence[ArmState], joints: JointSet, earliest: float, latest: float
) -> float | None:
    """When the first point must be due, for the way to it to pass. None if later than `latest`."""
    moments, rows = _as_arrays(states)
    limits = joints.table
    return earliest_join(command.times, command.values, moments, rows, limits, earliest, latest)


def require_safe_from_rest(plan: Curve, start: Array, limits: MotionLimits) -> None:
    """Pass a whole plan of this package's, for an arm that stands at `start` at its time 0."""
    require_well_formed(plan)
    require_rest_at_the_end(plan, limits.robot.joint_names)
    judge(plan, [ArmState.at_rest(0.0, start)], JointSet.of(limits.robot).limited_by(limits))


def judge_step(position: Array, before: Array, longest_step: Array, joints: JointSet) -> None:
    """Pass one position that the controller will step to, and then hold.

    Raises:
        MotionError: If a joint would jump further than `longest_step`, or pass a position limit.
    """
    require_within(joints.names, np.abs(position - before), longest_step, JUMP)
    below = np.minimum(joints.lower - SENSOR_NOISE, before) - position
    above = position - np.maximum(joints.upper + SENSOR_NOISE, before)
    require_within(joints.names, np.maximum(below, above), 0.0, _COMPLAINTS[Breach.POSITION])


def compile_ahead() -> None:
    """So that no command waits for it, and least of all a stop."""
    curve = Curve.ending_at(np.zeros(1), 1.0)
    curve.bounds()
    curve.state_at(0.0)
    curve.at(0.0)
    moments, rows = _as_arrays([curve.state_at(0.0)])
    limits = np.ones((4, 1))
    first_breach(curve.times, curve.values, moments, rows, limits)
    earliest_join(curve.times, curve.values, moments, rows, limits, 1.0, 1.0)


def require_well_formed(command: Curve) -> None:
    require_at_most(len(command.times), MAX_PATH_STEPS, "points in the trajectory")
    if not math.isfinite(command.values.sum() + command.end):
        raise MotionError("the trajectory holds NaN or infinity")
    if len(command.times) > 1 and not (np.diff(command.times) > 0).all():
        raise MotionError("the trajectory's times do not increase")


def require_rest_at_the_end(command: Curve, names: Sequence[str]) -> None:
    if len(command.values) > 1:
        complaint = "would end at a velocity of {:.3g}, not at rest"
        require_within(names, np.abs(command.values[1, -1]), AT_REST, complaint)


def require_within(
    names: Sequence[str], values: Array, bounds: Array | float, complaint: str
) -> None:
    """Refuse the first joint whose value is over its bound, or NaN. `complaint` formats the two."""
    within = values <= bounds + ROUNDING
    if np.count_nonzero(within) < len(values):
        joint = int(within.argmin())
        bound = np.broadcast_to(bounds, values.shape)[joint]
        words = complaint.format(values[joint], bound)
        raise MotionError(f"{names[joint]} {words}", joint=names[joint])


def _first_breach(
    command: Curve, states: Sequence[ArmState], joints: JointSet
) -> tuple[Breach, Array]:
    moments, rows = _as_arrays(states)
    return first_breach(command.times, command.values, moments, rows, joints.table)


def _as_arrays(states: Sequence[ArmState]) -> tuple[Array, Array]:
    moments = np.array([state.time for state in states], dtype=float)
    return moments, np.array([state[1:] for state in states])
