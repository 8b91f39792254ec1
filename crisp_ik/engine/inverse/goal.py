"""What compiled code is asked to reach, and how far a pose is from it."""

import math
from typing import NamedTuple

from crisp_ik.arrays import Array
from crisp_ik.engine.jit import inlined
from crisp_ik.engine.packed import BASE_IN_FRAME, LENGTH, section
from crisp_ik.engine.rigid import (
    IDENTITY,
    ZERO,
    Transform,
    Vector,
    cross,
    dot,
    from_quaternion,
    norm,
    read_transform,
    read_vector,
    relative,
    scale,
    subtract,
    turn_between,
)
from crisp_ik.poses import LARGEST_VALUE, SHORTEST_QUATERNION

FULL_POSE, POSITION_ONLY, FREE_AXIS = range(3)
# Added to a mode: meet the position, and come as near in orientation as the arm allows. The
# orientation tolerance then only bounds what is accepted.
NEAREST = 4
# Added too: the arm will come from the seed, which tells on which side of its backlash it rests.
DIRECTED = 8
# A result row is these numbers, then the joints. The last is the share of the backlash, from 0 to
# 1, whose side the answer does not allow for.
STATUS, POSITION_ERROR, ORIENTATION_ERROR, LOOSENESS, FIRST_JOINT = range(5)
# One radian of error counts like this fraction of the arm's length. Measured to converge fastest.
_RADIAN_IN_LENGTHS = 0.2


class Goal(NamedTuple):
    """The part of a query that does not depend on the pose."""

    mode: int
    position_tolerance: float
    orientation_tolerance: float
    metres_per_radian: float
    nearest: bool
    directed: bool
    holds_roll: bool  # Joints that only roll the link about its free axis stay where they are.


@inlined
def make_goal(packed: Array, mode: int, position_tolerance: float, angle_tolerance: float) -> Goal:
    # An arm that cannot meet both exactly should miss on the side with the looser tolerance.
    leaning = min(max(position_tolerance / angle_tolerance, 1e-3), 1e2)
    weight = _RADIAN_IN_LENGTHS * section(packed, LENGTH)[0] * leaning
    return Goal(
        mode % NEAREST,
        position_tolerance,
        angle_tolerance,
        weight,
        mode & NEAREST > 0,
        mode >= DIRECTED,
        False,
    )


@inlined
def exact_goal(packed: Array, goal: Goal, leaning: float) -> Goal:
    """The goal with an exact orientation. A radian counts `leaning` times as much as usual."""
    weight = _RADIAN_IN_LENGTHS * section(packed, LENGTH)[0] * leaning
    tolerance = goal.position_tolerance
    return Goal(goal.mode, tolerance, tolerance, weight, False, False, goal.holds_roll)


@inlined
def with_roll_held(goal: Goal) -> Goal:
    mode, distance, angle, weight, nearest, directed, _ = goal
    return Goal(mode, distance, angle, weight, nearest, directed, True)


@inlined
def is_pose(pose: Array) -> bool:
    """The checks of `as_poses`, without the messages."""
    position = read_vector(pose, 0)
    v = read_vector(pose, 3)
    w = pose[6]
    length = dot(v, v) + w * w
    return length >= SHORTEST_QUATERNION**2 and dot(position, position) + length < LARGEST_VALUE**2


@inlined
def from_pose(pose: Array) -> Transform:
    return from_quaternion(read_vector(pose, 0), read_vector(pose, 3), pose[6])


@inlined
def from_matrix(m: Array) -> tuple[Transform, bool]:
    """The transform of a flat 4x4 matrix, and whether that is rigid to rounding."""
    x, y, z = (m[0], m[4], m[8]), (m[1], m[5], m[9]), (m[2], m[6], m[10])
    origin = (m[3], m[7], m[11])
    stretch = abs(dot(x, x) - 1) + abs(dot(y, y) - 1)
    skew = abs(dot(x, y)) + norm(subtract(cross(x, y), z))
    flaw = stretch + skew
    flaw += norm(read_vector(m, 12)) + abs(m[15] - 1)
    return (x, y, z, origin), flaw < 1e-12 and norm(origin) < LARGEST_VALUE


@inlined
def checked_pose(pose: Array, is_matrix: bool) -> tuple[Transform, bool]:
    """The transform of seven numbers or of a flat matrix, and whether they are sound."""
    if len(pose) == 7:
        return from_pose(pose), is_pose(pose)
    if len(pose) == 16 and is_matrix:
        return from_matrix(pose)
    return IDENTITY, False


@inlined
def checked_query(
    dof: int,
    pose: Array,
    is_matrix: bool,
    seed: Array,
    position_tolerance: float,
    orientation_tolerance: float,
    time_limit: float,
) -> tuple[Transform, bool]:
    """The target, and whether the arguments of a query that Python has not checked are sound."""
    target, valid = checked_pose(pose, is_matrix)
    valid &= len(seed) == dof and time_limit > 0
    valid &= 0 < position_tolerance < math.inf and 0 < orientation_tolerance < math.inf
    for joint in range(len(seed)):
        valid &= abs(seed[joint]) < LARGEST_VALUE
    return target, valid


@inlined
def in_base(packed: Array, target: Transform) -> Transform:
    return relative(read_transform(section(packed, BASE_IN_FRAME), 0), target)


@inlined
def miss(mode: int, pose: Transform, target: Transform) -> tuple[Vector, Vector]:
    """Shift and turn from `pose` to `target`. The turn's length is 2 sin(angle / 2)."""
    shift = subtract(target[3], pose[3])
    if mode == FULL_POSE:
        return shift, turn_between(pose, target)
    if mode == POSITION_ONLY:
        return shift, ZERO
    cosine = dot(pose[2], target[2])
    if cosine < -0.9999999:
        return shift, scale(pose[0], 2.0)
    return shift, scale(cross(pose[2], target[2]), math.sqrt(2.0 / (1.0 + cosine)))


@inlined
def is_met(goal: Goal, distance_squared: float, chord_squared: float) -> bool:
    tolerance = min(goal.orientation_tolerance, 2.8)
    chord = tolerance * (1.0 - tolerance * tolerance / 24.0)  # Just under 2 sin(tolerance / 2).
    return distance_squared <= goal.position_tolerance**2 and chord_squared <= chord * chord
