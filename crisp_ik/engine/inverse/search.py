"""One IK query: from the seed first, then from restarts."""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.descent import HASTY, MEASURE, NO_WRAP, STEADY, THOROUGH, WRAP, descend
from crisp_ik.engine.inverse.goal import (
    FIRST_JOINT,
    ORIENTATION_ERROR,
    POSITION_ERROR,
    POSITION_ONLY,
    STATUS,
    Goal,
    in_base,
)
from crisp_ik.engine.inverse.restarts import STARTS, rank_starts, take_any_start, take_best_start
from crisp_ik.engine.inverse.retarget import retarget
from crisp_ik.engine.inverse.status import Status
from crisp_ik.engine.inverse.step import TURN, turns_freely
from crisp_ik.engine.jit import address, compiled, copy, inlined, monotonic, stack
from crisp_ik.engine.packed import LOWER, PRISMATIC, TRUST, UPPER, section, size
from crisp_ik.engine.rigid import Transform
from crisp_ik.limits import MAX_JOINTS

RESULT_SIZE = FIRST_JOINT + MAX_JOINTS
# After this many restarts near the target, the rest are spread over the whole joint space.
_RANKED_RESTARTS = 64
_RESTARTS = 256


@compiled
def _bring_inside(packed: Array, q: Array, near: Array) -> None:
    """Clamp `q`. A joint that turns freely takes its allowed turn nearest to `near`."""
    for joint in range(size(packed, PRISMATIC)):
        lower, upper, angle = section(packed, LOWER)[joint], section(packed, UPPER)[joint], q[joint]
        if turns_freely(packed, joint):
            angle -= TURN * np.rint((angle - near[joint]) / TURN)
            angle += TURN * ((angle < lower) - (angle > upper))
        q[joint] = min(max(angle, lower), upper)


@compiled
def search(
    packed: Array,
    goal: Goal,
    pose: Transform,
    seed: Array,
    seeded: bool,
    approach: Array,
    deadline: float,
    result: Array,
) -> None:
    """Fill a result row. On failure it holds the closest configuration that was found."""
    dof, q, home = size(packed, PRISMATIC), address(result, FIRST_JOINT), stack(MAX_JOINTS)
    target, trusted = in_base(packed, pose), True
    if size(packed, TRUST):
        target, trusted = retarget(packed, target, home)
    if seeded or not (size(packed, TRUST) and trusted):
        copy(seed, home, dof)
    for joint in range(dof):
        lower, upper = section(packed, LOWER)[joint], section(packed, UPPER)[joint]
        q[joint] = home[joint] = min(max(home[joint], lower), upper)

    if not trusted:
        descend(packed, goal, target, approach, MEASURE, NO_WRAP, result)
        status = Status.OUTSIDE_TRAINING_DATA.value
    elif descend(packed, goal, target, approach, STEADY, WRAP, result):
        status = Status.SOLVED.value
    else:
        status = _restart(packed, goal, target, approach, deadline, result)
    result[STATUS] = status
    _bring_inside(packed, q, home)


@inlined
def _restart(
    packed: Array, goal: Goal, target: Transform, approach: Array, deadline: float, result: Array
) -> int:
    width, q = FIRST_JOINT + size(packed, PRISMATIC), address(result, FIRST_JOINT)
    distances, closest, least = stack(STARTS), stack(RESULT_SIZE), math.inf
    copy(result, closest, width)
    rank_starts(packed, target, distances)
    status = Status.UNREACHABLE.value
    for attempt in range(_RESTARTS):
        cost = (
            result[POSITION_ERROR] ** 2 + (result[ORIENTATION_ERROR] * goal.metres_per_radian) ** 2
        )
        if cost < least:
            least = cost
            copy(result, closest, width)
        if deadline < math.inf and monotonic() > deadline:
            status = Status.TIMED_OUT.value
            break
        if attempt < _RANKED_RESTARTS and (goal.mode != POSITION_ONLY or attempt % 2 == 0):
            take_best_start(packed, target, distances, q)
        else:
            take_any_start(packed, attempt, q)
        patience = THOROUGH if attempt % 8 == 7 else HASTY
        if descend(packed, goal, target, approach, patience, WRAP, result):
            return Status.SOLVED.value
    copy(closest, result, width)
    if descend(packed, goal, target, approach, THOROUGH, WRAP, result):
        return Status.SOLVED.value
    descend(packed, goal, target, approach, MEASURE, WRAP, result)
    return status
