"""The usual mistakes in a table of measurements. Each is tried, and one that fits is named."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, pairwise, permutations
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.hybrid.first_fit import FirstFit
from crisp_ik.learning.hybrid.naming import declared_setups
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.pose import Poses
from crisp_ik.measurements.registration import register, scale_of_poses, travel_beside_pivoting
from crisp_ik.poses import inverted, pose_errors, to_matrices, to_poses

_FEWEST_ROWS = 12
_MOST_ROWS = 300
# No mistake is looked for where the URDF misses by under this share of the arm's length.
_USUAL_MISS = 0.002
# A mistake is named if mending it leaves under this share of the miss.
_CONVINCING = 0.3
# And under this share of the arm's length. On a URDF that is plainly wrong, many changes help.
_MENDED = 0.01
_LEAST_OFFSET = 0.6  # rad; a smaller one is simply learned
_SUSPECT_SCALE = 0.006  # a share of the arm's size
_WRONG_SCALE = 0.015
# A few poses show only a scale that is off by this share, and by this many of its deviations.
_PLAIN_SCALE = 0.15
_PLAIN_DEVIATIONS = 8.0
# With less travel than this share of its length, an arm only pivots about a point.
_LEAST_TRAVEL = 0.02
_EXACT = 2e-5  # m
_HIGH = 0.92  # the quantile of `high_miss`: under one joint's share of the rows, over the outliers'
# An offset is sought round the whole turn, then ever nearer: the step, and how many to each side.
_OFFSET_GRIDS = ((np.pi / 6, 6), (np.pi / 36, 3), (np.pi / 180, 2))
_TIE = 1.5  # Mendings that leave under this many times the least miss explain the rows as well.
_ROWS_TO_SCREEN = 40
_HARMFUL = 1.5  # times the miss
# Where the tool hardly turns, a wrist camera's rows are a fixed one's mirror image. So a mirror
# image must fit this many times better to count as well.
_MIRROR_COST = 3.0
_MOST_LAG = 5  # rows
_LEAST_MOTION = 0.005  # m
_PLACES_TO_REORDER = range(3, 8)
OVERRIDE = "If the table is right as it is, use --trust-data"


class _Fit(NamedTuple):
    misses: Array  # of each row, in metres
    scale: float  # of the measurements against the URDF
    mirrored: bool

    @property
    def miss(self) -> float:
        return float(np.median(self.misses))

    @property
    def high_miss(self) -> float:
        """Where joints move one at a time, a mistake shows only in this."""
        return float(np.quantile(self.misses, _HIGH))


class _Mending(NamedTuple):
    joint: str
    words: str  # on the mistake
    advice: str
    joints: Array  # as mended


def _fit(
    robot: Robot,
    joints: Array,
    measured: Array,
    oriented: bool,
    free: bool = False,
    rounds: int = 4,
) -> _Fit:
    """The instrument and the marker, in closed form. With `free`, any scale and handedness too.

    A measured point, turned and shifted, is the tip plus the marker's offset: a linear equation.
    Its best matrix is then made a rotation, by Umeyama's method, and far rows are weighed down.
    """
    ends = robot.chain.forward(joints)
    weights = np.ones(len(joints))
    points = measured[:, :3, 3] - np.median(measured[:, :3, 3], axis=0)
    local = np.dstack([np.broadcast_to(np.eye(3), (len(ends), 3, 3)), -ends[:, :3, :3]])
    design = np.dstack([np.kron(np.eye(3)[None], points[:, None]), local])

    def solved(columns: Array, wanted: Array) -> Array:
        stacked = (columns * weights[:, None, None]).reshape(-1, columns.shape[2])
        normal = stacked.T @ stacked + 1e-9 * np.eye(columns.shape[2])
        return np.linalg.solve(normal, stacked.T @ (wanted * weights[:, None]).ravel())

    for _ in range(rounds):
        linear = solved(design, ends[:, :3, 3])
        marker = ends[:, :3, 3] + ends[:, :3, :3] @ linear[12:]
        covariance = (weights[:, None] ** 2 * (marker - linear[9:12])).T @ points
        left, singular_values, right = np.linalg.svd(covariance)
        mirrored = bool(np.linalg.det(left @ right) < 0)
        turn = left @ np.diag([1, 1, -1 if mirrored and not free else 1]) @ right
        factor = 1.0
        if free:
            factor = singular_values.sum() / (np.sum((weights[:, None] * points) ** 2) + 1e-300)
        wanted = ends[:, :3, 3] - factor * points @ turn.T
        misses = np.linalg.norm(local @ solved(local, wanted) - wanted, axis=1)
        weights = 1 / np.hypot(1, misses / (2 * np.median(misses) + 1e-12))
    if oriented and not (free and mirrored):
        turns = ends[:, :3, :3].transpose(0, 2, 1) @ turn @ measured[:, :3, :3]
        angles = np.linalg.norm(turns - np.median(turns, axis=0), axis=(1, 2)) / np.sqrt(2)
        misses = as_one_miss(robot, misses, angles)
    scale = 1 / max(factor, 1e-9)
    return _Fit(misses, scale, mirrored)


def as_one_miss(robot: Robot, distances: Array, angles: Array) -> Array:
    """In metres. An angle counts over a tenth of the arm's length, and not at all if it is NaN."""
    return np.hypot(distances, 0.1 * robot.chain.length * np.nan_to_num(angles))


def _can_fit(robot: Robot, joints: Array) -> bool:
    """Not with few rows, nor if the tool only pivots about one point.

    A camera does that when it circles a board. The point then solves `_fit`'s equation, whatever
    was measured.
    """
    ends = robot.chain.forward(joints)
    travel = 3**0.5 * rms(travel_beside_pivoting(ends, ends[:, :3, 3]))
    return len(joints) >= _FEWEST_ROWS and travel > _LEAST_TRAVEL * robot.chain.length


def _with(columns: str) -> str:
    return f"Mend it with --columns {columns}"


def _lags(joints: Array, rows: Array) -> Iterator[_Mending]:
    """Of joints that stand some rows before or after their measurement. `rows` are those tried."""
    for lag in (sign * size for size in range(1, _MOST_LAG + 1) for sign in (1, -1)):
        side = "later" if lag > 0 else "earlier"
        words = f"the rows seem to be out of step, with each one's joints {abs(lag)} row(s) {side}"
        advice = "Shift the joints' columns, or give both a column of times and use --join time"
        yield _Mending("", words, advice, joints[np.clip(rows + lag, 0, len(joints) - 1)])


def _mendings(robot: Robot, joints: Array) -> Iterator[_Mending]:
    """Of a joint that is reversed, swapped with another, or coupled to the one before."""
    names = robot.joint_names
    logged = dict(zip(names, joints.T, strict=True))

    def mended(columns: dict[str, Array]) -> Array:
        return np.column_stack(list((logged | columns).values()))

    for name in names:
        words = f"{name} seems to be reversed"
        yield _Mending(name, words, _with(f"{name}=-{name}"), mended({name: -logged[name]}))
    for a, b in combinations(names, 2):
        words = f"{a} and {b} seem to be swapped"
        yield _Mending(a, words, _with(f"{a}={b},{b}={a}"), mended({a: logged[b], b: logged[a]}))
    for before, name in pairwise(names):
        for operator, sign, word in (("+", 1, "less"), ("-", -1, "plus")):
            words = f"{name} seems to be coupled: logged {word} {before}"
            changed = mended({name: logged[name] + sign * logged[before]})
            yield _Mending(name, words, _with(f"{name}={name}{operator}{before}"), changed)


def _offsets(robot: Robot, joints: Array, measured: Array, oriented: bool) -> Iterator[_Mending]:
    """The first joint's offset is a turn of the instrument, and the last one's of the marker."""
    for joint in np.flatnonzero(~robot.prismatic[1:-1]) + 1:
        name = robot.joint_names[joint]
        unit = np.eye(robot.dof)[joint]
        best = 0.0
        for step, count in _OFFSET_GRIDS:
            trials = best + step * np.arange(-count, count + 1)
            misses = [_fit(robot, joints + each * unit, measured, oriented).miss for each in trials]
            best = trials[np.argmin(misses)]
            if abs(best) + step < _LEAST_OFFSET:
                break
        if abs(best) > _LEAST_OFFSET:
            words = f"{name} seems to be offset by {-np.degrees(best):.0f} degrees"
            option = f"{name}={name}{np.degrees(best):+.0f}deg"
            yield _Mending(name, words, _with(option), joints + best * unit)


def _mends_the_fit(robot: Robot, data: Points, mended_joints: Array) -> bool:
    """Whether a full fit of the geometry agrees. `_fit` can err where the tool hardly turns."""

    def high_miss(joints: Array) -> float:
        kind = Poses if data.oriented else Points
        rows = kind(joints, data.approach, data.poses).for_robot(robot)
        try:
            fit = FirstFit(robot, [rows], declared_setups(robot, [rows])).fit
        except InputError:
            return np.inf
        distances, angles = rows.errors(fit.estimate.poses(0, rows), np.empty(0))
        misses = as_one_miss(robot, distances, angles)
        return float(np.quantile(misses, _HIGH))

    return high_miss(mended_joints) < 0.5 * high_miss(data.joints)


def require_moving_joints(rows: Measurements) -> None:
    """A driver that has stopped publishing leaves the same joints beside every measurement."""
    points = rows.as_points()
    if points is None or len(points) < 3 or np.ptp(rows.joints, axis=0).max() > _EXACT:
        return
    if np.ptp(points.poses[:, :3], axis=0).max() > _LEAST_MOTION:
        raise DataError(
            "the joints never change, though the measurements do. Were the joint states frozen "
            "while this was recorded, or are these the wrong columns?"
        )


def require_right_order(robot: Robot, touches: Points) -> None:
    """Touches of a few listed places must be as far from each other as those places are."""
    places, numbers = np.unique(touches.poses[:, :3], axis=0, return_inverse=True)
    if len(places) not in _PLACES_TO_REORDER:
        return
    tips = robot.chain.forward(touches.joints)[:, :3, 3]
    touched = np.array([tips[numbers.ravel() == n].mean(axis=0) for n in range(len(places))])

    def misfit(order: Sequence[int]) -> float:
        return rms(pdist(places[list(order)]) - pdist(touched))

    as_listed = misfit(range(len(places)))
    at_best = min(map(misfit, permutations(range(len(places)))))
    if as_listed > _MENDED * robot.chain.length and at_best < _CONVINCING * as_listed:
        raise DataError(
            "the points seem to have been touched in another order than they are listed: their "
            f"distances are off by {1e3 * as_listed:.0f} mm, and by {1e3 * at_best:.1f} mm in "
            f"another order. Touch them again. {OVERRIDE}"
        )


def _require_right_joints(robot: Robot, data: Points, rows: Array, plain: _Fit, free: _Fit) -> None:
    """`plain` and `free` are the fits of the `rows` as they are."""
    joints = data.joints[rows]
    measured = to_matrices(data.poses[rows])
    trials = [*_mendings(robot, joints), *_lags(data.joints, rows)]
    # Most trials plainly do harm, which a quick look at a few rows shows.
    few = some_rows(len(joints), _ROWS_TO_SCREEN)

    def rough_miss(tried: Array) -> float:
        return _fit(robot, tried[few], measured[few], data.oriented, rounds=1).high_miss

    harmful = _HARMFUL * max(rough_miss(joints), plain.high_miss)
    trials = [trial for trial in trials if rough_miss(trial.joints) < harmful]
    if plain.high_miss > _MENDED * robot.chain.length:
        trials += _offsets(robot, joints, measured, data.oriented)
    fits = [_fit(robot, trial.joints, measured, data.oriented) for trial in trials]
    for size in ("miss", "high_miss"):
        misses = np.array([getattr(fit, size) for fit in fits])
        before = getattr(plain, size)
        least = misses.min(initial=np.inf)
        bound = min(_CONVINCING * before, 1.2 * getattr(free, size), _MENDED * robot.chain.length)
        if least >= bound:
            continue
        tied = [trials[number] for number in np.flatnonzero(misses < min(_TIE * least, bound))]
        confirmed = [each for each in tied if _mends_the_fit(robot, data.take(rows), each.joints)]
        if confirmed:
            first, *others = confirmed
            ties = "".join(
                f" The rows fit as well if {each.words}; only the arm itself shows which is true. "
                f"{each.advice} in that case."
                for each in others
            )
            raise DataError(
                f"{first.words}: the URDF misses these rows by {1e3 * before:.3g} mm, and by "
                f"{1e3 * least:.3g} mm once that is mended. {first.advice}.{ties} {OVERRIDE}",
                joint=first.joint or None,
            )


def require_no_mistake(robot: Robot, data: Points, scale_tolerance: float = 0.0) -> list[str]:
    """Refuse rows that one of the usual mistakes explains. Returns notes on lesser suspicions.

    Lengths may be off by the share `scale_tolerance`.
    """
    rows = some_rows(len(data), _MOST_ROWS)
    joints = data.joints[rows]
    measured = to_matrices(data.poses[rows])
    if len(np.unique(data.configurations)) < _FEWEST_ROWS or not _can_fit(robot, joints):
        return []
    plain = _fit(robot, joints, measured, data.oriented)
    if plain.high_miss < _USUAL_MISS * robot.chain.length:
        return []
    free = _fit(robot, joints, measured, data.oriented, free=True)
    found = f"the URDF misses these rows by {1e3 * plain.miss:.3g} mm"
    mended = _MENDED * robot.chain.length
    _require_right_joints(robot, data, rows, plain, free)
    if data.oriented and free.miss > mended:
        # With a mistake in them, a wrist camera's rows could not be told from a fixed one's.
        of_the_wrist = replace(data, poses=to_poses(inverted(to_matrices(data.poses))))
        fits = (_fit(robot, joints, inverted(measured), True, free) for free in (False, True))
        _require_right_joints(robot, of_the_wrist, rows, *fits)
    if plain.miss < _USUAL_MISS * robot.chain.length:
        return []
    if free.mirrored and free.miss < min(_CONVINCING * plain.miss, mended):
        raise DataError(
            f"the instrument's frame seems to be left-handed: {found}, and their mirror image by "
            f"{1e3 * free.miss:.3g} mm. Mend it with --columns y=-y. {OVERRIDE}"
        )
    excess = free.scale - 1 if abs(free.scale - 1) > scale_tolerance else 0.0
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
    joints = data.joints[rows]
    measured = to_matrices(data.poses[rows])
    if _can_fit(robot, joints):
        plain = _fit(robot, joints, measured, oriented=False)
        free = _fit(robot, joints, measured, oriented=False, free=True)
        return free.scale if free.miss < 0.5 * plain.miss else 1.0
    if not data.oriented:
        return 1.0
    scale, deviation = scale_of_poses(robot.chain.forward(joints), measured)
    least_excess = max(_PLAIN_SCALE, _PLAIN_DEVIATIONS * deviation)
    is_plain = scale > _PLAIN_DEVIATIONS * deviation and abs(scale - 1) > least_excess
    return scale if is_plain else 1.0


def urdf_misses(robot: Robot, data: Points, any_scale: bool = True) -> Array:
    """Of some rows, in metres, with the instrument, the marker and any scale as they fit best."""
    rows = some_rows(len(data), _MOST_ROWS)
    joints = data.joints[rows]
    poses = data.poses[rows]
    if _can_fit(robot, joints):
        measured = to_matrices(poses)
        fits = [_fit(robot, joints, measured, data.oriented, free) for free in {False, any_scale}]
        weighed = [fit.misses * (_MIRROR_COST if fit.mirrored else 1.0) for fit in fits]
        return min(weighed, key=np.median)
    base_in_frame, marker_in_tip = register(robot.chain, joints, poses)
    predicted = base_in_frame @ robot.chain.forward(joints) @ marker_in_tip
    distances, angles = pose_errors(to_poses(predicted), poses)
    return as_one_miss(robot, distances, angles)


def is_the_urdf_itself(robot: Robot, data: Points) -> bool:
    """Whether the rows are the URDF's kinematics to rounding, as a controller's own pose is."""
    rows = some_rows(len(data), _MOST_ROWS)
    measured = to_matrices(data.poses[rows])
    joints = data.joints[rows]
    return _can_fit(robot, joints) and _fit(robot, joints, measured, oriented=False).miss < _EXACT
