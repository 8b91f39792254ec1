"""Carrying one arm's joint motion over to another arm."""

from crisp_ik.arrays import Array
from crisp_ik.engine.differential.descent import BOTH_ALIKE, POSITION_FIRST, Search, descend
from crisp_ik.engine.differential.layout import (
    APPROACH,
    HAS_BACKLASH,
    HIGHEST,
    JOINTS,
    LOWEST,
    POSITION,
    RESISTANCE,
    STEPS_TAKEN,
    tip_memory,
    tip_model,
    tip_record,
)
from crisp_ik.engine.differential.tips import (
    AS_BEFORE,
    COLUMNS,
    MISSES,
    ON_ARRIVAL,
    TARGET,
    measure,
    worst_misses,
)
from crisp_ik.engine.forward.predict import real_pose
from crisp_ik.engine.inverse.backlash import advance_approach
from crisp_ik.engine.inverse.goal import in_base
from crisp_ik.engine.jit import OUT_1D, OUT_2D, address, copy, entry_point, inlined, stack
from crisp_ik.engine.packed import BASE_IN_FRAME, section
from crisp_ik.engine.rigid import (
    Transform,
    angle_of_chord,
    compose,
    read_transform,
    write_transform,
)
from crisp_ik.limits import MAX_JOINTS

_STEPS = 20
# In rad or m. A row that is further than this from the last begins a new motion.
_LEAP = 0.5
_MOST_PULL = 0.05  # toward the source's posture in one row, of freedom that is left


@inlined
def _follow_source(rig: Array, memory: Array, joints: Array) -> Transform:
    """The source arm's pose in the common frame, once it has moved on to `joints`."""
    model = tip_model(rig, 0)
    approach = address(tip_memory(memory, 0), APPROACH)
    if tip_record(rig, 0)[HAS_BACKLASH] and memory[STEPS_TAKEN]:
        advance_approach(model, address(memory, POSITION), joints, approach)
    copy(joints, address(memory, POSITION), int(rig[JOINTS]))
    memory[STEPS_TAKEN] += 1.0
    base_in_frame = read_transform(section(model, BASE_IN_FRAME), 0)
    return compose(base_in_frame, real_pose(model, joints, approach))


@entry_point(OUT_1D, OUT_1D, OUT_1D, OUT_1D, OUT_2D, OUT_2D)
def carry(
    source_rig: Array,
    source_memory: Array,
    target_rig: Array,
    target_memory: Array,
    rows: Array,
    errors: Array,
) -> bool:
    """Replace each row by the target's joints, and fill its distance and its angle.

    Each rig has one tip, and its own memory.
    """
    rig = address(target_rig, 0)
    memory = address(target_memory, 0)
    count = int(rig[JOINTS])
    if rows.shape[1] != count or source_rig[JOINTS] != count or errors.shape != (2, len(rows)):
        return False
    target = stack(TARGET)
    misses = stack(MISSES)
    columns = stack(COLUMNS)
    wish = stack(MAX_JOINTS)
    target[TARGET - 1] = 0.0
    for row in range(len(rows)):
        joints = address(rows, count * row)
        is_first = not source_memory[STEPS_TAKEN]
        for joint in range(count):
            is_first |= abs(joints[joint] - source_memory[POSITION + joint]) > _LEAP
        pose = _follow_source(address(source_rig, 0), address(source_memory, 0), joints)
        write_transform(target, 0, in_base(tip_model(rig, 0), pose))
        for joint in range(count):
            # Going on from the last answer keeps its branch where the source's is singular.
            own = min(max(joints[joint], rig[LOWEST + joint]), rig[HIGHEST + joint])
            joints[joint] = own if is_first else memory[POSITION + joint]
            wish[joint] = min(max(own - joints[joint], -_MOST_PULL), _MOST_PULL)
        for radian in (BOTH_ALIKE, POSITION_FIRST):
            if is_first:  # It is not known where the arm comes from.
                copy(joints, address(memory, POSITION), count)
            tip_memory(memory, 0)[RESISTANCE] = 0.0
            measure(rig, memory, target, joints, AS_BEFORE, misses, columns)
            search = Search(radian, _STEPS, wish, 0, False)
            descend(rig, memory, target, search, wish, misses, columns, joints)
        measure(rig, memory, target, joints, ON_ARRIVAL, misses, columns)
        copy(joints, address(memory, POSITION), count)
        distance, chord = worst_misses(rig, misses)
        errors[0, row] = distance
        errors[1, row] = angle_of_chord(chord)
    return True
