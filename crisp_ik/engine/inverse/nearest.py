"""The descent of an arm that has too few joints for a whole pose."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.descent import MEASURE, THOROUGH, descend
from crisp_ik.engine.inverse.goal import ORIENTATION_ERROR, POSITION_ERROR, Goal, exact_goal
from crisp_ik.engine.jit import compiled
from crisp_ik.engine.packed import LENGTH, section
from crisp_ik.engine.rigid import Transform

# How much the orientation counts once the position comes first.
_POSITION_FIRST = 3e-4
_HOPELESS = 0.1  # arm lengths; from further off, another start is the better bet


@compiled
def descend_nearest(
    packed: Array,
    goal: Goal,
    target: Transform,
    approach: Array,
    may_wrap: np.bool_,
    near: Array,
    result: Array,
) -> bool:
    """As `descend`, but it meets the position and leaves as little orientation error as it can.

    Putting the position first from far away would crawl, so both count alike to begin with.
    """
    even = exact_goal(packed, goal, 1.0)
    if descend(packed, even, target, approach, THOROUGH, may_wrap, near, result):
        return result[ORIENTATION_ERROR] <= goal.orientation_tolerance
    if result[POSITION_ERROR] > _HOPELESS * section(packed, LENGTH)[0]:
        return False
    lopsided = exact_goal(packed, goal, _POSITION_FIRST)
    for _ in range(2):
        descend(packed, lopsided, target, approach, THOROUGH, may_wrap, near, result)
        met = descend(packed, goal, target, approach, MEASURE, may_wrap, near, result)
        if result[POSITION_ERROR] <= goal.position_tolerance:
            break
    return met
