"""The map from a planner's joints to those that put the real tip where the URDF puts it.

Offsets of the joints are undone directly. The rest of the miss goes through the Jacobian, with each
singular value s inverted as s^3 / (s^4 + damping), so that it fades out at a singularity. The
damping grows with the part of the miss that lies along the small singular values, since that is
what would swing the joints. Elsewhere it is next to nothing.
"""

import math
from collections.abc import Callable
from functools import partial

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
    FLOAT,
    IN_1D,
    OUT_1D,
    address,
    clear,
    compiled,
    copy,
    entry_point,
    stack,
)
from crisp_ik.engine.packed import PRISMATIC, joint_count, size
from crisp_ik.engine.rigid import scale, write_vector
from crisp_ik.limits import MAX_JOINTS
from crisp_ik.poses import LARGEST_VALUE

# The second pass removes what the first leaves by being linear.
_PASSES = 2
_LEAST_FADE = 0.3  # of the fade: the damping is never under the fourth power of this
_MOST_ITERATIONS, _SETTLED = 200, 1e-10
Mapper = Callable[[bool, Array, Array], bool]


def mapper(
    urdf: Packed, real: Packed, offsets: Array, radius: float, fade: float, caution: float
) -> Mapper:
    """It takes "toward the planner", flat rows of joints, and an array as long to fill.

    A radian counts as `radius` metres. Singular values under `fade` count as small, and `caution`
    scales the damping; both are in metres. False, or a TypeError, leaves the joints to Python to
    explain.
    """
    offsets = shaped(shaped(offsets, (urdf.dof,), "offsets"), (real.dof,), "offsets")
    return partial(
        _map_rows.compiled,
        urdf.array,
        real.array,
        offsets,
        float(radius),
        float(fade),
        float(caution),
    )


@compiled
def _to_real(
    urdf: Array,
    real: Array,
    offsets: Array,
    radius: float,
    fade: float,
    caution: float,
    q: Array,
    out: Array,
) -> None:
    dof = joint_count(urdf)
    placed = stack(PLACED_CHAIN)
    columns = stack(PER_JOINT_TWISTS)
    approach = stack(PER_DRIVE)
    square, error, removed, filtered = stack(36), stack(6), stack(6), stack(6)
    wanted = place(urdf, q, placed)
    fill_jacobian(urdf, Goal(FULL_POSE, 0.0, 0.0, radius, False, False), placed, wanted, columns)
    clear(approach, DRIVES * size(real, PRISMATIC))
    clear(square, 36)
    clear(removed, 6)
    for joint in range(dof):
        out[joint] = q[joint] + offsets[joint]
        for i in range(6):
            for k in range(6):
                square[6 * i + k] += columns[6 * joint + i] * columns[6 * joint + k]
    damping = (_LEAST_FADE * fade) ** 4
    for done in range(_PASSES):
        shift, turn = miss(FULL_POSE, real_pose(real, out, approach), wanted)
        write_vector(error, 0, shift)
        write_vector(error, 3, scale(turn, radius))
        # What the last pass meant to remove is put back, or each pass would erode the fade.
        for i in range(6):
            error[i] += removed[i]
        if done == 0:
            damped_solve(6, square, error, fade**4, filtered)
            for i in range(6):
                damping += (caution * (error[i] - inner(address(square, 6 * i), filtered, 6))) ** 2
        damped_solve(6, square, error, damping, filtered)
        clear(removed, 6)
        for joint in range(dof):
            step = 0.0
            for i in range(6):
                step += columns[6 * joint + i] * filtered[i]
            out[joint] = q[joint] + offsets[joint] + step
            for i in range(6):
                removed[i] += columns[6 * joint + i] * step


@entry_point(IN_1D, IN_1D, IN_1D, FLOAT, FLOAT, FLOAT, BOOL, IN_1D, OUT_1D, brief=True)
def _map_rows(
    urdf: Array,
    real: Array,
    offsets: Array,
    radius: float,
    fade: float,
    caution: float,
    inverse: bool,
    joints: Array,
    out: Array,
) -> bool:
    dof, valid, mapped = joint_count(urdf), len(out) == len(joints), stack(MAX_JOINTS)
    for value in joints:
        valid &= abs(value) < LARGEST_VALUE
    if not valid or len(joints) % dof:
        return False
    arms, shifts = (address(urdf, 0), address(real, 0)), address(offsets, 0)
    for start in range(0, len(joints), dof):
        given, q = address(joints, start), address(out, start)
        for joint in range(dof):
            q[joint] = given[joint] - inverse * offsets[joint]
        # The correction changes more slowly than the joints, so repeating it converges.
        for _ in range(_MOST_ITERATIONS):
            _to_real(arms[0], arms[1], shifts, radius, fade, caution, q, mapped)
            if not inverse:
                copy(mapped, q, dof)
                break
            largest = 0.0
            for joint in range(dof):
                q[joint] += given[joint] - mapped[joint]
                largest = max(largest, math.fabs(given[joint] - mapped[joint]))
            if largest < _SETTLED:
                break
    return True
