"""The gate for answers: the only place where a result row becomes SOLVED."""

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.descent import MEASURE, NO_WRAP, descend
from crisp_ik.engine.inverse.goal import (
    FIRST_JOINT,
    ORIENTATION_ERROR,
    POSITION_ERROR,
    STATUS,
    Goal,
)
from crisp_ik.engine.inverse.status import Status
from crisp_ik.engine.jit import address, inlined
from crisp_ik.engine.packed import LOWER, UPPER, joint_count, section
from crisp_ik.engine.rigid import Transform


@inlined
def judge(
    packed: Array,
    goal: Goal,
    target: Transform,
    approach: Array,
    measured: bool,
    failure: int,
    result: Array,
) -> bool:
    """Mark a row SOLVED if its joints are inside the limits and meet the goal, else `failure`.

    `measured` says that `descend` has just returned True on this row, so that its errors need not
    be computed again. Nothing may change the joints after this.
    """
    q = address(result, FIRST_JOINT)
    if not measured:
        descend(packed, goal, target, approach, MEASURE, NO_WRAP, q, result)
    # Written so that NaN fails every test.
    passed = result[POSITION_ERROR] <= goal.position_tolerance
    passed &= result[ORIENTATION_ERROR] <= goal.orientation_tolerance
    for joint in range(joint_count(packed)):
        passed &= section(packed, LOWER)[joint] <= q[joint] <= section(packed, UPPER)[joint]
    result[STATUS] = Status.SOLVED.value if passed else failure
    return passed
