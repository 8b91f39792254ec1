"""Compiled forward kinematics of a chain whose joints all act along their local z axis."""

from crisp_ik.arrays import Array
from crisp_ik.engine.elementary import sincos
from crisp_ik.engine.jit import inlined
from crisp_ik.engine.rigid import (
    ZERO,
    Transform,
    Vector,
    add_scaled,
    compose,
    cross,
    read_transform,
    read_vector,
    scale,
    subtract,
    write_transform,
)

# What `place_chain` records of each joint: its frame before it moves, then sine and cosine.
AXIS = 6
ORIGIN = 9
SINE = 12
COSINE = 13
PLACED = 14


@inlined
def place_chain(dof: int, frames: Array, prismatic: Array, q: Array, placed: Array) -> Transform:
    """Pose of the chain's end. Fills `placed` with `PLACED` numbers for each joint."""
    for joint in range(dof):
        placed[PLACED * joint + SINE], placed[PLACED * joint + COSINE] = sincos(q[joint])
    pose = read_transform(frames, 0)
    for joint in range(dof):
        write_transform(placed, PLACED * joint, pose)
        x, y, z, origin = pose
        if prismatic[joint]:
            origin = add_scaled(origin, z, q[joint])
        else:
            sine, cosine = placed[PLACED * joint + SINE], placed[PLACED * joint + COSINE]
            x, y = add_scaled(scale(x, cosine), y, sine), add_scaled(scale(y, cosine), x, -sine)
        pose = compose((x, y, z, origin), read_transform(frames, 12 * joint + 12))
    return pose


@inlined
def joint_twist(
    placed: Array, joint: int, prismatic: float, point: Vector
) -> tuple[Vector, Vector]:
    """A column of the Jacobian: velocity of `point`, and angular velocity."""
    axis = read_vector(placed, PLACED * joint + AXIS)
    if prismatic:
        return axis, ZERO
    return cross(axis, subtract(point, read_vector(placed, PLACED * joint + ORIGIN))), axis
