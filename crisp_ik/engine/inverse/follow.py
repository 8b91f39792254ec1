"""Solving a run of poses without ever leaving the branch that the first one is on."""

import math

from crisp_ik.arrays import Array
from crisp_ik.engine.forward.deflection import PER_JOINT_TWISTS, PLACED_CHAIN, place
from crisp_ik.engine.forward.kernel_sum import inner
from crisp_ik.engine.forward.placing import AXIS, PLACED
from crisp_ik.engine.inverse.backlash import looseness
from crisp_ik.engine.inverse.descent import NO_WRAP, POLISH, THOROUGH, descend
from crisp_ik.engine.inverse.gate import judge
from crisp_ik.engine.inverse.goal import (
    FIRST_JOINT,
    LOOSENESS,
    POSITION_ERROR,
    STATUS,
    Goal,
    from_pose,
    in_base,
    miss,
)
from crisp_ik.engine.inverse.nearest import descend_nearest
from crisp_ik.engine.inverse.retarget import retarget
from crisp_ik.engine.inverse.status import Status
from crisp_ik.engine.inverse.step import damped_solve, fill_jacobian, inside_limits
from crisp_ik.engine.jit import address, clear, compiled, copy, inlined, monotonic, stack
from crisp_ik.engine.packed import (
    CENTRES,
    LENGTH,
    LOWER,
    PERIODIC,
    PRISMATIC,
    TERMS,
    TRUST,
    UPPER,
    joint_count,
    section,
    size,
)
from crisp_ik.engine.rigid import Transform, angle_of_chord, dot, norm, read_vector
from crisp_ik.limits import MAX_JOINTS

# Along a path, a radian of turn counts as this many arm lengths of tip motion.
TURN_RADIUS = 0.2
_MARGIN = 0.1  # share of its range from a limit, within which a joint is pushed away
_SWING_MARGIN = 0.005  # the same in a search, which needs nearly the whole range
_STIFFNESS = 30.0  # of that push
_POSTURE_SPEED = 6.0  # rad that spare joints may move while the tip moves by one arm's length
_SWING = 6.0  # times as much in a search
# Joint motion beyond this many radians per arm's length of tip motion adds up as "whip".
_USUAL_GAIN = 50.0
_MOST_WHIP = 0.5  # rad; more whip than this is a singularity crossed too fast
_MOST_JUMP = 1.5  # rad; a longer single step is to another branch

# The styles, which say where each row's descent starts:
STEP = 0  # at the row before
LEAN = 1  # the same, with spare joints moved toward a posture
COAST = 2  # on along the last step, which carries an arm through a singularity, not back off it
SETTLE = 3  # at the joints that the row already holds
ROLL = 4  # as LEAN, but the last joint first takes all of the turn about its own axis
SWING = 5  # as LEAN, but many times as fast
# Added to a style: the motion will be timed afterwards, so no whip is too fast.
UNHURRIED = 8
_NUDGE = 0.05  # rad
_LONGEST_POSTURE_STEP = 0.2  # rad
_JUMP_PER_ARM_LENGTH = 15.0  # rad; a long stride may move a joint this far and keep its branch
_ROWS_BETWEEN_CLOCK_READS = 64


@inlined
def _stride(packed: Array, mode: int, start: Transform, end: Transform) -> float:
    """Tip motion in arm lengths."""
    shift, turn = miss(mode, start, end)
    return math.hypot(norm(shift) / section(packed, LENGTH)[0], TURN_RADIUS * norm(turn))


@compiled
def _adjust_posture(
    packed: Array, goal: Goal, q: Array, posture: Array, held: int, most: float, share: float
) -> None:
    """Move `q` away from its limits, and its first `held` joints toward `posture`.

    The tip stays: the pull p is projected into the null space, as p - J^+ J p. A limit repels
    within `share` of the joint's range.
    """
    dof = joint_count(packed)
    lower = section(packed, LOWER)
    upper = section(packed, UPPER)
    placed = stack(PLACED_CHAIN)
    columns = stack(PER_JOINT_TWISTS)
    tip_motion = stack(6)
    pull = stack(MAX_JOINTS)
    stiffness = stack(MAX_JOINTS)
    visible = stack(MAX_JOINTS)
    fill_jacobian(packed, goal, placed, place(packed, q, placed), columns)
    clear(tip_motion, 6)
    for joint in range(dof):
        margin = share * min(upper[joint] - lower[joint], 2 * math.pi) + 1e-12
        intrusion = min(max(q[joint], lower[joint] + margin), upper[joint] - margin) - q[joint]
        resistance = _STIFFNESS * abs(intrusion) / margin
        toward_posture = posture[joint] - q[joint] if joint < held else 0.0
        pull[joint] = toward_posture + resistance * intrusion
        stiffness[joint] = 1.0 + 2.0 * resistance
        for i in range(6):
            tip_motion[i] += columns[6 * joint + i] * pull[joint]
    damped_solve(dof, columns, tip_motion, 1e-10, visible)
    curvature = 1e-300
    for joint in range(dof):
        pull[joint] -= visible[joint]
        curvature += stiffness[joint] * pull[joint] ** 2
    squared = inner(pull, pull, dof)
    # Newton's step along the pull, saturating smoothly so that the joint path has no corners.
    rate = 0.5 * squared / curvature
    rate /= math.sqrt(1.0 + rate * rate * squared / (most * most + 1e-300))
    for joint in range(dof):
        q[joint] = inside_limits(packed, joint, q[joint] + rate * pull[joint])


@compiled
def follow(
    packed: Array,
    goal: Goal,
    aim: Goal,
    poses: Array,
    posture: Array,
    manner: int,
    approaches: Array,
    deadline: float,
    results: Array,
) -> int:
    """Solve each row to `aim`, and accept it within `goal`. Returns how many rows are solved."""
    dof = joint_count(packed)
    typical = stack(MAX_JOINTS)
    most_whip = math.inf if manner >= UNHURRIED else _MOST_WHIP
    style = manner % UNHURRIED
    # A step that left the kernel out at first would, near a singularity, slide off the branch.
    patience = POLISH if size(packed, CENTRES) and size(packed, TERMS) else THOROUGH
    last_pose = in_base(packed, from_pose(poses[0]))
    last_stride = 0.0
    whip = 0.0
    for row in range(len(poses)):
        result = address(results[row], 0)
        q = address(result, FIRST_JOINT)
        previous = address(results[max(row - 1, 0)], FIRST_JOINT)
        target = in_base(packed, from_pose(poses[row]))
        trusted = True
        stride = _stride(packed, goal.mode, last_pose, target)
        last_pose = target
        if size(packed, TRUST):
            target, trusted = retarget(packed, target, typical)
        if style != SETTLE:
            copy(previous, q, dof)
        if style == ROLL:
            _roll(packed, goal, target, q)
        if style in (LEAN, ROLL, SWING):
            pace = _SWING if style == SWING else 1.0
            margin = _SWING_MARGIN if style == SWING else _MARGIN
            leaning_joints = dof - 1 if style == ROLL else dof
            most = min(_POSTURE_SPEED * stride * pace, _LONGEST_POSTURE_STEP)
            _adjust_posture(packed, goal, q, posture, leaning_joints, most, margin)
        elif style == COAST and row > 1:
            earlier = address(results[row - 2], FIRST_JOINT)
            growth = stride / (last_stride + 1e-300)
            _coast(packed, q, earlier, min(max(growth, 0.8), 1.2))
        approach = address(approaches[row], 0)
        if goal.nearest:
            met = descend_nearest(packed, aim, target, approach, NO_WRAP, q, result)
        else:
            met = descend(packed, aim, target, approach, patience, NO_WRAP, q, result)
        stuck = not met and result[POSITION_ERROR] > goal.position_tolerance
        if stuck and row > 0 and not goal.nearest:
            met = _descend_nudged(packed, aim, target, approach, previous, result)
        solved = judge(packed, goal, target, approach, met, Status.UNREACHABLE.value, result)
        result[LOOSENESS] = looseness(packed, approach) if size(packed, TERMS) else 1.0

        jump = 0.0
        last_stride = stride
        for joint in range(dof):
            jump = max(jump, abs(q[joint] - previous[joint]))
        whip = max(whip + jump - _USUAL_GAIN * stride, 0.0)
        if not trusted:
            result[STATUS] = Status.OUTSIDE_TRAINING_DATA.value
        elif solved and jump > max(_MOST_JUMP, _JUMP_PER_ARM_LENGTH * stride):
            result[STATUS] = Status.BRANCH_FLIP.value
        elif solved and whip > most_whip:
            result[STATUS] = Status.SINGULAR.value
        elif solved and (row + 1) % _ROWS_BETWEEN_CLOCK_READS == 0 and monotonic() > deadline:
            result[STATUS] = Status.TIMED_OUT.value
        if result[STATUS] != Status.SOLVED.value:
            return row
    return len(poses)


@inlined
def _coast(packed: Array, q: Array, earlier: Array, share: float) -> None:
    for joint in range(joint_count(packed)):
        onward = q[joint] + share * (q[joint] - earlier[joint])
        q[joint] = inside_limits(packed, joint, onward)


@inlined
def _descend_nudged(
    packed: Array, goal: Goal, target: Transform, approach: Array, start: Array, result: Array
) -> bool:
    """A stretched arm has no first step toward its base, until its elbow is bent a little."""
    q = address(result, FIRST_JOINT)
    for amount in (_NUDGE, -_NUDGE):
        for joint in range(joint_count(packed)):
            moved = start[joint] + amount * section(packed, PERIODIC)[joint]
            q[joint] = inside_limits(packed, joint, moved)
        if descend(packed, goal, target, approach, THOROUGH, NO_WRAP, q, result):
            return True
    return False


@compiled
def _roll(packed: Array, goal: Goal, target: Transform, q: Array) -> None:
    last = joint_count(packed) - 1
    placed = stack(PLACED_CHAIN)
    turn = miss(goal.mode, place(packed, q, placed), target)[1]
    last_axis = read_vector(placed, PLACED * (size(packed, PRISMATIC) - 1) + AXIS)
    chord = dot(turn, last_axis)
    if section(packed, PERIODIC)[last]:
        q[last] += math.copysign(angle_of_chord(abs(chord)), chord)
    q[last] = inside_limits(packed, last, q[last])
