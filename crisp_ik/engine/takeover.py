"""What a controller makes of a command, from each state that it may be in when it takes over.

If the command's first point is still ahead, it joins its own state to that point. Otherwise it
steps to where the command is by now. Then it runs the rest.
"""

import math
from enum import IntEnum

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.curves import (
    TERMS,
    fill_hermite,
    fill_joint_state,
    fill_piece,
    fill_point,
    is_well_shaped,
    piece_at,
    widen_bounds,
)
from crisp_ik.engine.jit import (
    FLOAT,
    IN_1D,
    IN_2D,
    IN_3D,
    OUT_1D,
    compiled,
    entry_point,
    inlined,
    stack,
)
from crisp_ik.errors import ShapeError

# A step counts as a motion that lasts one cycle of a controller at 1 kHz.
CYCLE = 1e-3
ROUNDING = 1e-8
# A plan starts at one reading and is sent at another, which may be this much nearer to a limit.
SENSOR_NOISE = 1e-4
_SHORTEST_PIECE = 1e-6  # s; a point that is nearer than this would leave a piece of no length.
_JOIN_GROWTH = 1.1  # from one try to the next
# A hold's cubic peaks well above its mean speed, from a state that is only predicted. So it must
# also pass with this share less time. Without that, `make safety` finds peaks of 102% of a limit.
_HOLD_MARGIN = 0.2
_LOWER, _UPPER, _VELOCITY, _ACCELERATION = range(4)
_FIGURES = 3  # that describe a breach


class Breach(IntEnum):
    NONE = 0
    JUMP = 1
    JOLT = 2
    POSITION = 3
    SPEED = 4
    ACCELERATION = 5
    MALFORMED = 6


def first_breach(
    times: Array, values: Array, moments: Array, states: Array, limits: Array
) -> tuple[Breach, Array]:
    """The first limit that a command would break.

    Args:
        times: Of the command's points.
        values: As in `engine.curves`. Joints after those of `limits` are left out.
        moments: The command's time at which the controller takes over, for each state.
        states: Positions and velocities, (states, 2, joints).
        limits: Lowest and highest position, velocity and acceleration, (4, joints).

    Returns:
        The kind, and then: the joint, its value and its bound; or each joint's top speed.
    """
    out = np.zeros(max(limits.shape[1], _FIGURES))
    breach = _judge(times, np.ascontiguousarray(values), moments, states, limits, out)
    if breach == Breach.MALFORMED:
        raise ShapeError("a command's values", values.shape, (None, len(times), limits.shape[1]))
    return breach, out


def earliest_join(
    times: Array,
    values: Array,
    moments: Array,
    states: Array,
    limits: Array,
    earliest: float,
    latest: float,
) -> float | None:
    """When the command's first point must be due, for the controller's way to it to be safe.

    The time is sought from `earliest` to `latest`, and `earliest` is always tried. The other
    arguments are those of `first_breach`.
    """
    due = _seek_join(times, np.ascontiguousarray(values), moments, states, limits, earliest, latest)
    return None if math.isnan(due) else due


@inlined
def _exceeds(joint: int, value: float, bound: float, out: Array) -> bool:
    if value <= bound + ROUNDING:
        return False
    out[0] = joint
    out[1] = value
    out[2] = bound
    return True


@inlined
def _upcoming_point(times: Array, moment: float) -> int:
    return 0 if moment < times[0] else piece_at(times, moment + _SHORTEST_PIECE) + 1


@compiled
def _fill_bounds(
    times: Array, values: Array, joint: int, moment: float, last: int, start: Array, bounds: Array
) -> None:
    """Of the motion that leaves the state `start` at `moment`, at least up to the point `last`."""
    bounds[0] = bounds[1] = start[0]
    bounds[2] = bounds[3] = 0.0
    upcoming = _upcoming_point(times, moment)
    if upcoming == len(times):
        return
    terms = stack(TERMS)
    end = stack(3)
    fill_point(values, upcoming, joint, end)
    span = times[upcoming] - moment
    fill_hermite(start, end, values.shape[0], span, terms)
    widen_bounds(terms, span, bounds)
    for piece in range(upcoming, last):
        span = fill_piece(times, values, piece, joint, terms)
        widen_bounds(terms, span, bounds)


@compiled
def _breach_up_to(
    final: int,
    delay: float,
    times: Array,
    values: Array,
    moments: Array,
    states: Array,
    limits: Array,
    out: Array,
    room: int,
) -> int:
    """Of the command up to its point `final`, if it runs `delay` later.

    Of a safe one, `out` gets the top speeds of the first `room` joints.
    """
    joints = limits.shape[1]
    fits = states.shape == (len(moments), 2, joints) and limits.shape[0] == 4
    if not (fits and is_well_shaped(times, values) and values.shape[2] >= joints):
        return Breach.MALFORMED.value
    start = stack(3)
    bounds = stack(4)
    for row in range(len(moments)):
        moment = moments[row] - delay
        last = final
        if row > 0:  # The rest was judged with the first state.
            last = min(_upcoming_point(times, moments[0] - delay), last)
        for joint in range(joints):
            position = states[row, 0, joint]
            velocity = states[row, 1, joint]
            top_speed = limits[_VELOCITY, joint]
            top_acceleration = limits[_ACCELERATION, joint]
            start[0] = position
            start[1] = velocity
            start[2] = 0.0
            if moment >= times[0]:
                fill_joint_state(times, values, moment, joint, start)
                longest_step = CYCLE * max(top_speed - math.fabs(start[1]), 0.0)
                if _exceeds(joint, math.fabs(start[0] - position), longest_step, out):
                    return Breach.JUMP.value
                if _exceeds(joint, math.fabs(start[1] - velocity), CYCLE * top_acceleration, out):
                    return Breach.JOLT.value
            _fill_bounds(times, values, joint, moment, last, start, bounds)

            # An arm that is already past a limit may come back, but not go further. The allowance
            # for noise counts from the limit and not from the arm, so it cannot add up.
            below = min(limits[_LOWER, joint] - SENSOR_NOISE, position) - bounds[0]
            above = bounds[1] - max(limits[_UPPER, joint] + SENSOR_NOISE, position)
            if _exceeds(joint, max(below, above), 0.0, out):
                return Breach.POSITION.value
            # An arm that is already too fast may still slow down.
            if _exceeds(joint, bounds[2], max(top_speed, math.fabs(velocity)), out):
                return Breach.SPEED.value
            if _exceeds(joint, bounds[3], top_acceleration, out):
                return Breach.ACCELERATION.value
            if row == 0 and joint < room:
                out[joint] = bounds[2]
    return Breach.NONE.value


@entry_point(IN_1D, IN_3D, IN_1D, IN_3D, IN_2D, OUT_1D, brief=True)
def _judge(
    times: Array, values: Array, moments: Array, states: Array, limits: Array, out: Array
) -> int:
    return _breach_up_to(len(times) - 1, 0.0, times, values, moments, states, limits, out, len(out))


@compiled
def _can_join(
    delay: float, times: Array, values: Array, moments: Array, states: Array, limits: Array
) -> bool:
    """Whether the join, or the step, to the first point that is still ahead is safe."""
    unused = stack(_FIGURES)
    latest = moments[0] - delay
    for moment in moments:
        latest = max(latest, moment - delay)
    final = min(_upcoming_point(times, latest), len(times) - 1)
    is_hold = len(times) == 1 and values.shape[0] > 1
    for joint in range(values.shape[2]):
        is_hold = is_hold and values[1, 0, joint] == 0.0
    if is_hold and times[0] > latest:
        hurried = delay - _HOLD_MARGIN * (times[0] - latest)
        if _breach_up_to(final, hurried, times, values, moments, states, limits, unused, 0):
            return False
    return not _breach_up_to(final, delay, times, values, moments, states, limits, unused, 0)


@entry_point(IN_1D, IN_3D, IN_1D, IN_3D, IN_2D, FLOAT, FLOAT, brief=True)
def _seek_join(
    times: Array,
    values: Array,
    moments: Array,
    states: Array,
    limits: Array,
    earliest: float,
    latest: float,
) -> float:
    if not (len(moments) > 0 and is_well_shaped(times, values)):
        return math.nan
    due = earliest
    while not _can_join(due - times[0], times, values, moments, states, limits):
        due = math.ceil(1e9 * _JOIN_GROWTH * due) / 1e9  # A message holds whole nanoseconds.
        if not 0.0 < due < latest:
            return math.nan
    return due
