"""Whether a model still holds for fresh rows; and if not, what has changed.

Each possible cause is a few unknowns with a normal prior, and is scored by its marginal likelihood
in the linearised model. The model's own doubt and the joints' scatter are unknowns in each.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.noise import group_of_residuals
from crisp_ik.measurements.corners import Corners
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.lens import LENS_VALUES
from crisp_ik.measurements.registration import frame_given_marker, marker_given_frame
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.poses import rigid, twist_per_frame_change, twist_per_local_change
from crisp_ik.trainer.cameras import is_a_cameras
from crisp_ik.trainer.evaluation import expected_errors, matching_setup

_FEWEST_ROWS = 4
_MOST_ROWS = 30
# Noise that was learned on the training rows is a little small for new ones.
_NEW_ROWS_FACTOR = 1.25
_LEAST_SCATTER = 1e-5  # rad
# The priors of a change: of a pose (m, then rad), of a joint's zero, and of a lens as a share of a
# factory's error.
_POSE_SPREAD = np.repeat([3e-3, 6e-3], 3)
_JOINT_SPREAD = 4e-3
_LENS_SHARE = 0.5
_CLEAR_GAIN = 6.0  # nats: an alarm takes odds of 400 to 1
_LEAST_CHANGE = 0.12  # and a change of this many times the prior's spread
_SECOND_EVENT = 2.0  # nats: two changes at once are rarer than one
_UNEXPLAINED = 3.0  # times the noise


class Verdict(NamedTuple):
    """What a check found.

    Attributes:
        holds: The model is still true of the arm.
        cause: "nothing", "board", "instrument", "mount", "marker", "base", "lens", "unknown", or
            the name of a joint.
        size: Of the change: in metres, or in radians for a joint that turns.
        miss: The RMS miss of the rows, in metres, once a harmless move is allowed for.
        expected: What the model expected that to be.
    """

    holds: bool
    cause: str
    size: float
    miss: float
    expected: float


class _Explanation(NamedTuple):
    log_evidence: float
    cause: str
    step: Array  # its unknowns, in units of their priors
    misfit: float  # what it leaves, in units of the noise


def check(model: Model, measured: Measurements) -> Verdict:
    """Tell whether a model still holds.

    Args:
        model: A `hybrid` model.
        measured: A few fresh rows, such as eight pictures, of one of its set-ups.

    Raises:
        InputError: If the model is not `hybrid`, or has no such set-up, or the rows are too few.
    """
    if model.method != "hybrid":
        raise InputError(f"only a hybrid model can be checked; this one is {model.method}")
    if len(measured) < _FEWEST_ROWS:
        raise DataError(f"a check takes at least {_FEWEST_ROWS} rows, not {len(measured)}")
    index, rows = matching_setup(model, measured.take(some_rows(len(measured), _MOST_ROWS)))
    setup = model.contents.setups[index]
    levels = _noise_levels(model, index)
    harmless = _harmless_end(model, setup, rows)
    in_place = _Linear(model, setup, rows, levels)
    explanations = list(in_place.explanations(None, harmless))
    unchanged = explanations[0]
    excuse = unchanged
    miss = in_place.miss
    if harmless is not None:
        relocated = _Linear(model, _relocated(model, setup, rows, harmless), rows, levels)
        after_a_move = list(relocated.explanations(harmless, harmless))
        explanations += after_a_move
        if after_a_move[0].log_evidence > unchanged.log_evidence:
            excuse = after_a_move[0]
            miss = relocated.miss
    best = max(explanations, key=lambda each: each.log_evidence)
    expected = rms(expected_errors(model, rows, index))

    # Noise that is larger than was learned must not pass for evidence.
    gain = (best.log_evidence - excuse.log_evidence) / max(best.misfit, 1.0) ** 2
    if best.misfit > _UNEXPLAINED:
        return Verdict(False, "unknown", miss, miss, expected)
    if gain > _CLEAR_GAIN and np.linalg.norm(best.step) > _LEAST_CHANGE:
        is_joint = best.cause in model.robot.joint_names
        size = _JOINT_SPREAD * float(best.step[0]) if is_joint else miss
        return Verdict(False, _name_of(best.cause, rows, harmless), size, miss, expected)
    if excuse is unchanged:
        return Verdict(True, "nothing", 0.0, miss, expected)
    what_moved = "board" if is_a_cameras(rows) else "instrument"
    return Verdict(True, what_moved, in_place.miss, miss, expected)


def _harmless_end(model: Model, setup: Setup, rows: Measurements) -> str | None:
    """The "frame" or the "marker", if it may move without the model's going wrong."""
    if is_a_cameras(rows) and not rows.on_wrist:
        return "marker"
    is_link = setup.frame in model.robot.tree.links
    return "frame" if rows.has_frame and not is_link and rows.as_points() is not None else None


def _name_of(cause: str, rows: Measurements, harmless: str | None) -> str:
    if cause in ("frame", "marker") and is_a_cameras(rows):
        return "mount"
    return "base" if cause == "frame" and harmless is None else cause


def _relocated(model: Model, setup: Setup, rows: Measurements, end: str) -> Setup:
    """With one of its ends where the rows have it, however far that has moved."""
    points = rows.as_points()
    assert points is not None
    poses = model.contents.predicted(setup, rows)
    if end == "frame":
        motion = frame_given_marker(poses, points.poses)
    else:
        motion = marker_given_frame(poses, points.poses)
    for _ in range(3):
        poses_now = motion @ poses if end == "frame" else poses @ motion
        motion = _improved(motion, end, rows, poses_now, setup.unknowns)
    if end == "frame":
        return replace(setup, base_in_frame=motion @ setup.base_in_frame)
    return replace(setup, marker_in_tip=setup.marker_in_tip @ motion)


def _improved(motion: Array, end: str, rows: Measurements, poses: Array, unknowns: Array) -> Array:
    """After one Gauss-Newton step on the rows' own residuals."""
    per_change = twist_per_frame_change(poses) if end == "frame" else twist_per_local_change(poses)
    residuals = rows.residuals(poses, unknowns)
    seen = np.isfinite(residuals)
    jacobian = (rows.by_twist(poses, unknowns) @ per_change)[seen]
    twist = np.linalg.lstsq(jacobian, residuals[seen], rcond=1e-9)[0]
    step = rigid(twist[:3], Rotation.from_rotvec(twist[3:]))
    return step @ motion if end == "frame" else motion @ step


class _Linear:
    """Residuals over their noise, and their Jacobians by unknowns in units of their priors."""

    def __init__(self, model: Model, setup: Setup, rows: Measurements, levels: Array) -> None:
        arm = model.contents.estimator
        assert isinstance(arm, Hybrid)
        poses = model.contents.predicted(setup, rows)
        residuals = rows.residuals(poses, setup.unknowns)
        seen = np.isfinite(residuals)
        sigmas = _NEW_ROWS_FACTOR * levels[group_of_residuals(rows)]

        def whitened(jacobian: Array) -> Array:
            return (jacobian / sigmas[:, None])[seen]

        self.miss = rms(rows.errors(poses, setup.unknowns)[0])
        self._residuals = whitened(residuals[..., None])[:, 0]
        by_twist = rows.by_twist(poses, setup.unknowns)
        by_own = rows.by_unknowns(poses, setup.unknowns)
        levers = np.linalg.inv(setup.base_in_frame) @ poses
        levers[:, :3, 3] -= arm.forward(rows.joints, rows.approach)[:, :3, 3]
        to_frame = np.kron(np.eye(2), setup.base_in_frame[:3, :3])
        by_end = by_twist @ to_frame @ twist_per_frame_change(levers)
        by_joints = by_end @ arm.chain.jacobian(rows.joints)

        with_its_errors = arm.as_seen_with(setup.frame_errors, setup.marker_errors)
        draws = by_end @ with_its_errors.plausible_twists(rows.joints, rows.approach)
        if setup.unknown_errors is not None:
            draws += by_own @ setup.unknown_errors.T
        scatter = _NEW_ROWS_FACTOR * max(model.summary.joint_scatter, _LEAST_SCATTER)
        by_scatter = block_diag(*(scatter * by_joints)).reshape(*residuals.shape, -1)
        self._doubt = whitened(np.dstack([draws / np.sqrt(draws.shape[2]), by_scatter]))

        self._causes = {"marker": whitened(by_twist @ twist_per_local_change(poses) * _POSE_SPREAD)}
        if rows.has_frame:
            by_frame = by_twist @ twist_per_frame_change(poses)
            self._causes["frame"] = whitened(by_frame * _POSE_SPREAD)
        for joint, name in enumerate(model.robot.joint_names):
            self._causes[name] = whitened(_JOINT_SPREAD * by_joints[..., [joint]])
        if isinstance(rows, Corners):
            spreads = _LENS_SHARE * rows.fitted_lens(setup.unknowns).spreads(was_given=True)
            self._causes["lens"] = whitened(by_own[..., :LENS_VALUES] * spreads)
        # A picture's many corners would hide what is left of its pose.
        self._is_of_pose = np.broadcast_to(np.arange(seen.shape[1]) < 6, seen.shape)[seen]

    def explanations(self, moved: str | None, harmless: str | None) -> Iterator[_Explanation]:
        """First with no harmful cause, then with each. The end that is `moved` is free in all."""
        always = self._doubt if moved is None else np.hstack([self._doubt, self._causes[moved]])
        yield self._explained("nothing", always, 0)
        for cause, jacobian in self._causes.items():
            if cause != harmless:
                found = self._explained(cause, np.hstack([always, jacobian]), jacobian.shape[1])
                penalty = 0.0 if moved is None else _SECOND_EVENT
                yield found._replace(log_evidence=found.log_evidence - penalty)

    def _explained(self, cause: str, jacobian: Array, count: int) -> _Explanation:
        """log p = -(|r - J x|^2 + |x|^2 + log det(I + J^T J)) / 2, at the best x."""
        factor = cho_factor(np.eye(jacobian.shape[1]) + jacobian.T @ jacobian)
        unknowns = cho_solve(factor, jacobian.T @ self._residuals)
        left = self._residuals - jacobian @ unknowns
        log_determinant = 2 * np.log(np.diag(factor[0])).sum()
        log_evidence = -(left @ left + unknowns @ unknowns + log_determinant) / 2
        step = unknowns[len(unknowns) - count :]
        # What the cause does not explain is in the residuals, and in the model's other unknowns.
        unexplained = np.sum(left[self._is_of_pose] ** 2) + unknowns @ unknowns - step @ step
        misfit = np.sqrt(unexplained / self._is_of_pose.sum())
        return _Explanation(float(log_evidence), cause, step, float(misfit))


def _noise_levels(model: Model, index: int) -> Array:
    """Of each group of residuals. Older files do not have them, so there the rows' RMS serves."""
    contents = model.contents
    setup = contents.setups[index]
    rows = contents.rows[index]
    if setup.noise_levels is not None:
        return setup.noise_levels
    residuals = rows.residuals(contents.predicted(setup, rows), setup.unknowns)
    groups = group_of_residuals(rows)
    squares = [np.nanmean(residuals[:, groups == group] ** 2) for group in range(len(rows.noise))]
    return np.maximum(np.sqrt(squares), 1e-7)
