"""The eight branches of a six-joint arm of one of the families in `structure`.

Every step finds a quantity that all joints but one leave alone: a distance from a point on their
axes, or a component along them. That gives a cos q + b sin q = c for the one, with two roots.
"""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.elementary import sincos
from crisp_ik.engine.inverse import structure
from crisp_ik.engine.inverse.step import TURN
from crisp_ik.engine.inverse.structure import AXES, BACKWARD, CENTRE, FAMILY, HOME, SCALE, SLACK
from crisp_ik.engine.jit import compiled, inlined, stack
from crisp_ik.engine.packed import CLOSED_FORM, LOWER, UPPER, section
from crisp_ik.engine.rigid import (
    IDENTITY,
    Transform,
    Vector,
    add,
    add_scaled,
    compose,
    cross,
    dot,
    norm,
    read_transform,
    read_vector,
    relative,
    rotate,
    scale,
    subtract,
    unrotate,
)

BRANCHES = 8
# What `fill_branch` says. SINGULAR: the branch may be one of infinitely many, or on an inexact arm
# have split into several. MARGINAL: it may not exist, or be another's twin.
ABSENT, SINGULAR, MARGINAL, CERTAIN = range(4)
_TINY = 1e-7


@inlined
def _axis(form: Array, joint: int) -> Vector:
    return read_vector(form, AXES + 6 * joint)


@inlined
def _point(form: Array, joint: int) -> Vector:
    return read_vector(form, AXES + 6 * joint + 3)


@compiled
def _turned(axis: Vector, angle: float, v: Vector) -> Vector:
    sine, cosine = sincos(angle)
    return add_scaled(
        add_scaled(scale(v, cosine), cross(axis, v), sine), axis, dot(axis, v) * (1 - cosine)
    )


@inlined
def _moved(form: Array, joint: int, angle: float, point: Vector) -> Vector:
    origin = _point(form, joint)
    return add(origin, _turned(_axis(form, joint), angle, subtract(point, origin)))


@compiled
def _root(
    axis: Vector, u: Vector, v: Vector, wanted: float, side: float, slack: float, usual: float
) -> tuple[float, int]:
    """An angle about `axis` that turns `u` so that its dot product with `v` is `wanted`."""
    along = dot(u, axis) * dot(v, axis)
    a, b, c = dot(u, v) - along, dot(v, cross(axis, u)), wanted - along
    size, margin = math.sqrt(a * a + b * b), slack * (norm(u) + norm(v) + 0.1)
    if not abs(c) <= size + margin:
        return usual, ABSENT
    if size < _TINY:
        return usual + (side < 0) * math.pi, SINGULAR
    # Where the roots meet, an inexact arm may still have two, so their guesses are kept apart.
    most = max(1.0 - 0.25 * (margin - 1e-8) / size, 0.0) if margin > 1e-8 else 1.0
    angle = math.atan2(b, a) + side * math.acos(min(max(c / size, -most), most))
    return angle, SINGULAR if size < 8 * margin else MARGINAL if abs(c) > size - margin else CERTAIN


@inlined
def _reaching(
    form: Array,
    joint: int,
    point: Vector,
    anchor: Vector,
    distance: Vector,
    side: float,
    usual: float,
) -> tuple[float, int]:
    """An angle of a joint that puts `point` as far from `anchor` as `distance` is long."""
    u, v = subtract(point, _point(form, joint)), subtract(anchor, _point(form, joint))
    wanted = 0.5 * (dot(u, u) + dot(v, v) - dot(distance, distance))
    return _root(_axis(form, joint), u, v, wanted, side, form[SLACK], usual)


@compiled
def _angle(axis: Vector, u: Vector, v: Vector, usual: float) -> float:
    """About `axis`, from `u` to `v`; or `usual` if they lie along it."""
    a, b = dot(u, v) - dot(u, axis) * dot(v, axis), dot(axis, cross(u, v))
    return math.atan2(b, a) if a * a + b * b > 1e-26 else usual


@inlined
def _elbow(form: Array, point: Vector, goal: Vector, side: float, q: Array) -> int:
    """Joints 2 and 3, whose axes are parallel, take `point` to `goal`."""
    shoulder = _point(form, 1)
    q[2], found = _reaching(form, 2, point, shoulder, subtract(goal, shoulder), side, q[2])
    q[1] = _angle(
        _axis(form, 1),
        subtract(_moved(form, 2, q[2], point), shoulder),
        subtract(goal, shoulder),
        q[1],
    )
    return found


@compiled
def _undone(form: Array, q: Array, count: np.int64, v: Vector) -> Vector:
    """A direction with the turns of the first `count` joints taken out."""
    for joint in range(count):
        v = _turned(_axis(form, joint), -q[joint], v)
    return v


@inlined
def _wrist_slack(form: Array, before: Vector) -> float:
    """At a square wrist the roots meet where a cosine is 1, and there it hardly feels an error."""
    skew = abs(dot(before, _axis(form, 4))) + abs(dot(_axis(form, 4), _axis(form, 5)))
    return 25 * form[SLACK] ** 2 + 1e-14 if skew < 0.01 else form[SLACK]


@compiled
def _fill_angles(form: Array, motion: Transform, branch: int, q: Array) -> int:
    """`motion` takes the end from its pose at zero to the target. Open angles keep their value."""
    first, second, third = 1.0 - 2 * (branch & 1), 1.0 - (branch & 2), 1.0 - 0.5 * (branch & 4)
    family, slack, centre, base = (
        form[FAMILY],
        form[SLACK],
        read_vector(form, CENTRE),
        _point(form, 0),
    )
    h1, h2, h4, h5, h6 = (
        _axis(form, 0),
        _axis(form, 1),
        _axis(form, 3),
        _axis(form, 4),
        _axis(form, 5),
    )
    wrist, three = add(rotate(motion, centre), motion[3]), np.int64(3)
    out = subtract(wrist, base)
    if family == structure.SHOULDER_MEETS:
        q[2], found = _reaching(form, 2, centre, base, out, first, q[2])
        arm = _moved(form, 2, q[2], centre)
        q[1], other = _root(h2, subtract(arm, base), h1, dot(h1, out), second, slack, q[1])
        q[0] = _angle(h1, subtract(_moved(form, 1, q[1], arm), base), out, q[0])
    elif family == structure.SHOULDER_PARALLEL:
        elbow = _point(form, 2)
        q[2], found = _root(
            _axis(form, 2),
            subtract(centre, elbow),
            h1,
            dot(h1, subtract(wrist, elbow)),
            first,
            slack,
            q[2],
        )
        arm = _moved(form, 2, q[2], centre)
        q[1], other = _reaching(form, 1, arm, base, out, second, q[1])
        q[0] = _angle(h1, subtract(_moved(form, 1, q[1], arm), base), out, q[0])
    else:
        q[0], found = _root(h1, h2, out, dot(h2, subtract(centre, base)), first, slack, q[0])
        if family == structure.THREE_PARALLEL:
            return min(found, _three_parallel(form, motion, second, third, q))
        other = _elbow(form, centre, _moved(form, 0, -q[0], wrist), second, q)
    if min(found, other) == ABSENT:
        return ABSENT
    last = _undone(form, q, three, rotate(motion, h6))
    q[4], last_found = _root(h5, h6, h4, dot(h4, last), third, _wrist_slack(form, h4), q[4])
    q[3] = _angle(h4, _turned(h5, q[4], h6), last, q[3])
    q[5] = _angle(h6, h5, _undone(form, q, three + 2, rotate(motion, h5)), q[5])
    return min(found, other, SINGULAR if last_found == MARGINAL else last_found)


@inlined
def _three_parallel(
    form: Array, motion: Transform, wrist_side: float, elbow_side: float, q: Array
) -> int:
    h2, h5, h6 = _axis(form, 1), _axis(form, 4), _axis(form, 5)
    across, slack = unrotate(motion, _turned(_axis(form, 0), q[0], h2)), form[SLACK]
    q[4], found = _root(h5, h6, h2, dot(across, h6), wrist_side, _wrist_slack(form, h2), q[4])
    q[5] = _angle(h6, across, _turned(h5, -q[4], h2), q[5])
    fourth = _point(form, 3)
    goal = add(rotate(motion, _moved(form, 5, -q[5], _moved(form, 4, -q[4], fourth))), motion[3])
    other = _elbow(form, fourth, _moved(form, 0, -q[0], goal), elbow_side, q)
    fifth = _undone(form, q, np.int64(3), rotate(motion, _turned(h6, -q[5], h5)))
    q[3] = _angle(_axis(form, 3), h5, fifth, q[3])
    # Near a singular wrist the last angle is uncertain, and with it how far the elbow must reach.
    if found == MARGINAL or (
        found == CERTAIN and other == ABSENT and norm(cross(across, h6)) < 10 * slack
    ):
        return SINGULAR
    return min(found, other)


@compiled
def fill_branch(packed: Array, target: Transform, branch: int, near: Array, q: Array) -> int:
    """Put a branch into `q`, inside the limits and in the winding nearest to `near`."""
    form, angles = section(packed, CLOSED_FORM), stack(6)
    motion = compose(target, relative(read_transform(form, HOME), IDENTITY))
    motion = motion[0], motion[1], motion[2], scale(motion[3], 1 / form[SCALE])
    if form[BACKWARD]:
        motion = relative(motion, IDENTITY)
    for joint in range(6):
        angles[joint] = near[5 - joint if form[BACKWARD] else joint]
    found, margin = _fill_angles(form, motion, branch, angles), 25 * form[SLACK] + 1e-6
    for joint in range(6):
        lower, upper = section(packed, LOWER)[joint], section(packed, UPPER)[joint]
        angle = angles[5 - joint if form[BACKWARD] else joint]
        angle -= TURN * np.rint((angle - near[joint]) / TURN)
        excess = max(lower - angle, angle - upper)
        other = angle + TURN * ((angle < lower) - (angle > upper))
        if excess > 1e-9 and max(lower - other, other - upper) < excess:
            angle, excess = other, max(lower - other, other - upper)
        if excess > 1e-9 and found > SINGULAR:
            found = (
                ABSENT
                if excess > margin + (found == MARGINAL) * 4 * math.sqrt(form[SLACK])
                else found
            )
        q[joint] = min(max(angle, lower), upper)
    return found
