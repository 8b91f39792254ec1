"""The flat arrays of a differential solver: its `rig`, its `memory`, and the row of a step.

Joints move in strides. A stride is a joint's displacement in one period, so it stands for a
velocity, and a change of stride stands for an acceleration.
"""

from collections.abc import Sequence
from enum import Flag
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.checks import Packed, shaped
from crisp_ik.engine.forward.deflection import PER_DRIVE
from crisp_ik.engine.jit import address, inlined
from crisp_ik.engine.packed import LENGTH
from crisp_ik.engine.rigid import IDENTITY
from crisp_ik.errors import InputError
from crisp_ik.limits import MAX_JOINTS, MAX_TIPS, require_at_most

# The rig never changes. It has some numbers, rows of one number a joint, a record for each tip,
# and then the tips' packed models.
JOINTS, TIPS, PERIOD, ARM_LENGTH, HAS_POSTURE = range(5)
LOWEST, HIGHEST, LONGEST_STRIDE, MOST_CHANGE, POSTURE, _TIP_RECORDS = range(
    8, 8 + 6 * MAX_JOINTS, MAX_JOINTS
)
# A tip's record: where its model starts, its mode, whether its backlash counts, and then the
# number of each of its joints in the rig.
_MODEL_AT, MODE, HAS_BACKLASH, OWN_JOINTS = range(4)
_TIP_RECORD = OWN_JOINTS + MAX_JOINTS
_CACHE_LINE = 8  # floats

# The memory is all that a step changes. It has some numbers, rows of one number a joint, and a
# record for each tip.
(
    STEPS_TAKEN,
    STILL_FOR,  # seconds since a target last moved
    UNMET_FOR,  # seconds since the aim last met the targets
    DETOUR_LEFT,  # seconds for which the aim is sought from DETOUR
    ROUGHNESS,  # how far the aim's motion has lately been from one that the arm could follow
) = range(5)
(
    POSITION,
    STRIDE,
    LAST_AIM,
    AIMS_LAST_STRIDE,
    AIMS_STRIDE,  # smoothed
    HABIT,  # where the joints have lately been while the targets were met
    DETOUR,
    CAUTION,  # more damping, for a joint whose aim swings to and fro
    _TIP_MEMORIES,
) = range(8, 8 + 9 * MAX_JOINTS, MAX_JOINTS)
# A tip's memory: its last target and its deflection, as transforms; the distance that the last
# descent could not remove; and the side of its backlash that each drive is on.
LAST_TARGET, DEFLECTION, RESISTANCE, APPROACH = 0, 12, 24, 25
_TIP_MEMORY = APPROACH + PER_DRIVE

# A step's row: the two counts, what limited it, how many further strides a brake would take, two
# errors for each tip, the joints and their velocities.
ROW_JOINTS, ROW_TIPS, LIMITED_BY, BRAKING_STRIDES, FIRST_ERROR = range(5)
# A wall: the room that is left before it in metres, and then how each joint adds to that room.
WALL = 1 + MAX_JOINTS


class Limit(Flag):
    """What kept a step from its target. It is false if nothing did.

    Attributes:
        VELOCITY: A joint is as fast as it may be.
        ACCELERATION: The arm is catching up, braking in time, or smoothing a rough target.
        JOINT_LIMIT: A joint is at the end of its range, or brakes for it.
        OBSTACLE: The arm is near an obstacle, or near itself.
        REACH: No posture nearby meets the target: it is too far, or at a singularity.
    """

    VELOCITY = 1
    ACCELERATION = 2
    JOINT_LIMIT = 4
    OBSTACLE = 8
    REACH = 16


class Tip(NamedTuple):
    model: Packed
    mode: int  # as in `inverse.goal`
    has_backlash: bool
    joints: Sequence[int]  # their numbers in the rig


@inlined
def tip_record(rig: Array, tip: int) -> Array:
    return address(rig, _TIP_RECORDS + _TIP_RECORD * tip)


@inlined
def tip_model(rig: Array, tip: int) -> Array:
    return address(rig, int(tip_record(rig, tip)[_MODEL_AT]))


@inlined
def tip_memory(memory: Array, tip: int) -> Array:
    return address(memory, _TIP_MEMORIES + _TIP_MEMORY * tip)


@inlined
def fits(rig: Array, memory: Array, row: Array) -> bool:
    """Whether three whole arrays belong together."""
    tips = int(rig[TIPS])
    row_size = FIRST_ERROR + 2 * tips + 2 * int(rig[JOINTS])
    return len(memory) == _TIP_MEMORIES + _TIP_MEMORY * tips and len(row) == row_size


def make_rig(
    tips: Sequence[Tip],
    limits: Array,
    period: float,
    posture: Array | None,
) -> Array:
    """Lay out a rig.

    Args:
        tips: The chains that end at them.
        limits: Lowest and highest position, velocity and acceleration, (4, joints).
        period: Seconds between two steps.
        posture: The preferred joint positions, if any.
    """
    lowest, highest, velocity, acceleration = shaped(limits, (4, None), "limits")
    joints = len(lowest)
    require_at_most(joints, MAX_JOINTS, "joints of all the tips")
    require_at_most(len(tips), MAX_TIPS, "tips")
    head = np.zeros(_whole_lines(_TIP_RECORDS + _TIP_RECORD * len(tips)))
    parts = [head]
    for tip, (model, mode, has_backlash, numbers) in enumerate(tips):
        if len(numbers) != model.dof or not set(numbers) <= set(range(joints)):
            raise InputError("a tip has a joint that the others' limits do not")
        record = [sum(map(len, parts)), mode, has_backlash, *numbers]
        head[_TIP_RECORDS + _TIP_RECORD * tip :][: len(record)] = record
        parts.append(np.resize(model.array, _whole_lines(len(model.array))))
    length = max(model.array[int(model.array[2 * LENGTH])] for model, *_ in tips)
    head[: HAS_POSTURE + 1] = joints, len(tips), period, length, posture is not None
    head[LOWEST:][:joints] = lowest
    head[HIGHEST:][:joints] = highest
    head[LONGEST_STRIDE:][:joints] = velocity * period
    head[MOST_CHANGE:][:joints] = acceleration * period**2
    head[POSTURE:][:joints] = 0.0 if posture is None else posture
    return np.concatenate(parts)


def make_memory(rig: Array, start: Array) -> Array:
    """Of an arm that rests at `start`, and has had no target."""
    tips = int(rig[TIPS])
    start = shaped(start, (int(rig[JOINTS]),), "the start")
    memory = np.zeros(_TIP_MEMORIES + _TIP_MEMORY * tips)
    for row in (POSITION, LAST_AIM, HABIT):
        memory[row:][: len(start)] = start
    of_tips = memory[_TIP_MEMORIES:].reshape(tips, _TIP_MEMORY)
    of_tips[:, DEFLECTION : DEFLECTION + 12] = np.ravel(IDENTITY)
    return memory


def _whole_lines(count: int) -> int:
    return count + -count % _CACHE_LINE
