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
from crisp_ik.engine.inverse.step import damped_solve, fill_jacobian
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
# A joint within this fraction of its range from a limit is pushed away, with this stiffness.
# A search needs nearly the whole range.
_MARGIN, _SWING_MARGIN, _STIFFNESS = 0.1, 0.005, 30.0
# Spare joints move by at most this many radians while the tip moves by one arm's length.
_POSTURE_SPEED, _SWING = 6.0, 6.0
# Joint motion beyond this many radians per arm's length of tip motion adds up as "whip". Too much
# of that is a singularity crossed too fast; too much in a single step is another branch.
_USUAL_GAIN, _MOST_WHIP, _MOST_JUMP = 50.0, 0.5, 1.5

# Where each row starts. STEP: at the row before. LEAN: the same, with spare joints moved toward a
# posture. COAST: on in the direction of the last step, which carries an arm through a singularity
# instead of bouncing off it. SETTLE: at the joints that the row already holds. ROLL: as LEAN, but
# the last joint first takes all of the turn about its own axis.
# SWING: as LEAN, but many times as fast.
STEP, LEAN, COAST, SETTLE, ROLL, SWING = range(6)
# Added to a style: the motion will be timed afterwards, so no whip is too fast.
UNHURRIED = 8
_NUDGE = 0.05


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

    The tip stays. A limit repels within `share` of the joint's range.
    """
    dof, lower, upper = joint_count(packed), section(packed, LOWER), section(packed, UPPER)
    placed, columns, tip_motion = stack(PLACED_CHAIN), stack(PER_JOINT_TWISTS), stack(6)
    pull, stiffness, visible = stack(MAX_JOINTS), stack(MAX_JOINTS), stack(MAX_JOINTS)
    fill_jacobian(packed, goal, placed, place(packed, q, placed), columns)
    clear(tip_motion, 6)
    for joint in range(dof):
        margin = share * min(upper[joint] - lower[joint], 2 * math.pi) + 1e-12
        intrusion = min(max(q[joint], lower[joint] + margin), upper[joint] - margin) - q[joint]
        resistance = _STIFFNESS * abs(intrusion) / margin
        pull[joint] = (posture[joint] - q[joint]) * (joint < held) + resistance * intrusion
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
        q[joint] = min(max(q[joint] + rate * pull[joint], lower[joint]), upper[joint])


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
    dof, typical = joint_count(packed), stack(MAX_JOINTS)
    most_whip = math.inf if manner >= UNHURRIED else _MOST_WHIP
    style = manner % UNHURRIED
    # A step that left the kernel out at first would, near a singularity, slide off the branch.
    patience = POLISH if size(packed, CENTRES) and size(packed, TERMS) else THOROUGH
    last_pose = in_base(packed, from_pose(poses[0]))
    last_stride = 0.0
    whip = 0.0
    for row in range(len(poses)):
        result = address(results[row], 0)
        q, previous = address(result, FIRST_JOINT), address(results[max(row - 1, 0)], FIRST_JOINT)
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
            pace, margin = (_SWING, _SWING_MARGIN) if style == SWING else (1.0, _MARGIN)
            most = min(_POSTURE_SPEED * stride * pace, 0.2)
            _adjust_posture(packed, goal, q, posture, dof - (style == ROLL), most, margin)
        elif style == COAST and row > 1:
            earlier = address(results[row - 2], FIRST_JOINT)
            _coast(packed, q, earlier, min(max(stride / (last_stride + 1e-300), 0.8), 1.2))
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
        elif solved and jump > max(_MOST_JUMP, 15.0 * stride):
            result[STATUS] = Status.BRANCH_FLIP.value
        elif solved and whip > most_whip:
            result[STATUS] = Status.SINGULAR.value
        elif solved and row % 64 == 63 and monotonic() > deadline:
            result[STATUS] = Status.TIMED_OUT.value
        if result[STATUS] != Status.SOLVED.value:
            return row
    return len(poses)


@inlined
def _coast(packed: Array, q: Array, earlier: Array, share: float) -> None:
    for joint in range(joint_count(packed)):
        onward = q[joint] + share * (q[joint] - earlier[joint])
        q[joint] = min(max(onward, section(packed, LOWER)[joint]), section(packed, UPPER)[joint])


@inlined
def _descend_nudged(
    packed: Array, goal: Goal, target: Transform, approach: Array, start: Array, result: Array
) -> bool:
    """A stretched arm has no first step toward its base, until its elbow is bent a little."""
    q = address(result, FIRST_JOINT)
    for amount in (_NUDGE, -_NUDGE):
        for joint in range(joint_count(packed)):
            moved = start[joint] + amount * section(packed, PERIODIC)[joint]
            q[joint] = min(max(moved, section(packed, LOWER)[joint]), section(packed, UPPER)[joint])
        if descend(packed, goal, target, approach, THOROUGH, NO_WRAP, q, result):
            return True
    return False


@compiled
def _roll(packed: Array, goal: Goal, target: Transform, q: Array) -> None:
    last = joint_count(packed) - 1
    placed = stack(PLACED_CHAIN)
    turn = miss(goal.mode, place(packed, q, placed), target)[1]
    along = dot(turn, read_vector(placed, PLACED * (size(packed, PRISMATIC) - 1) + AXIS))
    rolled = (
        q[last] + math.copysign(angle_of_chord(abs(along)), along) * section(packed, PERIODIC)[last]
    )
    q[last] = min(max(rolled, section(packed, LOWER)[last]), section(packed, UPPER)[last])
