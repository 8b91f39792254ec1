"""Levenberg-Marquardt from one configuration to the solution nearest it."""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.forward.deflection import PER_JOINT_TWISTS, PLACED_CHAIN, deflection, place
from crisp_ik.engine.forward.kernel_sum import EXACT, NO_KERNEL, ROUGH, ROUGH_ERROR
from crisp_ik.engine.inverse.goal import (
    FIRST_JOINT,
    ORIENTATION_ERROR,
    POSITION_ERROR,
    Goal,
    is_met,
    miss,
)
from crisp_ik.engine.inverse.step import bring_inside, fill_jacobian, take_step, turns_freely
from crisp_ik.engine.jit import address, compiled, keep_scalar, stack
from crisp_ik.engine.packed import CENTRES, LENGTH, ROUGH_KERNEL, TERMS, joint_count, section, size
from crisp_ik.engine.rigid import (
    Transform,
    angle_of_chord,
    dot,
    relative,
    scale,
    write_vector,
)

# Patience: how many steps in a row may make no progress.
# These are NumPy scalars because Numba would compile `descend` once for each plain constant.
MEASURE = np.int64(-1)  # It takes no step.
HASTY = np.int64(0)  # It gives up where another start is cheaper.
STEADY = np.int64(2)  # For the seed, since an answer near it is worth more.
THOROUGH = np.int64(5)
POLISH = np.int64(6)  # As THOROUGH, for a start that misses by little more than the corrections.
WRAP = np.True_
NO_WRAP = np.False_

# The damping is this times the squared error: short steps far away, Newton's method close up.
_DAMPING = 0.12
_POLISH_DAMPING = 0.02  # less, for a start that is known to be good
_LEAST_DAMPING = 1e-14
_MOST_STEPS = 200
# Within this squared error, in arm lengths, a slow descent is worth finishing.
_CLOSE = 0.01**2
# Within this one, the hybrid correction is worth computing.
_CONVERGING = 0.003**2
# Each renewal of the correction leaves about this share of the miss.
_CONTRACTION = 0.01


@compiled
def descend(
    packed: Array,
    goal: Goal,
    target: Transform,
    approach: Array,
    patience: np.int64,
    may_wrap: np.bool_,
    near: Array,
    result: Array,
) -> bool:
    """Move the joints of a result row toward `target`, and fill in its errors.

    With `may_wrap`, joints that turn freely take the turn that is nearest to `near`. After True,
    or with MEASURE, the errors are those of the whole model at the very joints in the row.
    """
    keep_scalar()
    q = address(result, FIRST_JOINT)
    area = section(packed, LENGTH)[0] ** 2
    placed = stack(PLACED_CHAIN)
    columns = stack(PER_JOINT_TWISTS)
    error = stack(6)
    # The correction costs several steps and changes slowly. So the geometry aims at a target
    # with the last correction taken out, and that is renewed only when the aim is nearly met.
    corrected = size(packed, TERMS) > 0
    aim = target
    polishing = patience == POLISH
    renew_below = math.inf if polishing or patience == MEASURE else _CONVERGING * area
    # The kernel is the dearest and smallest part of it. So the first renewal goes without, and the
    # next ones take it roughly, until the goal is in reach.
    middling = ROUGH if size(packed, ROUGH_KERNEL) else EXACT
    detail = middling if polishing else NO_KERNEL
    if patience == MEASURE or not size(packed, CENTRES):
        detail = EXACT
    in_reach = max(goal.position_tolerance / _CONTRACTION, 10 * ROUGH_ERROR) ** 2
    best = math.inf
    idle = 0
    steps = 0
    wraps = False
    for joint in range(joint_count(packed)):
        wraps |= turns_freely(packed, joint)
    while True:
        # Wrapping comes before measuring, so nothing has to touch the joints afterwards.
        if may_wrap and wraps:
            bring_inside(packed, q, near)
        pose = place(packed, q, placed)
        shift, turn = miss(goal.mode, pose, aim)
        cost = dot(shift, shift) + dot(turn, turn) * goal.metres_per_radian**2
        met = is_met(goal, dot(shift, shift), dot(turn, turn))
        unhurried = patience >= THOROUGH or cost < _CLOSE * area
        stalled = unhurried and (idle == 2 if polishing else idle > 1)
        if corrected and (met or cost < renew_below or stalled or steps == _MOST_STEPS):
            aim = relative(deflection(packed, q, approach, placed, pose, detail), target)
            shift, turn = miss(goal.mode, pose, aim)
            stale = cost
            cost = dot(shift, shift) + dot(turn, turn) * goal.metres_per_radian**2
            met = detail == EXACT and is_met(goal, dot(shift, shift), dot(turn, turn))
            if detail == NO_KERNEL:
                detail = middling
            elif cost < in_reach:
                detail = EXACT
            renew_below = 1e-3 * cost
            best += max(cost - stale, 0.0)
        # A step counts as progress if it leaves under this share of the best cost so far.
        progress = 0.5 if patience == HASTY else 0.7
        if unhurried:
            progress = 0.9
        if cost < progress * best:
            best = cost
            idle = 0
        else:
            idle += 1
        steps += 1
        has_given_up = idle > (THOROUGH if unhurried else patience) or steps > _MOST_STEPS
        if met or has_given_up or patience == MEASURE:
            result[POSITION_ERROR] = math.sqrt(dot(shift, shift))
            result[ORIENTATION_ERROR] = angle_of_chord(math.sqrt(dot(turn, turn)))
            return met
        fill_jacobian(packed, goal, placed, pose, columns)
        write_vector(error, 0, shift)
        write_vector(error, 3, scale(turn, goal.metres_per_radian))
        gain = _POLISH_DAMPING if polishing else _DAMPING
        damping = gain * cost * (1 << 2 * idle)  # four times as much for each idle step
        take_step(packed, q, columns, error, damping + _LEAST_DAMPING * area, may_wrap)
