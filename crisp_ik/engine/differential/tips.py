"""Where a rig's tips are, how far from their targets, and how they move with its joints."""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.differential.layout import (
    APPROACH,
    DEFLECTION,
    HAS_BACKLASH,
    JOINTS,
    MODE,
    OWN_JOINTS,
    POSITION,
    TIPS,
    tip_memory,
    tip_model,
    tip_record,
)
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import (
    PER_DRIVE,
    PER_JOINT_TWISTS,
    PLACED_CHAIN,
    deflection,
    place,
)
from crisp_ik.engine.forward.kernel_sum import EXACT
from crisp_ik.engine.inverse.backlash import advance_approach
from crisp_ik.engine.inverse.goal import POSITION_ONLY, Goal, miss
from crisp_ik.engine.inverse.step import fill_jacobian
from crisp_ik.engine.jit import address, clear, compiled, copy, inlined, keep_scalar, stack
from crisp_ik.engine.packed import PRISMATIC, TERMS, joint_count, size
from crisp_ik.engine.rigid import (
    norm,
    read_transform,
    read_vector,
    relative,
    write_transform,
    write_vector,
)
from crisp_ik.limits import MAX_JOINTS, MAX_TIPS

# A target: its transform in the tip's base frame, and 1 if only its position counts.
TARGET = 13
TARGETS = TARGET * MAX_TIPS
MISSES = 6 * MAX_TIPS  # a shift and a turn for each tip
COLUMNS = PER_JOINT_TWISTS * MAX_TIPS  # six numbers for each joint of the rig, for each tip
# How `measure` takes the model's deflection. NumPy's scalars are compiled for once.
AS_BEFORE = np.int64(0)  # It costs several steps, and changes slowly.
RENEWED = np.int64(1)
ON_ARRIVAL = np.int64(2)  # The arm goes there, so its backlash is remembered too.


@inlined
def _own_joints(rig: Array, tip: int, joints: Array, own: Array) -> None:
    numbers = address(tip_record(rig, tip), OWN_JOINTS)
    for joint in range(joint_count(tip_model(rig, tip))):
        own[joint] = joints[int(numbers[joint])]


@compiled
def measure(
    rig: Array,
    memory: Array,
    targets: Array,
    joints: Array,
    renewal: np.int64,
    misses: Array,
    columns: Array,
) -> None:
    """Fill each tip's miss at `joints`; and its Jacobian, unless this is `ON_ARRIVAL`."""
    keep_scalar()
    count = int(rig[JOINTS])
    own = stack(MAX_JOINTS)
    before = stack(MAX_JOINTS)
    placed = stack(PLACED_CHAIN)
    own_columns = stack(PER_JOINT_TWISTS)
    approach = stack(PER_DRIVE)
    for tip in range(int(rig[TIPS])):
        model = tip_model(rig, tip)
        record = tip_record(rig, tip)
        remembered = tip_memory(memory, tip)
        _own_joints(rig, tip, joints, own)
        pose = place(model, own, placed)
        target = read_transform(targets, TARGET * tip)
        if size(model, TERMS) and renewal != AS_BEFORE:
            drives = DRIVES * size(model, PRISMATIC)
            copy(address(remembered, APPROACH), approach, drives)
            if record[HAS_BACKLASH]:
                _own_joints(rig, tip, address(memory, POSITION), before)
                advance_approach(model, before, own, approach)
            motion = deflection(model, own, approach, placed, pose, EXACT)
            write_transform(remembered, DEFLECTION, motion)
            if renewal == ON_ARRIVAL:
                copy(approach, address(remembered, APPROACH), drives)
        if size(model, TERMS):
            target = relative(read_transform(remembered, DEFLECTION), target)
        mode = POSITION_ONLY if targets[TARGET * tip + 12] else int(record[MODE])
        shift, turn = miss(mode, pose, target)
        write_vector(misses, 6 * tip, shift)
        write_vector(misses, 6 * tip + 3, turn)
        if renewal == ON_ARRIVAL:
            continue

        unweighted = Goal(mode, 0.0, 0.0, 1.0, False, False, False)
        fill_jacobian(model, unweighted, placed, pose, own_columns)
        of_tip = address(columns, 6 * count * tip)
        clear(of_tip, 6 * count)
        for joint in range(joint_count(model)):
            number = int(record[OWN_JOINTS + joint])
            copy(address(own_columns, 6 * joint), address(of_tip, 6 * number), 6)


@inlined
def worst_misses(rig: Array, misses: Array) -> tuple[float, float]:
    """The largest shift and the largest turn of any tip."""
    shift = turn = 0.0
    for tip in range(int(rig[TIPS])):
        shift = max(shift, norm(read_vector(misses, 6 * tip)))
        turn = max(turn, norm(read_vector(misses, 6 * tip + 3)))
    return shift, turn


@compiled
def fill_metric(rig: Array, columns: Array, metres_per_radian: float, matrix: Array) -> None:
    """The lower triangle of J'J, over all the tips."""
    keep_scalar()
    count = int(rig[JOINTS])
    weight = math.pow(metres_per_radian, 2)
    clear(matrix, count * count)
    for tip in range(int(rig[TIPS])):
        for i in range(count):
            a = address(columns, 6 * (count * tip + i))
            for j in range(i + 1):
                b = address(columns, 6 * (count * tip + j))
                linear = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
                angular = a[3] * b[3] + a[4] * b[4] + a[5] * b[5]
                matrix[count * i + j] += linear + weight * angular
