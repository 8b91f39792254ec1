"""Levenberg-Marquardt from one configuration to the solution nearest it."""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.forward.deflection import PER_JOINT_TWISTS, PLACED_CHAIN, deflection, place
from crisp_ik.engine.inverse.goal import (
    FIRST_JOINT,
    ORIENTATION_ERROR,
    POSITION_ERROR,
    Goal,
    is_met,
    miss,
)
from crisp_ik.engine.inverse.step import bring_inside, fill_jacobian, take_step, turns_freely
from crisp_ik.engine.jit import address, compiled, stack
from crisp_ik.engine.packed import CENTRES, LENGTH, TERMS, joint_count, section, size
from crisp_ik.engine.rigid import (
    Transform,
    angle_of_chord,
    dot,
    relative,
    scale,
    write_vector,
)

# Patience: how many steps in a row may make no progress. HASTY gives up where another start is
# cheaper. The seed gets STEADY, since an answer near it is worth more. MEASURE takes no step.
# These are NumPy scalars because Numba would compile `descend` once for each plain constant.
MEASURE, HASTY, STEADY, THOROUGH = (np.int64(steps) for steps in (-1, 0, 2, 5))
WRAP, NO_WRAP = np.True_, np.False_

# Damping in proportion to the squared error: cautious far away, Newton's method close up.
_DAMPING = 0.12
_LEAST_DAMPING = 1e-14
_MOST_STEPS = 200
# Squared errors, in arm lengths: within _CLOSE a slow descent is worth finishing, and within
# _CONVERGING the hybrid correction is worth computing.
_CLOSE = 0.01**2
_CONVERGING = 0.003**2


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
    q, area = address(result, FIRST_JOINT), section(packed, LENGTH)[0] ** 2
    placed, columns, error = stack(PLACED_CHAIN), stack(PER_JOINT_TWISTS), stack(6)
    # The correction costs several steps and changes slowly. So the geometry aims at a target
    # with the last correction taken out, and that is renewed only when the aim is nearly met.
    # The kernel is the dearest and smallest part of it, so the first renewal goes without.
    corrected, aim = size(packed, TERMS) > 0, target
    whole = patience == MEASURE or size(packed, CENTRES) == 0
    renew_below = math.inf if patience == MEASURE else _CONVERGING * area
    best, idle, steps = math.inf, 0, 0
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
        unhurried = patience == THOROUGH or cost < _CLOSE * area
        if corrected and (
            met or cost < renew_below or (idle > 1 and unhurried) or steps == _MOST_STEPS
        ):
            aim = relative(deflection(packed, q, approach, placed, pose, whole), target)
            shift, turn = miss(goal.mode, pose, aim)
            stale, cost = cost, dot(shift, shift) + dot(turn, turn) * goal.metres_per_radian**2
            met, whole = whole and is_met(goal, dot(shift, shift), dot(turn, turn)), True
            renew_below, best = 1e-3 * cost, best + max(cost - stale, 0.0)
        if cost < (0.9 if unhurried else 0.5 if patience == HASTY else 0.7) * best:
            best, idle = cost, 0
        else:
            idle += 1
        steps += 1
        if (
            met
            or patience == MEASURE
            or steps > _MOST_STEPS
            or idle > (THOROUGH if unhurried else patience)
        ):
            result[POSITION_ERROR] = math.sqrt(dot(shift, shift))
            result[ORIENTATION_ERROR] = angle_of_chord(math.sqrt(dot(turn, turn)))
            return met
        fill_jacobian(packed, goal, placed, pose, columns)
        write_vector(error, 0, shift)
        write_vector(error, 3, scale(turn, goal.metres_per_radian))
        damping = _DAMPING * cost * (1 << 2 * idle) + _LEAST_DAMPING * area
        take_step(packed, q, columns, error, damping, may_wrap)
