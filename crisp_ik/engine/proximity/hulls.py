"""A lower bound on the distance between two convex hulls, by Gilbert, Johnson and Keerthi's method.

The bound is the gap between the hulls along one direction, so it is true however badly that
direction was chosen. Rounding can cost an exact test, but never hide a collision.
"""

import math

from crisp_ik.arrays import Array
from crisp_ik.engine.jit import compiled, inlined
from crisp_ik.engine.rigid import (
    Transform,
    Vector,
    add,
    add_scaled,
    cross,
    dot,
    read_vector,
    rotate,
    scale,
    subtract,
    unrotate,
)

_MOST_STEPS = 20
_CLOSE_ENOUGH = 0.8  # of the true distance


@inlined
def _farthest(corners: Array, count: int, pose: Transform, direction: Vector) -> Vector:
    local = unrotate(pose, direction)
    best = 0
    most = -math.inf
    for index in range(count):
        along = dot(read_vector(corners, 3 * index), local)
        if along > most:
            best = index
            most = along
    return add(rotate(pose, read_vector(corners, 3 * best)), pose[3])


@inlined
def _on_segment(a: Vector, b: Vector) -> Vector:
    """The point nearest to the origin."""
    span = subtract(b, a)
    return add_scaled(a, span, min(max(-dot(a, span) / (dot(span, span) + 1e-300), 0.0), 1.0))


@compiled
def _on_triangle(new: Vector, b: Vector, c: Vector) -> Vector:
    """The point nearest to the origin, which is never on the edge opposite the newest corner."""
    normal = cross(subtract(b, new), subtract(c, new))
    area = dot(normal, normal)
    sides = min(dot(cross(new, b), normal), dot(cross(b, c), normal), dot(cross(c, new), normal))
    if sides > 0.0 and area > 1e-24:
        return scale(normal, dot(new, normal) / area)
    first, second = _on_segment(new, b), _on_segment(new, c)
    return first if dot(first, first) < dot(second, second) else second


@compiled
def hull_gap(
    first: Array,
    first_count: int,
    first_pose: Transform,
    second: Array,
    second_count: int,
    second_pose: Transform,
    guess: Vector,
    least: float,
    enough: float,
) -> float:
    """At most the distance between two sets of corners.

    `guess` points from the second to the first.

    It stops once the bound is over `enough`, or is over `least` and nearly exact.
    """
    nearest = guess
    bound = 0.0
    previous = math.inf
    a = b = c = guess
    for step in range(_MOST_STEPS):
        length = math.sqrt(dot(nearest, nearest))
        if not 1e-12 < length < previous:
            break
        new = subtract(
            _farthest(first, first_count, first_pose, scale(nearest, -1.0)),
            _farthest(second, second_count, second_pose, nearest),
        )
        bound = max(bound, dot(new, nearest) / length)
        if bound > enough or (step > 0 and bound > max(least, _CLOSE_ENOUGH * length)):
            break
        if step == 0:
            nearest = a = b = c = new
            continue
        # Of the tetrahedron, keep the face with the new corner that is nearest to the origin.
        previous = length
        nearest = _on_triangle(new, a, b)
        kept = (a, b)
        for pair in ((b, c), (a, c)):
            other = _on_triangle(new, pair[0], pair[1])
            if dot(other, other) < dot(nearest, nearest):
                nearest = other
                kept = pair
        a = new
        b = kept[0]
        c = kept[1]
    return bound
