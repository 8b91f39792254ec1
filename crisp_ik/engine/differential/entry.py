"""What Python calls: one step toward the targets, one step of a brake, and a solve."""

import math

from crisp_ik.arrays import Array
from crisp_ik.engine.differential.aim import find_aim, is_met, scatter
from crisp_ik.engine.differential.descent import BOTH_ALIKE, MAX_WALLS, Search, descend
from crisp_ik.engine.differential.layout import (
    AIMS_STRIDE,
    ARM_LENGTH,
    BRAKING_STRIDES,
    FIRST_ERROR,
    HIGHEST,
    JOINTS,
    LAST_TARGET,
    LIMITED_BY,
    LOWEST,
    PERIOD,
    POSITION,
    ROW_JOINTS,
    ROW_TIPS,
    STEPS_TAKEN,
    STILL_FOR,
    STRIDE,
    TIPS,
    WALL,
    Limit,
    fits,
    tip_memory,
    tip_model,
)
from crisp_ik.engine.differential.pace import braking_strides, fill_braking_stride, fill_stride
from crisp_ik.engine.differential.tips import (
    COLUMNS,
    MISSES,
    ON_ARRIVAL,
    RENEWED,
    TARGET,
    TARGETS,
    measure,
    worst_misses,
)
from crisp_ik.engine.inverse.goal import from_matrix, from_pose, in_base, is_pose
from crisp_ik.engine.jit import (
    INT,
    OUT_1D,
    address,
    clear,
    compiled,
    copy,
    entry_point,
    inlined,
    keep_scalar,
    stack,
)
from crisp_ik.engine.rigid import (
    IDENTITY,
    angle_of_chord,
    norm,
    read_vector,
    subtract,
    write_transform,
)
from crisp_ik.limits import MAX_JOINTS
from crisp_ik.poses import LARGEST_VALUE

_JOINT_LIMIT = Limit.JOINT_LIMIT.value
_OBSTACLE = Limit.OBSTACLE.value
_REACH = Limit.REACH.value
_ON_TARGET = 1e-5  # m and rad
# The aim counts as moving on by at most this many radians for each one of its targets' motion.
# Less if its descent has not converged: it then moves with the arm, which would drive itself on.
_MOST_GAIN = 25.0
_UNCONVERGED_GAIN = 1.0
_CONVERGED = 5e-3  # rad or m, of the descent's last step
_ROUNDS = 12  # of descent in a solve, from each start
_STEPS_A_ROUND = 8


@compiled
def _read_targets(rig: Array, poses: Array, targets: Array) -> bool:
    """Take a position, a pose or a flat matrix for each tip. False if they are not sound.

    A pose may have an eighth number, which is 1 if only its position counts.
    """
    tips = int(rig[TIPS])
    width = len(poses) // tips
    if len(poses) != width * tips:
        return False
    for tip in range(tips):
        pose = address(poses, width * tip)
        is_position = width == 3
        if is_position:
            target = IDENTITY[0], IDENTITY[1], IDENTITY[2], read_vector(pose, 0)
            is_sound = norm(target[3]) < LARGEST_VALUE
        elif width in (7, 8):
            is_position = width == 8 and pose[7] != 0.0
            target = from_pose(pose)
            is_sound = is_pose(pose)
        elif width == 16:
            target, is_sound = from_matrix(pose)
        else:
            return False
        if not is_sound:
            return False
        write_transform(targets, TARGET * tip, in_base(tip_model(rig, tip), target))
        targets[TARGET * tip + 12] = is_position
    return True


@inlined
def _note_targets(rig: Array, memory: Array, targets: Array) -> float:
    """Returns how far they have moved since the last step, in radians or arm lengths."""
    motion = 0.0
    for tip in range(int(rig[TIPS])):
        new = address(targets, TARGET * tip)
        old = address(tip_memory(memory, tip), LAST_TARGET)
        motion += norm(subtract(read_vector(new, 9), read_vector(old, 9))) / rig[ARM_LENGTH]
        for axis in range(2):
            motion += norm(subtract(read_vector(new, 3 * axis), read_vector(old, 3 * axis)))
        copy(new, old, 12)
    memory[STILL_FOR] = 0.0 if motion > 0.0 else memory[STILL_FOR] + rig[PERIOD]
    return motion


@compiled
def _arrive(rig: Array, memory: Array, targets: Array, stride: Array, row: Array) -> bool:
    """Take a stride, and fill the row. Returns whether every tip is on its target."""
    keep_scalar()
    count = int(rig[JOINTS])
    tips = int(rig[TIPS])
    joints = address(row, FIRST_ERROR + 2 * tips)
    misses = stack(MISSES)
    for joint in range(count):
        moved = memory[POSITION + joint] + stride[joint]
        joints[joint] = min(max(moved, rig[LOWEST + joint]), rig[HIGHEST + joint])  # rounding
        joints[count + joint] = stride[joint] / rig[PERIOD]
    measure(rig, memory, targets, joints, ON_ARRIVAL, misses, misses)
    copy(joints, address(memory, POSITION), count)
    copy(stride, address(memory, STRIDE), count)
    memory[STEPS_TAKEN] += 1.0
    row[ROW_JOINTS] = count
    row[ROW_TIPS] = tips
    row[BRAKING_STRIDES] = braking_strides(rig, stride)
    for tip in range(tips):
        row[FIRST_ERROR + tip] = norm(read_vector(misses, 6 * tip))
        row[FIRST_ERROR + tips + tip] = angle_of_chord(norm(read_vector(misses, 6 * tip + 3)))
    shift, turn = worst_misses(rig, misses)
    return max(shift, turn) < _ON_TARGET


@inlined
def _is_at_a_limit(rig: Array, joints: Array) -> bool:
    is_at_one = False
    for joint in range(int(rig[JOINTS])):
        room = min(joints[joint] - rig[LOWEST + joint], rig[HIGHEST + joint] - joints[joint])
        is_at_one |= room < 1e-9
    return is_at_one


@entry_point(OUT_1D, OUT_1D, OUT_1D, OUT_1D, OUT_1D, brief=True)
def step(whole_rig: Array, whole_memory: Array, poses: Array, all_walls: Array, row: Array) -> bool:
    """One period toward `poses`. False if they are not sound; nothing has then changed."""
    rig = address(whole_rig, 0)
    memory = address(whole_memory, 0)
    targets = stack(TARGETS)
    if not (fits(rig, whole_memory, row) and _read_targets(rig, poses, targets)):
        return False
    walls = address(all_walls, 0)
    wall_count = min(len(all_walls) // WALL, MAX_WALLS)
    columns = stack(COLUMNS)
    aim = stack(MAX_JOINTS)
    stride = stack(MAX_JOINTS)
    motion = _note_targets(rig, memory, targets)
    found = find_aim(rig, memory, targets, walls, wall_count, columns, aim)
    longest = motion * (_MOST_GAIN if found.last_move < _CONVERGED else _UNCONVERGED_GAIN)
    limited_by = fill_stride(rig, memory, aim, longest, columns, walls, wall_count, stride)
    if found.is_at_a_wall:
        limited_by |= _OBSTACLE
    elif not limited_by or (found.has_stalled and not is_met(rig, found)):
        limited_by |= _JOINT_LIMIT if _is_at_a_limit(rig, aim) else _REACH
    is_on_target = _arrive(rig, memory, targets, stride, address(row, 0))
    row[LIMITED_BY] = 0 if is_on_target else limited_by
    return True


@entry_point(OUT_1D, OUT_1D, OUT_1D, OUT_1D, brief=True)
def brake(whole_rig: Array, whole_memory: Array, poses: Array, row: Array) -> bool:
    """One period of stopping. The row's errors are from `poses`."""
    rig = address(whole_rig, 0)
    memory = address(whole_memory, 0)
    targets = stack(TARGETS)
    if not (fits(rig, whole_memory, row) and _read_targets(rig, poses, targets)):
        return False
    stride = stack(MAX_JOINTS)
    fill_braking_stride(rig, memory, stride)
    clear(address(memory, AIMS_STRIDE), int(rig[JOINTS]))
    _arrive(rig, memory, targets, stride, address(row, 0))
    row[LIMITED_BY] = 0
    return True


@inlined
def _worst_share(tips: int, misses: Array, tolerances: Array) -> float:
    """Of its tolerance, that any miss takes."""
    worst = 0.0
    for tip in range(tips):
        distance = norm(read_vector(misses, 6 * tip))
        angle = angle_of_chord(norm(read_vector(misses, 6 * tip + 3)))
        worst = max(worst, distance / tolerances[tip], angle / tolerances[tips + tip])
    return worst


@entry_point(OUT_1D, OUT_1D, OUT_1D, OUT_1D, INT, OUT_1D)
def solve(
    whole_rig: Array,
    whole_memory: Array,
    poses: Array,
    tolerances: Array,
    restarts: int,
    row: Array,
) -> bool:
    """Descend from the memory's position, and then from ever further off.

    The row gets the first posture that meets the tolerances, or else the nearest to doing so.
    `tolerances` has each tip's distance, and then each tip's angle.
    """
    rig = address(whole_rig, 0)
    memory = address(whole_memory, 0)
    targets = stack(TARGETS)
    if not (fits(rig, whole_memory, row) and _read_targets(rig, poses, targets)):
        return False
    count = int(rig[JOINTS])
    tips = int(rig[TIPS])
    if len(tolerances) != 2 * tips:
        return False
    # What cannot be met exactly should be missed on the side with the looser tolerance.
    leaning = 1.0
    for tip in range(tips):
        leaning = min(leaning, max(tolerances[tip] / tolerances[tips + tip], 3e-4))
    joints = stack(MAX_JOINTS)
    best = stack(MAX_JOINTS)
    wish = stack(MAX_JOINTS)
    misses = stack(MISSES)
    columns = stack(COLUMNS)
    clear(wish, count)
    clear(best, count)
    least = math.inf
    for start in range(restarts + 1):
        spread = min(0.2 * start, math.pi)
        for joint in range(count):
            low = max(memory[POSITION + joint] - spread, rig[LOWEST + joint])
            high = min(memory[POSITION + joint] + spread, rig[HIGHEST + joint])
            joints[joint] = low + 0.5 * (high - low) * (1.0 + scatter(float(start), joint))
        before = math.inf
        radian = BOTH_ALIKE
        for _ in range(_ROUNDS):
            measure(rig, memory, targets, joints, RENEWED, misses, columns)
            cost = _worst_share(tips, misses, address(tolerances, 0))
            if cost < least:
                least = cost
                for joint in range(count):
                    best[joint] = joints[joint] - memory[POSITION + joint]
            if cost <= 0.5 or cost > 0.9 * before:
                break
            before = cost
            search = Search(radian, _STEPS_A_ROUND, wish, 0, False)
            descend(rig, memory, targets, search, wish, misses, columns, joints)
            radian = BOTH_ALIKE * leaning
        if least <= 1.0:
            break
    _arrive(rig, memory, targets, best, address(row, 0))
    row[LIMITED_BY] = 0
    return True
