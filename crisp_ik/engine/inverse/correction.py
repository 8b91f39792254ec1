"""The map from a planner's joints to those that put the real tip where the URDF puts it.

Offsets of the joints are undone directly. The rest of the miss goes through the Jacobian, with each
singular value s inverted as s^3 / (s^4 + damping), so that it fades out at a singularity. The
damping grows with the part of the miss that lies along the small singular values, since that is
what would swing the joints. Elsewhere it is next to nothing.

A joint is never corrected by more than a share of its distance to the nearer limit. So the map
takes the box of the limits onto itself, and so does its inverse. A last step of damped least
squares, mostly on the position, makes up for what has faded or was held back.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.checks import Packed, shaped
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import PER_DRIVE, PER_JOINT_TWISTS, PLACED_CHAIN, place
from crisp_ik.engine.forward.kernel_sum import inner
from crisp_ik.engine.forward.predict import real_pose
from crisp_ik.engine.inverse.goal import FULL_POSE, Goal, miss
from crisp_ik.engine.inverse.step import damped_solve, fill_jacobian
from crisp_ik.engine.jit import (
    BOOL,
    IN_1D,
    OUT_1D,
    address,
    clear,
    compiled,
    copy,
    entry_point,
    inlined,
    stack,
)
from crisp_ik.engine.packed import PRISMATIC, joint_count, size
from crisp_ik.engine.rigid import Transform, scale, write_vector
from crisp_ik.limits import MAX_JOINTS
from crisp_ik.poses import LARGEST_VALUE

# The shares of a joint's room that the correction, and then its last step, may use. Their sum is
# how steep the map gets at a limit. It must stay well under 1 for the inverse to converge.
_MAIN_SHARE = 0.6
_LAST_SHARE = 0.1
# The second pass removes what the first leaves by being linear.
_PASSES = 2
_LEAST_FADE = 0.3  # of the fade: the damping is never under the fourth power of this
_MOST_ROOM = 100.0  # stands in for infinity on a joint that has no limits
# A joint with much less room than this (rad) leaves the last step to the others. At half of it, two
# joints that were both near a limit folded the map.
_LEAST_ROOM = 0.4
# Plain fixed-point iteration is quickest. After this many steps come half steps, which also
# converge where the map is steep.
_FULL_STEPS = 12
_MOST_ITERATIONS = 400
_SETTLED = 1e-10  # rad or m; far under any encoder's resolution
# The places in the array of settings. Three values for each joint follow: offset, lower and upper.
_RADIUS, _FADE, _DAMPING_GAIN, _LAST_DAMPING, _LAST_RADIUS, _TRUNK, _PER_JOINT = range(7)
Mapper = Callable[[bool, Array, Array], bool]


class Tuning(NamedTuple):
    """How the map trades accuracy for smoothness."""

    radius: float  # A radian counts as this many metres.
    fade: float  # Singular values under this many metres count as small.
    damping_gain: float  # m; it scales the damping.
    last_damping: float  # m², of the last step
    last_radius: float  # as `radius`, in the last step
    trunk: int  # This many of the first joints are left as they are, and the others make up.


def mapper(
    urdf: Packed, real: Packed, offsets: Array, lower: Array, upper: Array, tuning: Tuning
) -> Mapper:
    """The result takes "toward the planner", flat rows of joints, and an array as long to fill.

    False, or a TypeError, leaves the joints to Python to explain.
    """
    per_joint = np.column_stack([offsets, lower, upper])
    for arm in (urdf, real):
        shaped(per_joint, (arm.dof, 3), "offsets and limits")
    settings = np.concatenate([tuning, per_joint.ravel()])
    return partial(_map_rows.compiled, urdf.array, real.array, settings)


@inlined
def _saturated(value: float, bound: float) -> float:
    """`value` up to two thirds of `bound` in size. Beyond that, it smoothly approaches `bound`."""
    knee = bound * (2 / 3)
    excess = math.fabs(value) - knee
    if excess <= 0.0:
        return value
    left = bound - knee
    return math.copysign(knee + left * excess / math.hypot(left, excess), value)


@inlined
def _weighted_miss(
    real: Array, joints: Array, wanted: Transform, radius: float, out: Array
) -> None:
    approach = stack(PER_DRIVE)
    clear(approach, DRIVES * size(real, PRISMATIC))
    shift, turn = miss(FULL_POSE, real_pose(real, joints, approach), wanted)
    write_vector(out, 0, shift)
    write_vector(out, 3, scale(turn, radius))


@compiled
def _correct_freely(
    dof: int, real: Array, settings: Array, wanted: Transform, columns: Array, q: Array, out: Array
) -> None:
    """The correction of an arm that has no limits: J^T A (A^2 + damping I)^-1 error, A = J J^T."""
    square = stack(36)
    error = stack(6)
    removed = stack(6)
    filtered = stack(6)
    clear(square, 36)
    clear(removed, 6)
    for joint in range(dof):
        out[joint] = q[joint] + settings[_PER_JOINT + 3 * joint]
        for i in range(6):
            for k in range(6):
                square[6 * i + k] += columns[6 * joint + i] * columns[6 * joint + k]
    damping = (_LEAST_FADE * settings[_FADE]) ** 4
    for done in range(_PASSES):
        _weighted_miss(real, out, wanted, settings[_RADIUS], error)
        # What the last pass meant to remove is put back, or each pass would erode the fade.
        for i in range(6):
            error[i] += removed[i]
        if done == 0:
            damped_solve(6, square, error, settings[_FADE] ** 4, filtered)
            for i in range(6):
                along_small_values = error[i] - inner(address(square, 6 * i), filtered, 6)
                damping += (settings[_DAMPING_GAIN] * along_small_values) ** 2
        damped_solve(6, square, error, damping, filtered)
        clear(removed, 6)
        for joint in range(dof):
            step = inner(address(columns, 6 * joint), filtered, 6)
            out[joint] = q[joint] + settings[_PER_JOINT + 3 * joint] + step
            for i in range(6):
                removed[i] += columns[6 * joint + i] * step


@compiled
def _to_real(urdf: Array, real: Array, settings: Array, q: Array, out: Array) -> None:
    dof = joint_count(urdf)
    placed = stack(PLACED_CHAIN)
    columns = stack(PER_JOINT_TWISTS)
    error = stack(6)
    room = stack(MAX_JOINTS)
    mobility = stack(MAX_JOINTS)
    step = stack(MAX_JOINTS)
    wanted = place(urdf, q, placed)
    goal = Goal(FULL_POSE, 0.0, 0.0, settings[_RADIUS], False, False, False)
    fill_jacobian(urdf, goal, placed, wanted, columns)
    clear(columns, 6 * int(settings[_TRUNK]))
    _correct_freely(dof, real, settings, wanted, columns, q, out)

    for joint in range(dof):
        own = address(settings, _PER_JOINT + 3 * joint)
        room[joint] = max(min(q[joint] - own[1], own[2] - q[joint], _MOST_ROOM), 0.0)
        out[joint] = q[joint] + _saturated(out[joint] - q[joint], _MAIN_SHARE * room[joint])
        mobility[joint] = room[joint] / math.sqrt(room[joint] ** 2 + _LEAST_ROOM**2)
        for i in range(3):
            columns[6 * joint + i] *= mobility[joint]
            columns[6 * joint + 3 + i] *= (
                mobility[joint] * settings[_LAST_RADIUS] / settings[_RADIUS]
            )
    _weighted_miss(real, out, wanted, settings[_LAST_RADIUS], error)
    damped_solve(dof, columns, error, settings[_LAST_DAMPING], step)
    for joint in range(dof):
        out[joint] += _saturated(mobility[joint] * step[joint], _LAST_SHARE * room[joint])


@entry_point(IN_1D, IN_1D, IN_1D, BOOL, IN_1D, OUT_1D, brief=True)
def _map_rows(
    urdf: Array, real: Array, settings: Array, inverse: bool, joints: Array, out: Array
) -> bool:
    dof = joint_count(urdf)
    valid = len(out) == len(joints) and len(joints) % dof == 0
    for value in joints:
        valid &= abs(value) < LARGEST_VALUE
    if not valid:
        return False
    urdf_at = address(urdf, 0)
    real_at = address(real, 0)
    settings_at = address(settings, 0)
    mapped = stack(MAX_JOINTS)
    for start in range(0, len(joints), dof):
        given = address(joints, start)
        q = address(out, start)
        copy(given, q, dof)
        # The correction changes more slowly than the joints, so fixed-point iteration converges.
        for done in range(_MOST_ITERATIONS):
            _to_real(urdf_at, real_at, settings_at, q, mapped)
            if not inverse:
                copy(mapped, q, dof)
                break
            largest = 0.0
            relaxation = 1.0 if done < _FULL_STEPS else 0.5
            for joint in range(dof):
                q[joint] += relaxation * (given[joint] - mapped[joint])
                largest = max(largest, math.fabs(given[joint] - mapped[joint]))
            if largest < _SETTLED:
                break
        # Rounding must not carry a joint across a limit: MoveIt refuses a state 1e-13 past one.
        for joint in range(dof):
            own = address(settings_at, _PER_JOINT + 3 * joint)
            q[joint] = min(max(q[joint], min(own[1], given[joint])), max(own[2], given[joint]))
    return True
