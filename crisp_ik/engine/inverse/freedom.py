"""Freedom that a goal does not need stays near the seed."""

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.descent import NO_WRAP, STEADY, descend
from crisp_ik.engine.inverse.gate import judge
from crisp_ik.engine.inverse.goal import FIRST_JOINT, FREE_AXIS, Goal, with_roll_held
from crisp_ik.engine.inverse.nearest import descend_nearest
from crisp_ik.engine.inverse.status import Status
from crisp_ik.engine.jit import address, compiled, copy, inlined, stack
from crisp_ik.engine.packed import joint_count
from crisp_ik.engine.rigid import Transform
from crisp_ik.limits import MAX_JOINTS

_ROW = FIRST_JOINT + MAX_JOINTS
_UNREACHABLE = Status.UNREACHABLE.value
# In radians over all joints. An answer that is nearer to the seed is left as it is.
_NEAR = 0.05
# One that is further came from a restart, or may have slid: the other joints are drawn back too.
_FAR = 1.0
_PULLS = 4


@inlined
def _squared_distance(packed: Array, row: Array, home: Array) -> float:
    total = 0.0
    for joint in range(joint_count(packed)):
        total += (row[FIRST_JOINT + joint] - home[joint]) ** 2
    return total


@compiled
def _take_if_nearer(
    packed: Array,
    goal: Goal,
    target: Transform,
    approach: Array,
    home: Array,
    share: float,
    trial: Array,
    result: Array,
) -> bool:
    """Solve from `trial`. That is the result if it is under `share` of its distance from home."""
    if goal.nearest:
        met = descend_nearest(packed, goal, target, approach, NO_WRAP, home, trial)
    else:
        met = descend(packed, goal, target, approach, STEADY, NO_WRAP, home, trial)
    bound = share**2 * _squared_distance(packed, result, home)
    if not _squared_distance(packed, trial, home) < bound:
        return False
    if not judge(packed, goal, target, approach, met, _UNREACHABLE, trial):
        return False
    copy(trial, result, FIRST_JOINT + joint_count(packed))
    return True


@compiled
def keep_near_the_seed(
    packed: Array, goal: Goal, target: Transform, approach: Array, home: Array, result: Array
) -> Goal:
    """Draw a solved row toward `home`. Returns the goal with which it was last solved."""
    dof = joint_count(packed)
    trial = stack(_ROW)
    joints = address(trial, FIRST_JOINT)
    if goal.mode == FREE_AXIS and _squared_distance(packed, result, home) > _NEAR**2:
        # A tool that is a little off its wrist's axis can gain a degree of tilt by a large roll.
        held = with_roll_held(goal)
        copy(result, trial, FIRST_JOINT)
        copy(home, joints, dof)
        if _take_if_nearer(packed, held, target, approach, home, 0.7, trial, result):
            return held
    if goal.nearest:
        return goal  # It has no joint to spare.
    for _ in range(_PULLS):
        if _squared_distance(packed, result, home) < _FAR**2:
            break
        copy(result, trial, FIRST_JOINT + dof)
        for joint in range(dof):
            joints[joint] += 0.5 * (home[joint] - joints[joint])
        if not _take_if_nearer(packed, goal, target, approach, home, 0.97, trial, result):
            break
    return goal
