"""How the marker moves with each parameter of the hybrid model.

The parameters are six for each frame of the chain (shift, then turn, along its own axes), followed
by each joint's row of `deflection` terms, and then the compliances.
"""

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
from crisp_ik.engine.forward.loads import KINDS_OF_LOAD, downward, fill_compliance_columns
from crisp_ik.engine.forward.placing import ORIGIN, PLACED, joint_twist
from crisp_ik.engine.jit import (
    IN_1D,
    IN_2D,
    OUT_3D,
    address,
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
    read_transform,
    read_vector,
    scale,
    subtract,
)
from crisp_ik.limits import MAX_JOINTS

_MOST_TERMS = first_harmonic(MAX_JOINTS) + 2 * MAX_HARMONICS
MOST_PARAMETERS = 6 + MAX_JOINTS * (6 + _MOST_TERMS + 3 * KINDS_OF_LOAD)
_SHARE_OF_THE_NEXT = (0.0, 1.0, -1.0)  # for each drive


def sensitivity(model: Packed, joints: Array, approach: Array, loads: Array | None = None) -> Array:
    """The marker's twist per parameter for each row: (n, 6, parameters)."""
    joints = shaped(joints, (None, model.dof), "joints")
    approach = model.approach(approach, len(joints))
    columns = np.empty((len(joints), 6, model.parameter_count))
    model.require(keys.TERMS)
    _sensitivity_rows(*model.under(loads, len(joints)), joints, approach, columns)
    return columns


@inlined
def _put(columns: Array, count: int, column: int, linear: Vector, angular: Vector) -> None:
    columns[column], columns[count + column], columns[2 * count + column] = linear
    columns[3 * count + column], columns[4 * count + column], columns[5 * count + column] = angular


@inlined
def fill_frame_columns(
    placed: Array, axes: int, marker: Vector, columns: Array, count: int
) -> None:
    """Those of `columns`, (6, count), that belong to the chain's frames."""
    for index in range(axes + 1):
        frame = read_transform(placed, PLACED * index)
        lever = subtract(marker, frame[3])
        for axis in range(3):
            _put(columns, count, 6 * index + axis, frame[axis], ZERO)
            _put(columns, count, 6 * index + 3 + axis, cross(frame[axis], lever), frame[axis])


@compiled
def fill_term_columns(
    packed: Array,
    placed: Array,
    marker: Vector,
    phases: Array,
    approach: Array,
    columns: Array,
    count: int,
) -> None:
    """The rest of `columns`. A term is an error of a joint, which moves the marker by its twist."""
    axes = size(packed, keys.PRISMATIC)
    prismatic = section(packed, keys.PRISMATIC)
    width = size(packed, keys.TERMS) // axes
    moments = stack(PER_JOINT_TWISTS)
    down = downward(packed, placed)
    fill_moments(packed, placed, marker, down, moments)
    for joint in range(axes):
        terms = address(columns, 6 * (axes + 1) + joint * width)
        linear, angular = joint_twist(placed, joint, prismatic[joint], marker)

        # Sag and bending, under the arm's weight and then under a load at the tool
        lever = subtract(marker, read_vector(placed, PLACED * joint + ORIGIN))
        for load in range(2):
            torque, moment = split_moment(placed, joint, read_vector(moments, 6 * joint + 3 * load))
            _put(terms, count, ARM_SAG + load, scale(linear, torque), scale(angular, torque))
            _put(terms, count, ARM_BENDING + load, cross(moment, lever), moment)

        # Backlash, of a drive that turns this joint alone, or the next one with or against it
        later = min(joint + 1, axes - 1)
        next_linear, next_angular = joint_twist(placed, later, prismatic[later], marker)
        for drive in range(DRIVES):
            direction = approach[DRIVES * joint + drive]
            shift = add_scaled(linear, next_linear, _SHARE_OF_THE_NEXT[drive])
            turn = add_scaled(angular, next_angular, _SHARE_OF_THE_NEXT[drive])
            _put(terms, count, BACKLASH + drive, scale(shift, direction), scale(turn, direction))

        # Sag from the centres of mass of the links beyond
        for link in range(axes):
            torques = offset_torques(placed, joint, link, down) if link >= joint else ZERO
            for axis in range(3):
                column = FIRST_OFFSET + 3 * link + axis
                torque = torques[axis]
                _put(terms, count, column, scale(linear, torque), scale(angular, torque))

        # The encoder's harmonics, each from the one before by the angle sum formulas
        first_sine = phases[2 * joint]
        first_cosine = phases[2 * joint + 1]
        sine = first_sine
        cosine = first_cosine
        for column in range(FIRST_OFFSET + 3 * axes, width, 2):
            _put(terms, count, column, scale(linear, sine), scale(angular, sine))
            _put(terms, count, column + 1, scale(linear, cosine), scale(angular, cosine))
            next_sine = sine * first_cosine + cosine * first_sine
            cosine = cosine * first_cosine - sine * first_sine
            sine = next_sine


@entry_point(IN_1D, IN_2D, IN_2D, IN_2D, OUT_3D)
def _sensitivity_rows(
    packed: Array, loads: Array, joints: Array, approaches: Array, out: Array
) -> None:
    model = address(packed, 0)
    placed = stack(PLACED_CHAIN)
    phases = stack(PER_JOINT_PAIRS)
    count = out.shape[2]
    for row in range(len(joints)):
        keys.take_loads(model, loads, row)
        q = address(joints[row], 0)
        columns = address(out, 6 * count * row)
        marker = place_marker(model, place(model, q, placed), placed)
        fill_phases(model, q, placed, phases)
        fill_frame_columns(placed, size(model, keys.PRISMATIC), marker, columns, count)
        approach = address(approaches[row], 0)
        fill_term_columns(model, placed, marker, phases, approach, columns, count)
        fill_compliance_columns(model, placed, columns, count)
