"""Choosing the configurations that are most worth measuring next."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, blocks, require_positive, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.engine.checks import shaped
from crisp_ik.engine.forward.approach import unknown_approach
from crisp_ik.errors import InputError
from crisp_ik.learning.hybrid import priors
from crisp_ik.learning.hybrid.limb import Limb
from crisp_ik.learning.hybrid.noise import assumed_levels, group_of_residuals
from crisp_ik.learning.hybrid.priors import Group
from crisp_ik.learning.hybrid.terms import TERMS, Situation
from crisp_ik.limits import MAX_SUGGESTIONS, require_at_most
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.kinds import BY_NAME
from crisp_ik.model import Model

_LIMIT_MARGIN = 0.03  # of each joint's range
_NEAR_THE_WORK = 0.02  # likewise
_HARMONICS = 32
_USUAL_ERROR = 3e-4  # rad: what the geometry leaves of a maker's arm
# A candidate that was out of reach this often is probably walled off, and is tried last.
_MOST_REFUSALS = 2


def suggest(
    robot: Robot,
    count: int,
    measured: ArrayLike | None = None,
    *,
    position_only: bool = False,
    can_move: Callable[[Array | None, Array], bool] | None = None,
    seed: int = 0,
    kind: str | None = None,
    at: ArrayLike | None = None,
    start: ArrayLike | None = None,
    work: ArrayLike | None = None,
) -> Array:
    """Choose the configurations that are most worth measuring.

    Each is the one that most lowers the expected position error over the workspace, given the ones
    before it. That spreads each joint's angles too, since its error is rough over its angle, and
    goes first to the angles that `measured` lacks.

    Args:
        robot: The arm. Its tip stands in for the marker.
        count: How many to choose.
        measured: Joint positions that have been measured already, (n, dof).
        position_only: The instrument measures no orientation. The same as `kind="point"`.
        can_move: Given the last choice, or None, and a candidate: whether the arm can go there.
        seed: Of the random candidates.
        kind: What is measured: "pose" (default), "point", "markers", "distance" or "plane".
        at: In the base frame: a distance's anchor, or the middle of a level plane.
        start: Where the arm will stand, (dof,); by default, the robot's home. A joint that can
            turn more than once stays within half a turn of it, which spares the cables.
        work: Postures in which the arm will work, (n, dof). The error is then lowered there.

    Returns:
        Joint positions in the order to visit them, (count, dof).

    Raises:
        InputError: If an argument is malformed, or no further configuration can be reached.
    """
    require_positive(count, "count")
    require_at_most(count, MAX_SUGGESTIONS, "configurations to suggest")
    kind = kind or ("point" if position_only else "pose")
    if kind not in BY_NAME:
        raise InputError(
            f"the kind is one of {', '.join(BY_NAME)}, not {kind!r}", argument="kind", value=kind
        )
    known = np.empty((0, robot.dof)) if measured is None else robot.as_joints(measured)
    place = None if at is None else shaped(at, (3,), "at")
    rng = np.random.default_rng([seed, len(known)])
    span = _one_turn(robot, robot.home if start is None else robot.per_joint(start, "start"))
    postures = None if work is None else robot.as_joints(work, "work")
    candidates = _candidates(robot, span, kind, place, max(1500, 3 * count), rng, postures)
    chosen = most_informative(robot, candidates, count, known, kind, place, can_move, postures)
    return candidates[chosen]


def _one_turn(robot: Robot, start: Array) -> tuple[Array, Array]:
    """The limits, cut to the one turn of each joint that is nearest to `start`."""
    turning = robot.chain.periodic & (robot.upper - robot.lower > 2 * np.pi)
    lowest = np.maximum(np.minimum(start - np.pi, robot.upper - 2 * np.pi), robot.lower)
    lower, upper = robot.span
    return np.where(turning, lowest, lower), np.where(turning, lowest + 2 * np.pi, upper)


def _candidates(
    robot: Robot,
    span: tuple[Array, Array],
    kind: str,
    at: Array | None,
    count: int,
    rng: np.random.Generator,
    work: Array | None,
) -> Array:
    lower, upper = span
    shares = rng.uniform(_LIMIT_MARGIN, 1 - _LIMIT_MARGIN, (count, robot.dof))
    joints = lower + (upper - lower) * shares
    if work is not None:  # Half of them are near the postures of the work.
        near = work[rng.integers(len(work), size=count // 2)]
        near = near + _NEAR_THE_WORK * (upper - lower) * rng.normal(size=near.shape)
        joints[: len(near)] = np.clip(near, robot.lower, robot.upper)
    places = BY_NAME[kind].places_to_visit(at, robot.chain.length, rng, count)
    if places is None:
        return joints
    answers = Model.nominal(robot).within(lower, upper).solve_many(places, joints)
    if answers.ok.sum() < count // 10:
        raise InputError(f"the arm reaches too few places around {at}", argument="at")
    return answers.joints[answers.ok]


def most_informative(
    robot: Robot,
    candidates: Array,
    count: int,
    known: Array,
    kind: str,
    at: Array | None = None,
    can_move: Callable[[Array | None, Array], bool] | None = None,
    work: Array | None = None,
) -> list[int]:
    """The numbers of the best candidates, one after another: a greedy I-optimal design."""
    if len(candidates) < count:
        raise InputError(f"there are only {len(candidates)} configurations to choose {count} from")
    design = _design_of(robot, candidates, known, kind, at, work)
    chosen: list[int] = []
    refusals = np.zeros(len(candidates))
    while len(chosen) < count:
        gains = design.gains()
        previous = candidates[chosen[-1]] if chosen else None
        for best in np.lexsort((-gains, refusals >= _MOST_REFUSALS)).tolist():
            if best not in chosen and (can_move is None or can_move(previous, candidates[best])):
                break
            refusals[best] += 1
        else:
            raise InputError(
                f"no further configuration can be reached after {len(chosen)} of {count}"
            )
        chosen.append(best)
        design.measure(best)
    return chosen


def expected_error_after(robot: Robot, measured: Array, kind: str) -> float:
    """The RMS error in metres over the workspace that such rows would leave of a usual arm."""
    return _design_of(robot, measured[:1], measured, kind, None, None).expected_error()


def _design_of(
    robot: Robot, candidates: Array, known: Array, kind: str, at: Array | None, work: Array | None
) -> "_Design":
    limb = Limb.as_drawn(robot, harmonics=_HARMONICS)
    model = limb.estimator
    groups = _usual_priors(limb)
    parameters = np.concatenate([group.columns for group in groups])
    deviations = np.concatenate([np.full(len(group.columns), group.deviation) for group in groups])

    def by_arm(joints: Array) -> Array:
        return model.sensitivity(joints, unknown_approach(joints))[..., parameters] * deviations

    def planned(joints: Array) -> tuple[Measurements, Array]:
        poses = robot.chain.forward(joints)
        return BY_NAME[kind].planned(joints, unknown_approach(joints), poses, at), poses

    rows, poses = planned(candidates)
    unknowns, own_spreads = rows.first_guess(poses)
    noise = assumed_levels(rows)[group_of_residuals(rows)]

    def whitened(joints: Array) -> Array:
        rows, poses = planned(joints)
        parts = (
            rows.by_twist(poses, unknowns) @ by_arm(joints),
            rows.by_unknowns(poses, unknowns) * own_spreads,
        )
        return np.dstack(parts) / noise[:, None]

    columns = whitened(candidates)
    precision = np.eye(len(deviations) + len(unknowns))
    for block in blocks(len(known)):
        stacked = whitened(known[block]).reshape(-1, len(precision))
        precision += stacked.T @ stacked
    scored = robot.random_joints(500) if work is None else work[some_rows(len(work), 500)]
    anywhere = by_arm(scored)[:, :3].reshape(-1, len(deviations))
    workspace = np.pad(anywhere.T @ anywhere / len(scored), (0, len(unknowns)))
    return _Design(columns, np.linalg.inv(precision), workspace)


class _Design:
    """What each candidate would gain, kept up to date as rows are chosen.

    With S the parameters' covariance and W the workspace's information, a row with the Jacobian J
    lowers the mean squared position error by tr(A^-1 B), where A = I + J S J^T and B = J S W S J^T.
    """

    def __init__(self, jacobians: Array, covariance: Array, workspace: Array) -> None:
        self._jacobians = jacobians
        self._covariance = covariance
        self._workspace = workspace
        shared = self._times(covariance)
        self._innovation = np.eye(jacobians.shape[1]) + shared @ _transposed(jacobians)
        self._reduction = self._times(covariance @ workspace) @ _transposed(shared)

    def expected_error(self) -> float:
        return float(np.sqrt(np.sum(self._workspace * self._covariance)))

    def gains(self) -> Array:
        return np.trace(np.linalg.solve(self._innovation, self._reduction), axis1=1, axis2=2)

    def measure(self, row: int) -> None:
        """A Kalman update, S -= K K^T. K has few columns, so A and B follow at little cost."""
        root = np.linalg.cholesky(self._innovation[row])
        gain = np.linalg.solve(root, self._jacobians[row] @ self._covariance).T
        weighed_gain = self._workspace @ gain
        overlap = self._times(gain)
        cross = self._times(self._covariance @ weighed_gain) @ _transposed(overlap)
        square = overlap @ (gain.T @ weighed_gain) @ _transposed(overlap)
        self._innovation -= overlap @ _transposed(overlap)
        self._reduction += square - cross - _transposed(cross)
        self._covariance = self._covariance - gain @ gain.T

    def _times(self, matrix: Array) -> Array:
        """Each Jacobian times a matrix, as one large product."""
        count, residuals, parameters = self._jacobians.shape
        product = self._jacobians.reshape(-1, parameters) @ matrix
        return product.reshape(count, residuals, -1)


def _transposed(matrices: Array) -> Array:
    return matrices.transpose(0, 2, 1)


def _usual_priors(limb: Limb) -> list[Group]:
    """Of every term that a fit could have, for a maker's arm."""
    layout = limb.estimator.layout(np.arange(limb.estimator.parameter_count))
    frames = layout.frames
    groups = priors.end_groups("base", frames[0], is_measured=True)
    groups += priors.end_groups("tool", frames[-1], is_measured=True)
    groups += priors.link_groups(frames[1:-1])
    arm = Situation(limb, layout, 0, _USUAL_ERROR, has_approach=False)
    return groups + [group for term in TERMS for group in term.groups(arm)]
