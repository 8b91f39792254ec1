"""The expected error of a hybrid model at given joints.

Its square is floor^2 + mean |J e|^2 + backlash^2 + (faded kernel)^2 + (unknown sag)^2. J is the
link's sensitivity to the parameters, and the mean is over the plausible errors e, which are draws
from the posterior.
"""

import math
from collections.abc import Callable

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine import packed as keys
from crisp_ik.engine.checks import Packed, shaped
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import (
    BACKLASH,
    PER_DRIVE,
    PER_JOINT_PAIRS,
    PLACED_CHAIN,
    fill_phases,
    place,
    place_marker,
)
from crisp_ik.engine.forward.kernel_sum import squared_distances
from crisp_ik.engine.forward.loads import fill_compliance_columns
from crisp_ik.engine.forward.sensitivity import (
    MOST_PARAMETERS,
    fill_frame_columns,
    fill_term_columns,
)
from crisp_ik.engine.inverse.goal import FIRST_JOINT, LOOSENESS
from crisp_ik.engine.jit import (
    FLOAT,
    IN_1D,
    IN_2D,
    OUT_1D,
    OUT_2D,
    address,
    clear,
    compiled,
    entry_point,
    inlined,
    stack,
)
from crisp_ik.engine.packed import section, size
from crisp_ik.engine.rigid import Vector, add, cross, dot, subtract

_ALL_TWISTS = 6 * MOST_PARAMETERS
_ANCHORS_A_BLOCK = 32


def uncertainty(model: Packed, joints: Array, looseness: Array) -> Array:
    """For each row: the expected position error of the link, and how far it is from the samples.

    That distance is in units of the samples' own spacing, so 1 is the edge of the data.
    `looseness` is the share of the backlash whose side is unknown at each row.
    """
    joints = shaped(joints, (None, model.dof), "joints")
    looseness = shaped(looseness, (len(joints),), "looseness")
    rows = np.empty((len(joints), 2))
    _uncertainty_rows(model.require(keys.TERMS), joints, looseness, rows)
    return rows


def single_uncertainty(model: Packed) -> Callable[[Array, float], tuple[float, float]]:
    """The quickest way to the same two numbers. It takes a result row, and its looseness' share.

    Inside the data, the distance is only some number up to 1.
    """
    return model.bound(_uncertainty_of_answer.compiled, keys.TERMS)


@inlined
def _shift_of(twists: Array, count: int, parameter: int, lever: Vector) -> Vector:
    """How a parameter moves the point that is `lever` from the marker."""
    own = address(twists, parameter)
    shift = own[0], own[count], own[2 * count]
    turn = own[3 * count], own[4 * count], own[5 * count]
    return add(shift, cross(turn, lever))


@inlined
def _parameters_variance(model: Array, twists: Array, count: int, lever: Vector) -> float:
    uncertain = size(model, keys.UNCERTAIN)
    along_x = stack(MOST_PARAMETERS)
    along_y = stack(MOST_PARAMETERS)
    along_z = stack(MOST_PARAMETERS)
    for i in range(uncertain):
        parameter = int(section(model, keys.UNCERTAIN)[i])
        along_x[i], along_y[i], along_z[i] = _shift_of(twists, count, parameter, lever)
    draws = size(model, keys.PLAUSIBLE_ERRORS) // max(uncertain, 1)
    total = 0.0
    for draw in range(draws):
        errors = address(section(model, keys.PLAUSIBLE_ERRORS), draw * uncertain)
        x = y = z = 0.0
        for i in range(uncertain):
            x += errors[i] * along_x[i]
            y += errors[i] * along_y[i]
            z += errors[i] * along_z[i]
        total += x * x + y * y + z * z
    return total / max(draws, 1)


@inlined
def _shift_by_joint(model: Array, twists: Array, count: int, joint: int, lever: Vector) -> Vector:
    """A joint moves the link as its frame's turn about z does, or its shift along z."""
    parameter = 6 * joint + (2 if section(model, keys.PRISMATIC)[joint] else 5)
    return _shift_of(twists, count, parameter, lever)


@inlined
def _backlash_variance(model: Array, twists: Array, count: int, lever: Vector) -> float:
    """Of the link's position, if each drive is as likely on one side as on the other."""
    axes = size(model, keys.PRISMATIC)
    width = size(model, keys.TERMS) // axes
    variance = 0.0
    for joint in range(axes):
        play = address(section(model, keys.TERMS), joint * width + BACKLASH)
        own = _shift_by_joint(model, twists, count, joint, lever)
        following = _shift_by_joint(model, twists, count, min(joint + 1, axes - 1), lever)
        together = add(own, following)
        opposed = subtract(own, following)
        variance += play[0] ** 2 * dot(own, own)
        variance += play[1] ** 2 * dot(together, together)
        variance += play[2] ** 2 * dot(opposed, opposed)
    return variance


@inlined
def _unknown_sag_variance(model: Array, twists: Array, count: int, lever: Vector) -> float:
    """Under loads that are unlike those that were measured."""
    compliances = size(model, keys.COMPLIANCES)
    variance = 0.0
    for index in range(compliances):
        shift = _shift_of(twists, count, count - compliances + index, lever)
        variance += section(model, keys.COMPLIANCE_DEVIATIONS)[index] ** 2 * dot(shift, shift)
    return variance


@inlined
def _remoteness(model: Array, phases: Array, near_enough: float) -> float:
    """To the nearest anchor, in anchor radii; or to any anchor that is within `near_enough`."""
    features = 2 * size(model, keys.PRISMATIC)
    anchors = size(model, keys.ANCHORS) // features
    radius = section(model, keys.ANCHOR_RADIUS)[0]
    squares = stack(_ANCHORS_A_BLOCK)
    least = math.inf
    for first in range(0, anchors, _ANCHORS_A_BLOCK):
        count = min(_ANCHORS_A_BLOCK, anchors - first)
        block = address(section(model, keys.ANCHORS), first)
        squared_distances(phases, features, block, anchors, count, squares)
        for index in range(count):
            if squares[index] < least:
                least = squares[index]
        if least <= (near_enough * radius) ** 2:
            break
    return math.sqrt(least) / radius


@inlined
def _has_an_uncertain_term(model: Array) -> bool:
    """The uncertain parameters are in order, and the terms come after the frames."""
    uncertain = size(model, keys.UNCERTAIN)
    first_term = 6 * (size(model, keys.PRISMATIC) + 1)
    return uncertain > 0 and section(model, keys.UNCERTAIN)[uncertain - 1] >= first_term


@compiled
def _uncertainty_at(
    model: Array, q: Array, looseness: float, near_enough: float
) -> tuple[float, float]:
    axes = size(model, keys.PRISMATIC)
    count = 6 * (axes + 1) + size(model, keys.TERMS) + size(model, keys.COMPLIANCES)
    twists = stack(_ALL_TWISTS)
    phases = stack(PER_JOINT_PAIRS)
    placed = stack(PLACED_CHAIN)
    link = place(model, q, placed)
    marker = place_marker(model, link, placed)
    lever = subtract(link[3], marker)
    fill_phases(model, q, placed, phases)
    fill_frame_columns(placed, axes, marker, twists, count)
    if _has_an_uncertain_term(model):
        unknown_approach = stack(PER_DRIVE)
        clear(unknown_approach, DRIVES * axes)
        fill_term_columns(model, placed, marker, phases, unknown_approach, twists, count)

    variance = section(model, keys.ERROR_FLOOR)[0] ** 2
    if size(model, keys.COMPLIANCES):
        fill_compliance_columns(model, placed, twists, count)
        variance += _unknown_sag_variance(model, twists, count, lever)
    variance += _parameters_variance(model, twists, count, lever)
    if looseness:
        variance += looseness * _backlash_variance(model, twists, count, lever)
    # Beyond the data the kernel fades, and the error it accounted for comes back.
    remoteness = _remoteness(model, phases, near_enough)
    faded = 1.0 - 1.0 / max(remoteness, 1.0) ** 2
    variance += faded * section(model, keys.KERNEL_DEVIATION)[0] ** 2
    return math.sqrt(variance), remoteness


@entry_point(IN_1D, IN_2D, IN_1D, OUT_2D)
def _uncertainty_rows(packed: Array, joints: Array, looseness: Array, out: Array) -> None:
    model = address(packed, 0)
    for row in range(len(joints)):
        q = address(joints[row], 0)
        out[row, 0], out[row, 1] = _uncertainty_at(model, q, looseness[row], 0.0)


@entry_point(OUT_1D, OUT_1D, FLOAT, brief=True)
def _uncertainty_of_answer(packed: Array, row: Array, share: float) -> tuple[float, float]:
    model = address(packed, 0)
    if len(row) != FIRST_JOINT + keys.joint_count(model):
        return math.nan, math.nan
    return _uncertainty_at(model, address(row, FIRST_JOINT), share * row[LOOSENESS], 1.0)
