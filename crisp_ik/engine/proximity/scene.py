"""Bodies on a tree of moving frames, and the pairs of them that might touch."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.checks import shaped
from crisp_ik.engine.elementary import sincos
from crisp_ik.engine.jit import (
    FLOAT,
    IN_1D,
    INT,
    OUT_1D,
    OUT_2D,
    address,
    compiled,
    copy,
    entry_point,
    inlined,
    stack,
)
from crisp_ik.engine.proximity.hulls import hull_gap
from crisp_ik.engine.rigid import (
    IDENTITY,
    Transform,
    add,
    add_scaled,
    compose,
    norm,
    read_transform,
    read_vector,
    rotate,
    scale,
    subtract,
    write_transform,
)
from crisp_ik.errors import InputError
from crisp_ik.limits import MAX_JOINTS, MAX_TREE_JOINTS, require_at_most
from crisp_ik.poses import LARGEST_VALUE, to_columns

# The header of the flat array: four counts, then where the bodies and the pairs start.
_DOF, _OTHERS, _FRAMES, _PAIRS, _BODIES_AT, _PAIRS_AT, _HEADER = range(7)
# A frame: its parent, whether it slides, its joint, a multiplier, an offset, then its origin.
_FRAME_SIZE = 5 + 12
# A body: its frame, where its corners start, how many, its padding, a bounding sphere's radius and
# that sphere's centre.
_BODY_SIZE = 8
_PAIR_SIZE = 3  # two bodies and their margin
_PLACED_TREE = 12 * (MAX_TREE_JOINTS + 1)
NONE = -1  # no pair is in doubt
BAD_JOINTS = -2
# A sweep hands a pair over for exact tests once its hulls are this near (m), beyond the margin.
_NEAR = 1e-3
_WALL_RANGE = 0.1  # m; a pair that is further apart is no wall
_SMALL_MOVE = 0.02  # rad or m
_NUDGE = 1e-3  # rad or m, by which a joint is moved to see how a gap changes


class Scene:
    """Frame 0 stands still. Each other frame turns about, or slides along, its z axis.

    Args:
        drives: For frames 1 and up, rows of: the parent frame, 1 if it slides, the number of its
            joint, a multiplier and an offset. Joints from `dof` up are the `others` of a query.
        origins: Their 4x4 poses in their parents, before they move.
        bodies: Each body's frame, the corners of its hull in that frame, and a radius to add.
        pairs: Rows of two bodies' numbers, and the margin to keep between them.
    """

    def __init__(
        self,
        dof: int,
        others: int,
        drives: Array,
        origins: Array,
        bodies: Sequence[tuple[int, Array, float]],
        pairs: Array,
    ) -> None:
        drives = shaped(drives, (None, 5), "drives")
        pairs = shaped(pairs, (None, 3), "pairs")
        origins = to_columns(shaped(origins, (len(drives), 4, 4), "origins"))
        require_at_most(len(drives), MAX_TREE_JOINTS, "moving joints in the URDF")
        require_at_most(dof, MAX_JOINTS, "moving joints in the chain")
        corners = [shaped(hull, (max(len(hull), 1), 3), "a hull") for _, hull, _ in bodies]
        bodies_at = _HEADER + _FRAME_SIZE * len(drives)
        pairs_at = bodies_at + _BODY_SIZE * len(bodies)
        starts = pairs_at + pairs.size + np.cumsum([0, *(hull.size for hull in corners)])
        table = np.zeros((len(bodies), _BODY_SIZE))
        for row, (frame, _, padding), hull, start in zip(
            table, bodies, corners, starts, strict=False
        ):
            centre = (hull.min(axis=0) + hull.max(axis=0)) / 2
            radius = np.linalg.norm(hull - centre, axis=1).max() + padding
            row[:] = frame, start, len(hull), padding, radius, *centre
        for numbers, count in (
            (drives[:, 0], np.arange(len(drives)) + 1),
            (drives[:, 2], dof + others),
            (table[:, 0], len(drives) + 1),
            (pairs[:, :2], len(bodies)),
        ):
            if not ((numbers >= 0) & (numbers < count)).all():
                raise InputError("a collision scene names a frame, joint or body that it lacks")
        header = dof, others, len(drives), len(pairs), bodies_at, pairs_at
        parts: tuple[Array, ...] = (
            np.array(header),
            np.hstack([drives, origins]),
            table,
            pairs,
            *corners,
        )
        self._array = np.concatenate([np.ravel(part) for part in parts])
        self._array.flags.writeable = False
        self._counts = dof, others, len(drives) + 1, len(pairs)
        # (joints, others, first): the first pair from `first` on whose hulls are not proved apart;
        # or NONE; or BAD_JOINTS, or a TypeError, for arrays that are not what it takes.
        self.first_doubt: Callable[..., int] = partial(_first_doubt, self._array)

    def frames(self, joints: Array, others: Array) -> Array:
        """The twelve numbers of each frame's pose: its axes, then its origin."""
        placed = np.empty(12 * self._counts[2])
        _place_frames(self._array, *self._checked(joints, others), placed)
        return placed.reshape(-1, 12)

    def sweep(self, start: Array, end: Array, others: Array, speeds: Array, reached: Array) -> int:
        """Prove pairs apart along a straight move, and return the first that is in doubt, or NONE.

        `speeds` bounds how far each pair's bodies move against each other over the whole move.
        `reached` is the share of the move that is proved for each pair, and is updated.
        """
        end = self._checked(end, others)[0]
        (start, others) = self._checked(start, others)
        speeds, shares = (shaped(a, self._counts[3:], "pairs").copy() for a in (speeds, reached))
        pair = _sweep(self._array, start, end, others, speeds, shares)
        reached[:] = shares
        return pair

    def walls(self, joints: Array, others: Array, berth: float, walls: Array) -> int:
        """Fill rows for the pairs whose hulls are nearest, and return how many there are.

        A row is the gap beyond `berth`, and then how each joint widens it.
        """
        return _fill_walls(self._array, *self._checked(joints, others), berth, walls)

    def _checked(self, joints: Array, others: Array) -> tuple[Array, Array]:
        return shaped(joints, self._counts[:1], "joints"), shaped(
            others, self._counts[1:2], "others"
        )


@compiled
def _place(scene: Array, q: Array, others: Array, placed: Array) -> None:
    write_transform(placed, 0, IDENTITY)
    for index in range(int(scene[_FRAMES])):
        frame = address(scene, _HEADER + _FRAME_SIZE * index)
        joint = int(frame[2])
        dof = int(scene[_DOF])
        position = (q[joint] if joint < dof else others[joint - dof]) * frame[3] + frame[4]
        x, y, z, origin = compose(
            read_transform(placed, 12 * int(frame[0])), read_transform(frame, 5)
        )
        if frame[1]:
            origin = add_scaled(origin, z, position)
        else:
            sine, cosine = sincos(position)
            x, y = add_scaled(scale(x, cosine), y, sine), add_scaled(scale(y, cosine), x, -sine)
        write_transform(placed, 12 * index + 12, (x, y, z, origin))


@inlined
def _body(scene: Array, placed: Array, number: float) -> tuple[Array, Transform]:
    body = address(scene, int(scene[_BODIES_AT]) + _BODY_SIZE * int(number))
    return body, read_transform(placed, 12 * int(body[0]))


@inlined
def _gap(scene: Array, placed: Array, index: int, least: float, enough: float) -> float:
    """At most the distance between a pair's bodies, less their margin. See `hull_gap`.

    With a `least` of infinity, it is the hulls' exact gap up to `enough`.
    """
    pair = address(scene, int(scene[_PAIRS_AT]) + _PAIR_SIZE * index)
    a, a_pose = _body(scene, placed, pair[0])
    b, b_pose = _body(scene, placed, pair[1])
    apart = subtract(
        add(rotate(a_pose, read_vector(a, 5)), a_pose[3]),
        add(rotate(b_pose, read_vector(b, 5)), b_pose[3]),
    )
    by_spheres = norm(apart) - a[4] - b[4] - pair[2]
    padding = a[3] + b[3] + pair[2]
    if by_spheres > (enough if least == math.inf else min(enough, 0.1)):
        return by_spheres
    first, second = address(scene, int(a[1])), address(scene, int(b[1]))
    limits = least + padding, enough + padding
    return hull_gap(first, int(a[2]), a_pose, second, int(b[2]), b_pose, apart, *limits) - padding


@entry_point(IN_1D, IN_1D, IN_1D, INT)
def _first_doubt(array: Array, joints: Array, others: Array, first: int) -> int:
    scene = address(array, 0)
    placed = stack(_PLACED_TREE)
    if len(joints) != scene[_DOF] or len(others) != scene[_OTHERS]:
        return BAD_JOINTS
    for position in joints:
        if not abs(position) < LARGEST_VALUE:
            return BAD_JOINTS
    _place(scene, address(joints, 0), address(others, 0), placed)
    for pair in range(max(first, 0), int(scene[_PAIRS])):
        if not _gap(scene, placed, pair, 0.0, 0.0) > 0.0:
            return pair
    return NONE


@entry_point(IN_1D, IN_1D, IN_1D, OUT_1D)
def _place_frames(array: Array, joints: Array, others: Array, placed: Array) -> None:
    _place(address(array, 0), address(joints, 0), address(others, 0), address(placed, 0))


@entry_point(IN_1D, IN_1D, IN_1D, IN_1D, IN_1D, OUT_1D)
def _sweep(
    array: Array, start: Array, end: Array, others: Array, speeds: Array, reached: Array
) -> int:
    scene = address(array, 0)
    placed = stack(_PLACED_TREE)
    q = stack(MAX_JOINTS)
    placed_at = math.nan
    for pair in range(len(reached)):
        while reached[pair] <= 1.0:
            if reached[pair] != placed_at:
                placed_at = reached[pair]
                for joint in range(len(start)):
                    q[joint] = start[joint] + placed_at * (end[joint] - start[joint])
                _place(scene, q, address(others, 0), placed)
            left = speeds[pair] * (1.0 - reached[pair])
            gap = _gap(scene, placed, pair, _NEAR, left)
            if gap > left:
                reached[pair] = math.inf
            elif gap > _NEAR and speeds[pair] < LARGEST_VALUE:
                reached[pair] += gap / speeds[pair]
            else:
                return pair
    return NONE


@entry_point(IN_1D, IN_1D, IN_1D, FLOAT, OUT_2D)
def _fill_walls(array: Array, joints: Array, others: Array, berth: float, walls: Array) -> int:
    scene = address(array, 0)
    placed = stack(_PLACED_TREE)
    q = stack(MAX_JOINTS)
    pairs = stack(MAX_JOINTS)
    most = min(len(walls), MAX_JOINTS)
    if walls.shape[1] <= len(joints) or most == 0:
        return 0
    copy(address(joints, 0), q, len(joints))
    _place(scene, q, address(others, 0), placed)
    count = 0
    for pair in range(int(scene[_PAIRS])):
        gap = _gap(scene, placed, pair, math.inf, _WALL_RANGE)
        if not 0.0 < gap < _WALL_RANGE:  # Hulls that overlap show no way apart.
            continue
        row = count
        if count == most:
            row = 0
            for other in range(count):
                row = other if walls[other, 0] > walls[row, 0] else row
            if walls[row, 0] <= gap:
                continue
        count = max(count, row + 1)
        pairs[row] = pair
        walls[row, 0] = gap
    for joint in range(len(joints) if count else 0):
        q[joint] += _NUDGE
        _place(scene, q, address(others, 0), placed)
        q[joint] = joints[joint]
        for row in range(count):
            gap = _gap(scene, placed, int(pairs[row]), math.inf, 2 * _WALL_RANGE)
            walls[row, 1 + joint] = (gap - walls[row, 0]) / _NUDGE
    for row in range(count):
        steepest = 0.0
        for joint in range(len(joints)):
            steepest = max(steepest, abs(walls[row, 1 + joint]))
        # Some links are always near, and no small move changes that.
        walls[row, 0] -= min(berth, walls[row, 0] + _SMALL_MOVE * steepest)
    return count
