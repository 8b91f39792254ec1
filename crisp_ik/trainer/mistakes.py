"""The usual mistakes in a table of measurements. Each is tried, and one that fits is named."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.hybrid.naming import Survey
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.registration import median_miss, register
from crisp_ik.poses import to_matrices

_FEWEST_ROWS, _MOST_ROWS = 12, 300
# No mistake is looked for where the URDF misses by under this share of the arm's length.
_USUAL_MISS = 0.002
# A mistake is named if mending it leaves under this share of the miss.
_CONVINCING = 0.3
# And under this share of the arm's length. On a URDF that is plainly wrong, many changes help.
_MENDED = 0.01
_LEAST_OFFSET = 0.6  # rad; a smaller one is simply learned
_SUSPECT_SCALE, _WRONG_SCALE = 0.006, 0.015
# With less travel than this share of its length, an arm only pivots about a point.
_LEAST_TRAVEL = 0.02
_EXACT = 2e-5  # m
OVERRIDE = "If the table is right as it is, use --trust-data"


class _Fit(NamedTuple):
    miss: float  # the median, in metres
    scale: float  # of the measurements against the URDF
    mirrored: bool
    # Few rows are missed by more. Where joints move one at a time, a mistake shows only in this.
    high_miss: float


def _fit(robot: Robot, joints: Array, measured: Array, oriented: bool, free: bool = False) -> _Fit:
    """The instrument and the marker, in closed form. With `free`, any scale and handedness too.

    A measured point, turned and shifted, is the tip plus the marker's offset: a linear equation.
    """
    ends, weights = robot.chain.forward(joints), np.ones(len(joints))
    points = measured[:, :3, 3] - np.median(measured[:, :3, 3], axis=0)
    local = np.dstack([np.broadcast_to(np.eye(3), (len(ends), 3, 3)), -ends[:, :3, :3]])
    design = np.dstack([np.kron(np.eye(3)[None], points[:, None]), local])

    def solved(columns: Array, wanted: Array) -> Array:
        stacked = (columns * weights[:, None, None]).reshape(-1, columns.shape[2])
        normal = stacked.T @ stacked + 1e-9 * np.eye(columns.shape[2])
        return np.linalg.solve(normal, stacked.T @ (wanted * weights[:, None]).ravel())

    for _ in range(4):
        linear = solved(design, ends[:, :3, 3])
        marker = ends[:, :3, 3] + ends[:, :3, :3] @ linear[12:]
        left, spread, right = np.linalg.svd(
            (weights[:, None] ** 2 * (marker - linear[9:12])).T @ points
        )
        mirrored = bool(np.linalg.det(left @ right) < 0)
        turn = left @ np.diag([1, 1, -1 if mirrored and not free else 1]) @ right
        factor = spread.sum() / (np.sum((weights[:, None] * points) ** 2) + 1e-300) if free else 1.0
        wanted = ends[:, :3, 3] - factor * points @ turn.T
        misses = np.linalg.norm(local @ solved(local, wanted) - wanted, axis=1)
        weights = 1 / np.hypot(1, misses / (2 * np.median(misses) + 1e-12))
    if oriented and not (free and mirrored):
        turns = ends[:, :3, :3].transpose(0, 2, 1) @ turn @ measured[:, :3, :3]
        angles = np.linalg.norm(turns - np.median(turns, axis=0), axis=(1, 2)) / np.sqrt(2)
        misses = np.hypot(misses, 0.1 * robot.chain.length * angles)
    return _Fit(
        float(np.median(misses)), 1 / max(factor, 1e-9), mirrored, float(np.quantile(misses, 0.92))
    )


def _can_fit(robot: Robot, joints: Array) -> bool:
    """Not with few rows, nor if the tool only pivots about one point.

    A camera does that when it circles a board. The point then solves `_fit`'s equation, whatever
    was measured.
    """
    ends = robot.chain.forward(joints)
    design = np.dstack([np.broadcast_to(np.eye(3), (len(ends), 3, 3)), ends[:, :3, :3]]).reshape(
        -1, 6
    )
    tips = ends[:, :3, 3].ravel()
    travel = 3**0.5 * rms(tips - design @ np.linalg.lstsq(design, tips, rcond=None)[0])
    return len(joints) >= _FEWEST_ROWS and travel > _LEAST_TRAVEL * robot.chain.length


def _mendings(robot: Robot, joints: Array) -> Iterator[tuple[str, str, str, Array]]:
    """The joint, the mistake in words, the --columns that mends it, and the mended joints."""
    names = robot.joint_names

    def mended(**columns: Array) -> Array:
        return np.column_stack([columns.get(name, joints[:, j]) for j, name in enumerate(names)])

    own = dict(zip(names, joints.T, strict=True))
    for name in names:
        yield name, f"{name} seems to be reversed", f"{name}=-{name}", mended(**{name: -own[name]})
    for a, b in combinations(names, 2):
        yield (
            a,
            f"{a} and {b} seem to be swapped",
            f"{a}={b},{b}={a}",
            mended(**{a: own[b], b: own[a]}),
        )
    for index, name in enumerate(names[1:], 1):
        for sign, word, before in (
            ("+", "less", names[index - 1]),
            ("-", "plus", names[index - 1]),
        ):
            changed = mended(**{name: own[name] + float(f"{sign}1") * own[before]})
            yield (
                name,
                f"{name} seems to be coupled: logged {word} {before}",
                f"{name}={name}{sign}{before}",
                changed,
            )


def _offsets(
    robot: Robot, joints: Array, measured: Array, oriented: bool
) -> Iterator[tuple[str, str, str, Array]]:
    """The first joint's offset is a turn of the instrument, and the last one's of the marker."""
    for joint in np.flatnonzero(~robot.prismatic[1:-1]) + 1:
        name = robot.joint_names[joint]
        unit = np.eye(robot.dof)[joint]
        best = 0.0
        for step, count in ((np.pi / 6, 6), (np.pi / 36, 3), (np.pi / 180, 2)):
            trials = best + step * np.arange(-count, count + 1)
            best = trials[
                np.argmin([_fit(robot, joints + t * unit, measured, oriented).miss for t in trials])
            ]
        if abs(best) > _LEAST_OFFSET:
            words = f"{name} seems to be offset by {-np.degrees(best):.0f} degrees"
            yield name, words, f"{name}={name}{np.degrees(best):+.0f}deg", joints + best * unit


def _mends_the_fit(robot: Robot, data: Points, mended_joints: Array) -> bool:
    """Whether a full fit of the geometry agrees. `_fit` can err where the tool hardly turns."""

    def high_miss(joints: Array) -> float:
        rows = replace(data, joints=joints, frame=None, marker=None)
        try:
            fit = Survey(robot, [rows]).fit
        except InputError:
            return np.inf
        distances, angles = rows.errors(fit.estimate.poses(0, rows), np.empty(0))
        misses = np.hypot(distances, 0.1 * robot.chain.length * np.nan_to_num(angles))
        return float(np.quantile(misses, 0.92))

    return high_miss(mended_joints) < 0.5 * high_miss(data.joints)


def require_no_mistake(robot: Robot, data: Points, any_scale: bool = False) -> list[str]:
    """Refuse rows that one of the usual mistakes explains. Returns notes on lesser doubts."""
    rows = some_rows(len(data), _MOST_ROWS)
    joints = data.joints[rows]
    measured = to_matrices(data.poses[rows])
    if len(np.unique(data.configurations)) < _FEWEST_ROWS or not _can_fit(robot, joints):
        return []
    plain, free = (_fit(robot, joints, measured, data.oriented, free) for free in (False, True))
    if plain.high_miss < _USUAL_MISS * robot.chain.length:
        return []
    found = f"the URDF misses these rows by {1e3 * plain.miss:.3g} mm"
    trials = [*_mendings(robot, joints), *_offsets(robot, joints, measured, data.oriented)]
    fits = [_fit(robot, changed, measured, data.oriented) for *_, changed in trials]
    mended = _MENDED * robot.chain.length
    for size in ("miss", "high_miss"):
        misses = [getattr(fit, size) for fit in fits]
        before, least = getattr(plain, size), min(misses)
        joint, words, option, changed = trials[int(np.argmin(misses))]
        is_convincing = least < min(_CONVINCING * before, 1.2 * getattr(free, size), mended)
        if is_convincing and _mends_the_fit(robot, data.take(rows), changed):
            raise DataError(
                f"{words}: the URDF misses these rows by {1e3 * before:.3g} mm, and by "
                f"{1e3 * least:.3g} mm once that is mended. Mend it with --columns {option}. "
                f"{OVERRIDE}",
                joint=joint,
            )
    if plain.miss < _USUAL_MISS * robot.chain.length:
        return []
    if free.mirrored and free.miss < min(_CONVINCING * plain.miss, mended):
        raise DataError(
            f"the instrument's frame seems to be left-handed: {found}, and their mirror image by "
            f"{1e3 * free.miss:.3g} mm. Mend it with --columns y=-y. {OVERRIDE}"
        )
    excess = 0.0 if any_scale else free.scale - 1
    words = (
        f"the scale is suspect: the instrument reads {abs(excess):.1%} "
        f"{'long' if excess > 0 else 'short'} against the URDF"
    )
    if abs(excess) > _WRONG_SCALE and free.miss < min(0.4 * plain.miss, mended):
        raise DataError(
            f"{words}. Check --length-unit, or mend it with --scale {1 / free.scale:.4g}. "
            f"{OVERRIDE}"
        )
    return [words] if abs(excess) > _SUSPECT_SCALE and free.miss < 0.85 * plain.miss else []


def scale_against_urdf(robot: Robot, data: Points) -> float:
    """How many times the URDF's lengths the measured ones are. 1 if the rows do not tell."""
    rows = some_rows(len(data), _MOST_ROWS)
    plain, free = (
        _fit(robot, data.joints[rows], to_matrices(data.poses[rows]), False, free)
        for free in (False, True)
    )
    return (
        free.scale if _can_fit(robot, data.joints[rows]) and free.miss < 0.5 * plain.miss else 1.0
    )


def urdf_miss(robot: Robot, data: Points) -> float:
    """The median, in metres, with the instrument, the marker and the scale as they fit best."""
    rows = some_rows(len(data), _MOST_ROWS)
    joints, poses = data.joints[rows], data.poses[rows]
    if _can_fit(robot, joints):
        return min(
            _fit(robot, joints, to_matrices(poses), data.oriented, free).miss
            for free in (False, True)
        )
    base_in_frame, marker_in_tip = register(robot.chain, joints, poses)
    distance, angle = median_miss(
        base_in_frame @ robot.chain.forward(joints) @ marker_in_tip, poses
    )
    return float(np.hypot(distance, 0.1 * robot.chain.length * angle))


def is_the_urdf_itself(robot: Robot, data: Points) -> bool:
    """Whether the rows are the URDF's kinematics to rounding, as a controller's own pose is."""
    rows = some_rows(len(data), _MOST_ROWS)
    measured = to_matrices(data.poses[rows])
    return (
        _can_fit(robot, data.joints[rows])
        and _fit(robot, data.joints[rows], measured, False).miss < _EXACT
    )
