"""One damped least-squares step that stays inside the joint limits."""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.forward.deflection import PER_JOINT_TWISTS
from crisp_ik.engine.forward.placing import joint_twist
from crisp_ik.engine.inverse.goal import FREE_AXIS, POSITION_ONLY, Goal
from crisp_ik.engine.jit import address, clear, compiled, copy, inlined, stack
from crisp_ik.engine.packed import (
    COUPLING,
    LENGTH,
    LOWER,
    PERIODIC,
    PRISMATIC,
    UPPER,
    joint_count,
    section,
    size,
)
from crisp_ik.engine.rigid import (
    ZERO,
    Transform,
    Vector,
    add_scaled,
    dot,
    norm,
    scale,
    write_vector,
)
from crisp_ik.limits import MAX_JOINTS

TURN = 2 * math.pi
_FEEBLE = 0.1  # radians or arm lengths of the link's motion, for a radian of a joint's


@inlined
def _only_rolls(packed: Array, linear: Vector, tilt: Vector) -> bool:
    """Whether a joint's axis is nearly the link's free one, as in a wrist's last joint."""
    return norm(tilt) < _FEEBLE and norm(linear) < _FEEBLE * section(packed, LENGTH)[0]


@inlined
def fill_jacobian(
    packed: Array, goal: Goal, placed: Array, pose: Transform, columns: Array
) -> None:
    """Six numbers a joint, weighted, without the rotations that the goal leaves free."""
    weight = 0.0 if goal.mode == POSITION_ONLY else goal.metres_per_radian
    for axis in range(size(packed, PRISMATIC)):
        linear, angular = joint_twist(placed, axis, section(packed, PRISMATIC)[axis], pose[3])
        if goal.mode == FREE_AXIS:
            angular = add_scaled(angular, pose[2], -dot(angular, pose[2]))
            if goal.holds_roll and _only_rolls(packed, linear, angular):
                linear = angular = ZERO
        write_vector(columns, 6 * axis, linear)
        write_vector(columns, 6 * axis + 3, scale(angular, weight))
    if size(packed, COUPLING):
        _merge_columns(packed, columns)


@compiled
def _merge_columns(packed: Array, columns: Array) -> None:
    """From a column for each axis to one for each joint."""
    merged = stack(PER_JOINT_TWISTS)
    coupling = section(packed, COUPLING)
    clear(merged, 6 * joint_count(packed))
    for axis in range(size(packed, PRISMATIC)):
        for i in range(6):
            merged[6 * int(coupling[3 * axis]) + i] += (
                coupling[3 * axis + 1] * columns[6 * axis + i]
            )
    copy(merged, columns, 6 * joint_count(packed))


@inlined
def damped_solve(dof: int, columns: Array, error: Array, damping: float, step: Array) -> None:
    """Damped least squares: step = J^T (J J^T + damping I)^-1 error, by Gaussian elimination.

    Every inner loop has constant bounds, so they unroll and the matrix lives in registers.
    """
    # Row i holds column i of the symmetric matrix from the diagonal on, then the right-hand side.
    system = stack(42)
    for i in range(6):
        for k in range(6):
            system[7 * i + k] = damping if i == k else 0.0
        system[7 * i + 6] = error[i]
    for joint in range(dof):
        column = address(columns, 6 * joint)
        for i in range(6):
            for k in range(6):
                if k >= i:
                    system[7 * i + k] += column[i] * column[k]
    _eliminate(system, 0)
    _eliminate(system, 1)
    _eliminate(system, 2)
    _eliminate(system, 3)
    _eliminate(system, 4)
    _eliminate(system, 5)
    for i in range(5, -1, -1):
        for k in range(6):
            if k > i:
                system[7 * i + 6] -= system[7 * i + k] * system[7 * k + 6]
        system[7 * i + 6] *= system[8 * i]
    for joint in range(dof):
        total = 0.0
        for i in range(6):
            total += columns[6 * joint + i] * system[7 * i + 6]
        step[joint] = total


@inlined
def _eliminate(system: Array, pivot: int) -> None:
    """Clear the rows below `pivot`, and leave its reciprocal on the diagonal."""
    system[8 * pivot] = 1.0 / system[8 * pivot]
    for i in range(6):
        if i > pivot:
            factor = system[7 * pivot + i] * system[8 * pivot]
            for k in range(7):
                if k >= i:
                    system[7 * i + k] -= factor * system[7 * pivot + k]


@inlined
def inside_limits(packed: Array, joint: int, position: float) -> float:
    return min(max(position, section(packed, LOWER)[joint]), section(packed, UPPER)[joint])


@inlined
def turns_freely(packed: Array, joint: int) -> bool:
    """Whether every angle of a joint is inside its limits, on some turn."""
    travel = section(packed, UPPER)[joint] - section(packed, LOWER)[joint]
    return travel >= TURN and section(packed, PERIODIC)[joint] != 0


@inlined
def bring_inside(packed: Array, q: Array, near: Array) -> None:
    """Clamp `q`. A joint that turns freely takes its allowed turn nearest to `near`."""
    for joint in range(joint_count(packed)):
        lower = section(packed, LOWER)[joint]
        upper = section(packed, UPPER)[joint]
        angle = q[joint]
        is_elsewhere = abs(angle - near[joint]) > math.pi or not lower <= angle <= upper
        if is_elsewhere and turns_freely(packed, joint):
            angle -= TURN * np.rint((angle - near[joint]) / TURN)
            if angle < lower:
                angle += TURN
            elif angle > upper:
                angle -= TURN
        q[joint] = min(max(angle, lower), upper)


@inlined
def take_step(
    packed: Array, q: Array, columns: Array, error: Array, damping: float, may_wrap: np.bool_
) -> None:
    """Move `q`. Joints that would pass a limit stop there, and the others make up for them.

    With `may_wrap`, joints that turn freely pass their limits, for `bring_inside` to put back.
    """
    dof = joint_count(packed)
    lower = section(packed, LOWER)
    upper = section(packed, UPPER)
    step = stack(MAX_JOINTS)
    for last_pass in range(2):
        damped_solve(dof, columns, error, damping, step)
        blocked = False
        for joint in range(dof):
            wanted = q[joint] + step[joint]
            if lower[joint] <= wanted <= upper[joint] or (may_wrap and turns_freely(packed, joint)):
                continue
            stop = lower[joint] if wanted < lower[joint] else upper[joint]
            for i in range(6):
                error[i] -= columns[6 * joint + i] * (stop - q[joint])
                columns[6 * joint + i] = 0.0
            q[joint] = stop
            step[joint] = 0.0
            blocked = True
        if last_pass or not blocked:
            break
    for joint in range(dof):
        q[joint] += step[joint]
