"""Fitting the start of a planner's trajectory to what the controller is doing."""

from typing import NamedTuple

import numpy as np

from crisp_ik.errors import MotionError
from crisp_ik.motion.control import gate
from crisp_ik.motion.control.commander import Commander
from crisp_ik.motion.control.joints import JointSet
from crisp_ik.motion.curve import ArmState, Curve
from crisp_ik.motion.limits import DEFAULT_ACCELERATION

# All in seconds. A moving arm may be this much further than a planner could know.
LATENCY = 0.1
# The time for the controller to reach a command's first point is sought between these two.
_SHORTEST_JOIN = 0.002
_LONGEST_JOIN = 2.0


class Joined(NamedTuple):
    """A command as it should be sent, and the states from which it may be taken up."""

    command: Curve
    states: list[ArmState]
    is_stamped: bool


def joined(
    commander: Commander, command: Joined, now: float, start_tolerance: float, spare_time: float
) -> Joined:
    """The command itself, or else a copy with more time to reach a start that is near.

    The copy has no stamp. `spare_time` is what a late stream may catch up on.

    Raises:
        MotionError: If it does not start where the arm is.
    """
    curve, states, is_stamped = command
    estimate = commander.estimate
    joints = commander.joints
    # Only a stream's overlapping windows are meant to be entered part of the way through.
    may_be_entered = is_stamped and estimate.is_streaming(now) and curve.end > 0
    if (curve.times[0] > 0 or may_be_entered) and _can_begin(curve, states, joints):
        return command

    # A start is near if noise, latency or a stream's jitter explains the gap to it. A plan says
    # where the arm is now. A target says only where it should go.
    arm = states[0]
    due_in = max(float(curve.times[0]), 0.0)
    if len(curve.times) == 1 or due_in > 0:
        speed = joints.velocity
        complaint = gate.JUMP
    else:
        speed = estimate.running.top_speed if estimate.running else 0 * joints.velocity
        complaint = "is {:.3g} from where the trajectory starts, over the start_tolerance of {:.3g}"
    allowed = start_tolerance + LATENCY * np.abs(arm.velocity) + (spare_time + due_in) * speed
    gate.require_within(joints.names, np.abs(curve.at(0.0) - arm.joints), allowed, complaint)
    if is_stamped:
        states = estimate.states(now)
    return Joined(_given_time_to_join(curve, states, joints), states, False)


def _can_begin(command: Curve, states: list[ArmState], joints: JointSet) -> bool:
    """Whether the join, or the step, to the command's first future point passes the gate."""
    due = float(command.times[0])
    return gate.time_to_join(command, states, joints, due, due) is not None


def _given_time_to_join(command: Curve, states: list[ArmState], joints: JointSet) -> Curve:
    """The command from now on, as much later as the join to its first point needs."""
    is_moving = np.count_nonzero(states[0].velocity) > 0
    is_plan = len(command.times) > 1
    # A moving arm has passed the start already, and should not go back to it.
    skipped = max(min(LATENCY, command.end), 0.0) if is_moving else 0.0
    if skipped > command.times[0]:
        command = command.starting_at(skipped)
    gaps = np.abs(command.positions[0] - np.array([state.joints for state in states]))
    join = max(command.times[0], _SHORTEST_JOIN, 1.001 * (gaps / joints.velocity).max())
    if is_plan and not is_moving:
        join = max(join, np.sqrt(6 * gaps.max() / DEFAULT_ACCELERATION))
    due = gate.time_to_join(command, states, joints, round(float(join), 9), _LONGEST_JOIN)
    if due is not None and due < _LONGEST_JOIN:
        return command.delayed(due - command.times[0])
    gate.judge(command.delayed(LATENCY), states, joints)
    raise MotionError("the arm cannot join the trajectory within its limits")
