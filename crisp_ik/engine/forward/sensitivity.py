"""How the marker moves with each parameter of the hybrid model, and so how uncertain it is.

The parameters are six for each frame of the chain (shift, then turn, along its own axes), followed
by each joint's row of `deflection` terms.
"""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine import packed as keys
from crisp_ik.engine.checks import Packed, shaped
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import (
    ARM_BENDING,
    ARM_SAG,
    BACKLASH,
    FIRST_OFFSET,
    MAX_HARMONICS,
    PER_DRIVE,
    PER_JOINT_PAIRS,
    PER_JOINT_TWISTS,
    PLACED_CHAIN,
    fill_moments,
    fill_phases,
    first_harmonic,
    offset_torques,
    place,
    place_marker,
    split_moment,
)
from crisp_ik.engine.forward.kernel_sum import MAX_ANCHORS, inner, squared_distances
from crisp_ik.engine.forward.placing import ORIGIN, PLACED, joint_twist
from crisp_ik.engine.jit import (
    IN_1D,
    IN_2D,
    OUT_2D,
    OUT_3D,
    address,
    clear,
    compiled,
    entry_point,
    inlined,
    stack,
)
from crisp_ik.engine.packed import section, size
from crisp_ik.engine.rigid import (
    ZERO,
    Vector,
    add_scaled,
    cross,
    dot,
    read_transform,
    read_vector,
    scale,
    subtract,
)
from crisp_ik.limits import MAX_JOINTS

_MOST_COLUMNS = 6 * (6 + MAX_JOINTS * (6 + first_harmonic(MAX_JOINTS) + 2 * MAX_HARMONICS))


def sensitivity(model: Packed, joints: Array, approach: Array) -> Array:
    """The marker's twist per parameter for each row: (n, 6, parameters)."""
    joints = shaped(joints, (None, model.dof), "joints")
    approach = model.approach(approach, len(joints))
    columns = np.empty((len(joints), 6, model.parameter_count))
    _sensitivity_rows(model.require(keys.TERMS), joints, approach, columns)
    return columns


def uncertainty(model: Packed, joints: Array, looseness: Array) -> Array:
    """For each row: the expected position error of the link, and how far it is from the samples.

    That distance is in units of the samples' own spacing, so 1 is the edge of the data.
    `looseness` is the share of the backlash whose side is unknown at each row.
    """
    joints, rows = shaped(joints, (None, model.dof), "joints"), np.empty((len(joints), 2))
    looseness = shaped(looseness, (len(joints),), "looseness")
    _uncertainty_rows(model.require(keys.TERMS), joints, looseness, rows)
    return rows


@inlined
def _put(columns: Array, count: int, column: int, linear: Vector, angular: Vector) -> None:
    columns[column], columns[count + column], columns[2 * count + column] = linear
    columns[3 * count + column], columns[4 * count + column], columns[5 * count + column] = angular


@compiled
def _fill_sensitivity(
    packed: Array, q: Array, approach: Array, columns: Array, count: int, phases: Array
) -> Vector:
    """Fill `columns`, (6, count), and `phases`. Returns the way from the marker to the link."""
    dof = size(packed, keys.PRISMATIC)
    width = size(packed, keys.TERMS) // dof
    placed, moments = stack(PLACED_CHAIN), stack(PER_JOINT_TWISTS)
    pose = place(packed, q, placed)
    marker = place_marker(packed, pose, placed)
    fill_phases(packed, q, placed, phases)
    fill_moments(packed, placed, marker, moments)
    for index in range(dof + 1):
        frame = read_transform(placed, PLACED * index)
        lever = subtract(marker, frame[3])
        for axis in range(3):
            _put(columns, count, 6 * index + axis, frame[axis], ZERO)
            _put(columns, count, 6 * index + 3 + axis, cross(frame[axis], lever), frame[axis])
    for joint in range(dof):
        terms = address(columns, 6 * (dof + 1) + joint * width)
        linear, angular = joint_twist(placed, joint, section(packed, keys.PRISMATIC)[joint], marker)
        lever = subtract(marker, read_vector(placed, PLACED * joint + ORIGIN))
        for load in range(2):
            torque, moment = split_moment(placed, joint, read_vector(moments, 6 * joint + 3 * load))
            _put(terms, count, ARM_SAG + load, scale(linear, torque), scale(angular, torque))
            _put(terms, count, ARM_BENDING + load, cross(moment, lever), moment)
        later = min(joint + 1, dof - 1)
        next_linear, next_angular = joint_twist(
            placed, later, section(packed, keys.PRISMATIC)[later], marker
        )
        for drive in range(DRIVES):
            direction, share = approach[DRIVES * joint + drive], (0.0, 1.0, -1.0)[drive]
            shift = add_scaled(linear, next_linear, share)
            turn = add_scaled(angular, next_angular, share)
            _put(terms, count, BACKLASH + drive, scale(shift, direction), scale(turn, direction))
        for link in range(dof):
            torques = offset_torques(placed, joint, link) if link >= joint else ZERO
            for axis in range(3):
                column = FIRST_OFFSET + 3 * link + axis
                torque = torques[axis]
                _put(terms, count, column, scale(linear, torque), scale(angular, torque))
        sine, cosine = first_sine, first_cosine = phases[2 * joint], phases[2 * joint + 1]
        for column in range(FIRST_OFFSET + 3 * dof, width, 2):
            _put(terms, count, column, scale(linear, sine), scale(angular, sine))
            _put(terms, count, column + 1, scale(linear, cosine), scale(angular, cosine))
            sine, cosine = (
                sine * first_cosine + cosine * first_sine,
                cosine * first_cosine - sine * first_sine,
            )
    return subtract(pose[3], marker)


@inlined
def _move_columns(columns: Array, count: int, lever: Vector) -> None:
    """Make the shifts those of a point that is `lever` from the marker."""
    for column in range(count):
        turn = columns[3 * count + column], columns[4 * count + column], columns[5 * count + column]
        shift = cross(turn, lever)
        for axis in range(3):
            columns[axis * count + column] += shift[axis]


@inlined
def _backlash_variance(packed: Array, columns: Array, count: int) -> float:
    """Of the marker's position, if each drive is as likely on one side as on the other."""
    dof = size(packed, keys.PRISMATIC)
    variance = 0.0
    width = size(packed, keys.TERMS) // dof
    for joint in range(dof):
        play = address(section(packed, keys.TERMS), joint * width + BACKLASH)
        # A joint moves the marker as its frame's turn about z does, or its shift along z.
        later = min(joint + 1, dof - 1)
        own = 6 * joint + (2 if section(packed, keys.PRISMATIC)[joint] else 5)
        other = 6 * later + (2 if section(packed, keys.PRISMATIC)[later] else 5)
        for axis in range(3):
            a, b = columns[axis * count + own], columns[axis * count + other]
            variance += (play[0] * a) ** 2 + (play[1] * (a + b)) ** 2 + (play[2] * (a - b)) ** 2
    return variance


@entry_point(IN_1D, IN_2D, IN_2D, OUT_3D)
def _sensitivity_rows(packed: Array, joints: Array, approaches: Array, out: Array) -> None:
    model = address(packed, 0)
    phases = stack(PER_JOINT_PAIRS)
    count = out.shape[2]
    for row in range(len(joints)):
        q, approach = address(joints[row], 0), address(approaches[row], 0)
        _fill_sensitivity(model, q, approach, address(out, 6 * count * row), count, phases)


@entry_point(IN_1D, IN_2D, IN_1D, OUT_2D)
def _uncertainty_rows(packed: Array, joints: Array, looseness: Array, out: Array) -> None:
    model, dof = address(packed, 0), size(packed, keys.PRISMATIC)
    count = 6 * (dof + 1) + size(model, keys.TERMS)
    draws = size(model, keys.PLAUSIBLE_ERRORS) // count
    anchors = size(model, keys.ANCHORS) // (2 * dof)
    columns, phases, distances = stack(_MOST_COLUMNS), stack(PER_JOINT_PAIRS), stack(MAX_ANCHORS)
    unknown_approach = stack(PER_DRIVE)
    clear(unknown_approach, DRIVES * dof)
    for row in range(len(joints)):
        q = address(joints[row], 0)
        lever = _fill_sensitivity(model, q, unknown_approach, columns, count, phases)
        if dot(lever, lever) > 1e-20:
            _move_columns(columns, count, lever)
        variance = section(model, keys.ERROR_FLOOR)[0] ** 2
        for draw in range(draws):
            errors = address(section(model, keys.PLAUSIBLE_ERRORS), draw * count)
            for axis in range(3):
                variance += inner(errors, address(columns, axis * count), count) ** 2 / draws
        variance += looseness[row] * _backlash_variance(model, columns, count)
        squared_distances(
            phases, 2 * dof, section(model, keys.ANCHORS), anchors, anchors, distances
        )
        nearest = math.inf
        for anchor in range(anchors):
            nearest = distances[anchor] if distances[anchor] < nearest else nearest
        remoteness = math.sqrt(nearest) / section(model, keys.ANCHOR_RADIUS)[0]
        # Beyond the data the kernel fades, and the error it accounted for comes back.
        faded = 1.0 - 1.0 / max(remoteness, 1.0) ** 2
        out[row, 0] = math.sqrt(variance + faded * section(model, keys.KERNEL_SPREAD)[0] ** 2)
        out[row, 1] = remoteness
