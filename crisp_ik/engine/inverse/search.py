"""One IK query: from the seed first, then from restarts."""

import math

from crisp_ik.arrays import Array
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import PER_DRIVE
from crisp_ik.engine.inverse.backlash import fill_approach, looseness
from crisp_ik.engine.inverse.closed_form import ABSENT, BRANCHES, GUESSES, fill_branches
from crisp_ik.engine.inverse.descent import (
    HASTY,
    MEASURE,
    NO_WRAP,
    POLISH,
    STEADY,
    THOROUGH,
    WRAP,
    descend,
)
from crisp_ik.engine.inverse.freedom import keep_near_the_seed
from crisp_ik.engine.inverse.gate import judge
from crisp_ik.engine.inverse.goal import (
    FIRST_JOINT,
    FULL_POSE,
    LOOSENESS,
    ORIENTATION_ERROR,
    POSITION_ERROR,
    POSITION_ONLY,
    STATUS,
    Goal,
    in_base,
)
from crisp_ik.engine.inverse.nearest import descend_nearest
from crisp_ik.engine.inverse.restarts import rank_starts, take_any_start, take_best_start
from crisp_ik.engine.inverse.retarget import retarget
from crisp_ik.engine.inverse.status import Status
from crisp_ik.engine.inverse.step import bring_inside, inside_limits
from crisp_ik.engine.jit import address, clear, compiled, copy, inlined, monotonic, stack
from crisp_ik.engine.packed import (
    CLOSED_FORM,
    FRAMES,
    PRISMATIC,
    REACH,
    STARTS,
    TRUST,
    joint_count,
    section,
    size,
)
from crisp_ik.engine.rigid import (
    Transform,
    norm,
    read_transform,
    read_vector,
    rotate,
    subtract,
    unrotate,
)
from crisp_ik.limits import MAX_JOINTS

_UNREACHABLE = Status.UNREACHABLE.value
RESULT_SIZE = FIRST_JOINT + MAX_JOINTS
# After this many restarts near the target, the rest are spread over the whole joint space.
_RANKED_RESTARTS = 64
_RESTARTS = 256
_BEFORE_BRANCHES = 4  # restarts from the table, which are cheaper than the closed form
# Where no branch leads anywhere either, further restarts mostly just find the closest miss.
_RESTARTS_WITH_BRANCHES = 32
_TIGHT = 1e-4  # m and rad
# A short arm keeps its seed's posture if that misses by no more than this many radians, which is
# about what calibration leaves.
_NEAR_ENOUGH = 0.02
_SAME_POSTURE = 0.3  # rad in each joint
_RESTARTS_TO_COMPARE = 32  # otherwise, unless one is exact
_OVER_ANY_ANGLE = 4.0  # rad
_RADIANS_A_METRE = 100.0
# A seed further from zero than this, in rad or m, leaves too few digits to meet a tolerance.
_LARGEST_SEED = 1e4


@inlined
def take_seed(packed: Array, seed: Array, home: Array) -> None:
    for joint in range(joint_count(packed)):
        sane = min(max(seed[joint], -_LARGEST_SEED), _LARGEST_SEED)
        home[joint] = inside_limits(packed, joint, sane)


@inlined
def has_closed_form(packed: Array, goal: Goal) -> bool:
    """With loose tolerances, a pose that no branch reaches may still count as solved."""
    tight = max(goal.position_tolerance, goal.orientation_tolerance) <= _TIGHT
    return size(packed, CLOSED_FORM) > 0 and goal.mode == FULL_POSE and tight


@inlined
def _is_far_out(packed: Array, goal: Goal, target: Transform) -> bool:
    if not size(packed, REACH):
        return False
    frames = section(packed, FRAMES)
    reach = section(packed, REACH)
    tool = read_transform(frames, 12 * size(packed, PRISMATIC))
    out = subtract(target[3], read_vector(frames, 9))
    if norm(out) > reach[0] + goal.position_tolerance:
        return True
    wrist = subtract(out, rotate(target, unrotate(tool, tool[3])))
    allowance = goal.position_tolerance + goal.orientation_tolerance * norm(tool[3])
    return goal.mode == FULL_POSE and norm(wrist) > reach[1] + allowance


@inlined
def _stretch_toward(packed: Array, target: Transform, home: Array, q: Array) -> None:
    """Roughly the closest miss of a pose that is far out of reach, at no cost in steps."""
    distances = stack(STARTS)
    rank_starts(packed, target, distances)
    take_best_start(packed, target, distances, q)
    bring_inside(packed, q, home)


@compiled
def _try_branches(
    packed: Array, goal: Goal, target: Transform, approach: Array, home: Array, result: Array
) -> bool:
    """Descend from each branch of the closed form, the nearest first, until one meets the goal."""
    guesses = stack(GUESSES)
    distances = stack(BRANCHES)
    fill_branches(packed, target, home, guesses, distances)
    for branch in range(BRANCHES):
        guess = address(guesses, 6 * branch)
        distances[branch] = math.inf if distances[branch] == ABSENT else 0.0
        for joint in range(6):
            distances[branch] += (guess[joint] - home[joint]) ** 2
    while True:
        best = 0
        for branch in range(BRANCHES):
            best = branch if distances[branch] < distances[best] else best
        if not distances[best] < math.inf:
            return False
        distances[best] = math.inf
        copy(address(guesses, 6 * best), address(result, FIRST_JOINT), 6)
        if descend(packed, goal, target, approach, POLISH, WRAP, home, result):
            return True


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
    dof = joint_count(packed)
    q = address(result, FIRST_JOINT)
    home = stack(MAX_JOINTS)
    target = in_base(packed, pose)
    trusted = True
    if size(packed, TRUST):
        target, trusted = retarget(packed, target, home)
    # With no seed, crisp starts from its samples' typical joints, which `retarget` has left there.
    has_typical_joints = size(packed, TRUST) > 0 and trusted
    take_seed(packed, home if has_typical_joints and not seeded else seed, home)
    copy(home, q, dof)

    result[LOOSENESS] = 1.0
    if not trusted:
        descend(packed, goal, target, approach, MEASURE, NO_WRAP, home, result)
        result[STATUS] = Status.OUTSIDE_TRAINING_DATA.value
        return
    if _is_far_out(packed, goal, target):
        late = deadline < math.inf and monotonic() > deadline
        met = False
        failure = Status.TIMED_OUT.value if late else _UNREACHABLE
        _stretch_toward(packed, target, home, q)
    elif goal.nearest:
        met = False
        failure = _search_nearest(packed, goal, target, approach, deadline, home, result)
    else:
        met = descend(packed, goal, target, approach, STEADY, WRAP, home, result)
        failure = _UNREACHABLE
        if not met:
            met, failure = _restart(packed, goal, target, approach, deadline, home, result)
    solved = judge(packed, goal, target, approach, met, failure, result)
    if solved and seeded and goal.mode != FULL_POSE:
        goal = keep_near_the_seed(packed, goal, target, approach, home, result)
    if solved and seeded and goal.directed:
        allow_for_backlash(packed, goal, target, home, result)


@compiled
def allow_for_backlash(
    packed: Array, goal: Goal, target: Transform, home: Array, result: Array
) -> None:
    """Solve a solved row again, for an arm that comes from `home`. If that fails, it stays."""
    width = FIRST_JOINT + joint_count(packed)
    approach = stack(PER_DRIVE)
    trial = stack(RESULT_SIZE)
    copy(result, trial, width)
    clear(approach, DRIVES * size(packed, PRISMATIC))
    fill_approach(packed, home, address(trial, FIRST_JOINT), approach)
    if goal.nearest:
        met = descend_nearest(packed, goal, target, approach, NO_WRAP, home, trial)
    else:
        met = descend(packed, goal, target, approach, THOROUGH, NO_WRAP, home, trial)
    if judge(packed, goal, target, approach, met, _UNREACHABLE, trial):
        trial[LOOSENESS] = looseness(packed, approach)
        copy(trial, result, width)


@inlined
def _restart(
    packed: Array,
    goal: Goal,
    target: Transform,
    approach: Array,
    deadline: float,
    home: Array,
    result: Array,
) -> tuple[bool, int]:
    """Whether a descent met the goal, and the status to give if none did."""
    width = FIRST_JOINT + joint_count(packed)
    q = address(result, FIRST_JOINT)
    distances = stack(STARTS)
    closest = stack(RESULT_SIZE)
    least = math.inf
    copy(result, closest, width)
    failure = _UNREACHABLE
    closed = has_closed_form(packed, goal)
    rank_starts(packed, target, distances)
    for attempt in range(_RESTARTS_WITH_BRANCHES if closed else _RESTARTS):
        turn_in_metres = result[ORIENTATION_ERROR] * goal.metres_per_radian
        cost = result[POSITION_ERROR] ** 2 + turn_in_metres**2
        if cost < least:
            least = cost
            copy(result, closest, width)
        if deadline < math.inf and monotonic() > deadline:
            failure = Status.TIMED_OUT.value
            break
        branches_are_due = closed and attempt == _BEFORE_BRANCHES
        if branches_are_due and _try_branches(packed, goal, target, approach, home, result):
            return True, failure
        if attempt < _RANKED_RESTARTS and (goal.mode != POSITION_ONLY or attempt % 2 == 0):
            take_best_start(packed, target, distances, q)
        else:
            take_any_start(packed, attempt, q)
        patience = THOROUGH if attempt % 8 == 7 else HASTY
        if descend(packed, goal, target, approach, patience, WRAP, home, result):
            return True, failure
    copy(closest, result, width)
    return descend(packed, goal, target, approach, THOROUGH, WRAP, home, result), failure


@compiled
def _search_nearest(
    packed: Array,
    goal: Goal,
    target: Transform,
    approach: Array,
    deadline: float,
    home: Array,
    result: Array,
) -> int:
    """Leave the least orientation error found in `result`.

    Returns the status if that is too much.
    """
    width = FIRST_JOINT + joint_count(packed)
    q = address(result, FIRST_JOINT)
    distances = stack(STARTS)
    closest = stack(RESULT_SIZE)
    least = math.inf
    failure = _UNREACHABLE
    copy(result, closest, width)
    for attempt in range(_RESTARTS):
        met = descend_nearest(packed, goal, target, approach, WRAP, home, result)
        # Whatever meets the position beats whatever does not.
        cost = result[ORIENTATION_ERROR]
        if result[POSITION_ERROR] > goal.position_tolerance:
            cost += _OVER_ANY_ANGLE + _RADIANS_A_METRE * result[POSITION_ERROR]
        if cost < least:
            least = cost
            copy(result, closest, width)
        settled = attempt >= _RESTARTS_TO_COMPARE and least <= goal.orientation_tolerance
        by_the_seed = attempt == 0 and cost < _NEAR_ENOUGH
        for joint in range(joint_count(packed)):
            by_the_seed &= abs(q[joint] - home[joint]) < _SAME_POSTURE
        if settled or (met and (by_the_seed or cost <= goal.position_tolerance)):
            break
        if deadline < math.inf and monotonic() > deadline:
            failure = Status.TIMED_OUT.value
            break
        if attempt == 0:
            rank_starts(packed, target, distances)
        if attempt < _RANKED_RESTARTS and attempt % 2 == 0:
            take_best_start(packed, target, distances, q)
        else:
            take_any_start(packed, attempt, q)
    copy(closest, result, width)
    return failure
