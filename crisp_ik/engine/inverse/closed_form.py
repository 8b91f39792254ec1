"""The eight branches of a six-joint arm of one of the families in `structure`.

Every step finds a quantity that all joints but one leave alone: a distance from a point on their
axes, or a component along them. That gives a cos q + b sin q = c for the one, with two roots.
Angles stay sines and cosines until the end, when one vectorised pass turns them all into radians.
"""

import math
from typing import cast

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.elementary import arctan2, sincos
from crisp_ik.engine.inverse import structure
from crisp_ik.engine.inverse.step import TURN
from crisp_ik.engine.inverse.structure import AXES, BACKWARD, CENTRE, FAMILY, HOME, MISFIT, SCALE
from crisp_ik.engine.jit import address, compiled, copy, inlined, stack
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

Angle = tuple[float, float]  # sine and cosine

BRANCHES = 8
GUESSES = 6 * BRANCHES
# Certainties
ABSENT = 0
SINGULAR = 1  # It may be one of infinitely many, or on an inexact arm have split into several.
MARGINAL = 2  # It may not exist, or be another's twin.
CERTAIN = 3
_TINY = 1e-7
# NumPy scalars, because Numba would compile a function once for each plain constant.
_J1, _J2, _J3, _J4, _J5, _J6 = cast("list[int]", np.arange(6))


@inlined
def _axis(form: Array, joint: int) -> Vector:
    return read_vector(form, AXES + 6 * joint)


@inlined
def _point(form: Array, joint: int) -> Vector:
    return read_vector(form, AXES + 6 * joint + 3)


@inlined
def _get(angles: Array, joint: int) -> Angle:
    return angles[2 * joint], angles[2 * joint + 1]


@inlined
def _put(angles: Array, joint: int, angle: Angle) -> None:
    angles[2 * joint], angles[2 * joint + 1] = angle


@inlined
def _turned(form: Array, angles: Array, joint: int, sign: float, v: Vector) -> Vector:
    """A direction, turned with a joint; or back, for a `sign` of -1."""
    axis = _axis(form, joint)
    sine, cosine = _get(angles, joint)
    flat = add_scaled(scale(v, cosine), cross(axis, v), sign * sine)
    return add_scaled(flat, axis, dot(axis, v) * (1 - cosine))


@inlined
def _moved(form: Array, angles: Array, joint: int, sign: float, point: Vector) -> Vector:
    """As `_turned`, for a point."""
    origin = _point(form, joint)
    return add(origin, _turned(form, angles, joint, sign, subtract(point, origin)))


@compiled
def _undone(form: Array, angles: Array, count: int, v: Vector) -> Vector:
    """A direction with the turns of the first `count` joints taken out."""
    for joint in range(count):
        v = _turned(form, angles, joint, -1.0, v)
    return v


@compiled
def _set_root(
    form: Array,
    angles: Array,
    joint: int,
    u: Vector,
    v: Vector,
    wanted: float,
    side: float,
    misfit: float,
) -> int:
    """Set a joint to turn `u` so that its dot product with `v` is `wanted`.

    That is a cos q + b sin q = c, which every step of these solutions comes down to.
    `side` chooses one of its two roots. Returns the root's certainty.
    """
    axis = _axis(form, joint)
    along = dot(u, axis) * dot(v, axis)
    a = dot(u, v) - along
    b = dot(v, cross(axis, u))
    c = wanted - along
    size = math.sqrt(a * a + b * b)
    margin = misfit * (norm(u) + norm(v) + 0.1)
    if not abs(c) <= size + margin:
        return ABSENT
    if size < _TINY:
        sine, cosine = _get(angles, joint)
        _put(angles, joint, (side * sine, side * cosine))
        return SINGULAR
    # Where the roots meet, an inexact arm may still have two, so their guesses are kept apart.
    most = max(1.0 - 0.25 * (margin - 1e-8) / size, 0.0) if margin > 1e-8 else 1.0
    cosine = min(max(c / size, -most), most)
    sine = side * math.sqrt((1.0 - cosine) * (1.0 + cosine))
    _put(angles, joint, ((b * cosine + a * sine) / size, (a * cosine - b * sine) / size))
    if size < 8 * margin:
        return SINGULAR
    return MARGINAL if abs(c) > size - margin else CERTAIN


@inlined
def _set_reach(
    form: Array,
    angles: Array,
    joint: int,
    point: Vector,
    anchor: Vector,
    distance: Vector,
    side: float,
) -> int:
    """Set a joint to put `point` as far from `anchor` as `distance` is long: the law of cosines."""
    u, v = subtract(point, _point(form, joint)), subtract(anchor, _point(form, joint))
    wanted = 0.5 * (dot(u, u) + dot(v, v) - dot(distance, distance))
    return _set_root(form, angles, joint, u, v, wanted, side, form[MISFIT])


@compiled
def _set_turn(form: Array, angles: Array, joint: int, u: Vector, v: Vector) -> None:
    """Set a joint to turn `u` toward `v`, unless they lie along its axis."""
    axis = _axis(form, joint)
    a = dot(u, v) - dot(u, axis) * dot(v, axis)
    b = dot(axis, cross(u, v))
    if a * a + b * b > 1e-26:
        size = math.sqrt(a * a + b * b)
        _put(angles, joint, (b / size, a / size))


@compiled
def _set_elbow(form: Array, angles: Array, point: Vector, goal: Vector, side: float) -> int:
    """The second and third joints, whose axes are parallel, take `point` to `goal`."""
    shoulder = _point(form, _J2)
    out = subtract(_moved(form, angles, _J1, -1.0, goal), shoulder)
    found = _set_reach(form, angles, _J3, point, shoulder, out, side)
    _set_turn(form, angles, _J2, subtract(_moved(form, angles, _J3, 1.0, point), shoulder), out)
    return found


@inlined
def _wrist_misfit(form: Array, before: Vector) -> float:
    """At a square wrist the roots meet where a cosine is 1, and there it hardly feels an error."""
    skew = abs(dot(before, _axis(form, _J5))) + abs(dot(_axis(form, _J5), _axis(form, _J6)))
    return 25 * form[MISFIT] ** 2 + 1e-14 if skew < 0.01 else form[MISFIT]


@inlined
def _set_shared(form: Array, angles: Array, motion: Transform, first: float, second: float) -> int:
    """Set the joints that two branches have in common.

    Those are the first three; or with three parallel axes, the first and the last two.
    """
    family = form[FAMILY]
    misfit = form[MISFIT]
    centre = read_vector(form, CENTRE)
    base = _point(form, _J1)
    h1 = _axis(form, _J1)
    h2 = _axis(form, _J2)
    wrist = add(rotate(motion, centre), motion[3])
    out = subtract(wrist, base)
    if family in (structure.ELBOW_PARALLEL, structure.THREE_PARALLEL):
        found = _set_root(
            form, angles, _J1, h2, out, dot(h2, subtract(centre, base)), first, misfit
        )
        if family == structure.ELBOW_PARALLEL:
            return min(found, _set_elbow(form, angles, centre, wrist, second))
        across = unrotate(motion, _turned(form, angles, _J1, 1.0, h2))
        h6 = _axis(form, _J6)
        other = _set_root(
            form, angles, _J5, h6, h2, dot(across, h6), second, _wrist_misfit(form, h2)
        )
        _set_turn(form, angles, _J6, across, _turned(form, angles, _J5, -1.0, h2))
        return min(found, SINGULAR if other == MARGINAL else other)
    if family == structure.SHOULDER_MEETS:
        found = _set_reach(form, angles, _J3, centre, base, out, first)
        arm = _moved(form, angles, _J3, 1.0, centre)
        other = _set_root(form, angles, _J2, subtract(arm, base), h1, dot(h1, out), second, misfit)
    else:
        forearm = subtract(centre, _point(form, _J3))
        height = dot(h1, subtract(wrist, _point(form, _J3)))
        found = _set_root(form, angles, _J3, forearm, h1, height, first, misfit)
        arm = _moved(form, angles, _J3, 1.0, centre)
        other = _set_reach(form, angles, _J2, arm, base, out, second)
    _set_turn(form, angles, _J1, subtract(_moved(form, angles, _J2, 1.0, arm), base), out)
    return min(found, other)


@inlined
def _set_spherical_wrist(form: Array, angles: Array, motion: Transform, side: float) -> int:
    h4 = _axis(form, _J4)
    h5 = _axis(form, _J5)
    h6 = _axis(form, _J6)
    last = _undone(form, angles, _J4, rotate(motion, h6))
    found = _set_root(form, angles, _J5, h6, h4, dot(h4, last), side, _wrist_misfit(form, h4))
    _set_turn(form, angles, _J4, _turned(form, angles, _J5, 1.0, h6), last)
    _set_turn(form, angles, _J6, h5, _undone(form, angles, _J6, rotate(motion, h5)))
    return SINGULAR if found == MARGINAL else found


@inlined
def _set_parallel_joints(form: Array, angles: Array, motion: Transform, side: float) -> int:
    fourth = _point(form, _J4)
    h5 = _axis(form, _J5)
    goal = _moved(form, angles, _J6, -1.0, _moved(form, angles, _J5, -1.0, fourth))
    found = _set_elbow(form, angles, fourth, add(rotate(motion, goal), motion[3]), side)
    fifth = _undone(form, angles, _J4, rotate(motion, _turned(form, angles, _J6, -1.0, h5)))
    _set_turn(form, angles, _J4, h5, fifth)
    # Near a singular wrist the last angle is uncertain, and with it how far the elbow must reach.
    bend = cross(_turned(form, angles, _J5, 1.0, _axis(form, _J6)), _axis(form, _J2))
    return SINGULAR if found == ABSENT and norm(bend) < 10 * form[MISFIT] + 1e-6 else found


@inlined
def _wind(packed: Array, near: Array, found: int, q: Array) -> int:
    """Put a branch inside the limits, in the winding nearest to `near`. It may turn out absent."""
    misfit = section(packed, CLOSED_FORM)[MISFIT]
    lower = section(packed, LOWER)
    upper = section(packed, UPPER)
    most = 0.0
    for joint in range(6):
        angle = q[joint] - TURN * np.rint((q[joint] - near[joint]) / TURN)
        excess = max(lower[joint] - angle, angle - upper[joint])
        if excess > 1e-9:
            other = angle + (TURN if angle < lower[joint] else -TURN)
            if max(lower[joint] - other, other - upper[joint]) < excess:
                angle = other
                excess = max(lower[joint] - other, other - upper[joint])
        q[joint] = min(max(angle, lower[joint]), upper[joint])
        most = max(most, excess)
    margin = 25 * misfit + 1e-6
    if found == MARGINAL:  # Where two roots meet, an angle errs by the root of the misfit.
        margin += 4 * math.sqrt(misfit)
    return ABSENT if found > SINGULAR and most > margin else found


@compiled
def fill_branches(
    packed: Array, target: Transform, near: Array, guesses: Array, certainties: Array
) -> None:
    """Six joints and a certainty for each branch. A joint that is left open is as in `near`."""
    form = section(packed, CLOSED_FORM)
    usual = stack(12)
    angles = stack(12)
    sines = stack(GUESSES)
    cosines = stack(GUESSES)
    # What takes the end from its pose at zero to the target.
    motion = compose(target, relative(read_transform(form, HOME), IDENTITY))
    motion = motion[0], motion[1], motion[2], scale(motion[3], 1 / form[SCALE])
    if form[BACKWARD]:
        motion = relative(motion, IDENTITY)
    for joint in range(6):
        _put(usual, joint, sincos(near[5 - joint if form[BACKWARD] else joint]))
    for pair in range(BRANCHES // 2):
        copy(usual, angles, 12)
        first_side = -1.0 if pair & 1 else 1.0
        second_side = -1.0 if pair & 2 else 1.0
        shared = _set_shared(form, angles, motion, first_side, second_side)
        for half in range(2):
            branch = 2 * pair + half
            side = 1.0 - 2 * half
            own = ABSENT
            if shared != ABSENT and form[FAMILY] == structure.THREE_PARALLEL:
                own = _set_parallel_joints(form, angles, motion, side)
            elif shared != ABSENT:
                own = _set_spherical_wrist(form, angles, motion, side)
            certainties[branch] = min(shared, own)
            for joint in range(6):
                at = 6 * branch + (5 - joint if form[BACKWARD] else joint)
                sines[at], cosines[at] = _get(angles, joint)
    for at in range(GUESSES):
        guesses[at] = arctan2(sines[at], cosines[at])
    for branch in range(BRANCHES):
        certainties[branch] = _wind(
            packed, near, int(certainties[branch]), address(guesses, 6 * branch)
        )
