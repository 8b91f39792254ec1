"""Fitting a set-up's frame, marker and own unknowns to an arm that is taken as known."""

from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.priors import FREE_SPREAD
from crisp_ik.learning.hybrid.uncertainty import (
    error_floor,
    even_draws,
    posterior_beside_the_kernel,
)
from crisp_ik.learning.hybrid.unknowns import Unknowns
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.registration import frame_given_marker
from crisp_ik.measurements.setup import Setup
from crisp_ik.poses import adjoint

_MOST_ROWS = 1000
_CLEAR_GAIN = 3.0  # nats, by which rows must favour a marker that has moved
# Inside the fit, both ends have names that are no link's, so that both may move.
_FRAME = " frame"
_MARKER = " marker"
_LENS = f"lens of {_MARKER}"  # the name of its group, if the marker is a camera


class Placer:
    """`arm` predicts the point `end`, a 4x4 pose in the tip."""

    def __init__(self, robot: Robot, arm: Hybrid, end: Array, rows: Measurements) -> None:
        self._robot = robot
        self._arm = arm
        self._end = end
        self._rows = (
            rows if len(rows) <= _MOST_ROWS else rows.take(some_rows(len(rows), _MOST_ROWS))
        )

    def place(self, before: Setup, keep_marker: bool) -> Setup:
        """The marker stays where it was `before`, unless the rows clearly show it elsewhere."""
        kept = self.fit(self._with_frame_found(before), moves_marker=False)
        if not keep_marker:
            moved = self.fit(self._with_both_found(before), moves_marker=True)
            if moved.log_evidence > kept.log_evidence + _CLEAR_GAIN:
                return self._with_errors(moved, before, FREE_SPREAD)
        # The rows still tell something of the marker, as far as it was in doubt before.
        doubt = rms(self._marker_draws(kept, before)[:3])
        return self._with_errors(kept, before, max(doubt, 1e-6))

    def fit(self, guess: Setup, moves_marker: bool, moves_frame: bool = True) -> Fit:
        frame = _FRAME if self._rows.has_frame and moves_frame else self._robot.base
        guess = replace(guess, frame=frame, marker=_MARKER)
        unknowns = Unknowns(self._robot, self._arm, self._end, [self._rows], [guess], None)
        groups = unknowns.groups
        if not moves_marker:
            # A camera that has stayed as it was has kept its lens too.
            held = (f"marker {_MARKER}", _LENS)
            groups = [group for group in groups if group.name not in held]
        return Fit.start(unknowns, [self._rows], groups).converged()

    def _with_frame_found(self, before: Setup) -> Setup:
        points = self._rows.as_points()
        if points is None:
            return replace(before, base_in_frame=np.eye(4))
        ends = self._arm.forward(points.joints, points.approach)
        markers = ends @ np.linalg.inv(self._end) @ before.marker_in_tip
        return replace(before, base_in_frame=frame_given_marker(markers, points.poses))

    def _with_both_found(self, before: Setup) -> Setup:
        """Where the rows leave the marker open, the guess is that it has stayed."""
        guess = self._with_frame_found(before)
        points = self._rows.as_points()
        return guess if points is None else points.located(self._robot, guess)

    def _marker_draws(self, fit: Fit, before: Setup) -> Array:
        """The errors that the marker had before, in its own frame, (6, draws)."""
        of_end = self._arm.plausible_errors[:, fit.unknowns.end.columns]
        if before.marker_errors is not None:
            of_end = of_end + before.marker_errors
        return adjoint(np.linalg.inv(fit.estimate.marker_in_end(0))) @ of_end.T

    def _with_errors(self, fit: Fit, before: Setup, marker_spread: float) -> Setup:
        """Each plausible error of the arm would have moved the frame and the marker with it.

        So it is regressed on those, and only what they could not have taken up is left.
        """
        unknowns = fit.unknowns
        estimate = fit.estimate
        body = unknowns.body_of(_MARKER)
        count = len(self._arm.plausible_errors)
        draws = np.zeros((unknowns.count, count))
        draws[: self._arm.parameter_count] = self._arm.plausible_errors.T
        draws[body.columns] = self._marker_draws(fit, before)
        groups = [
            replace(group, spread=marker_spread) if group.columns is body.columns else group
            for group in unknowns.groups
            if group.name != _LENS or group.name in fit.values
        ]
        free = replace(fit, groups=groups)
        moments = np.zeros_like(draws)
        for each in free.weighed():
            columns, by_others = each.linear.beside_the_arm()
            covariance = each.covariance
            weighted = each.weights[:, None, None] * covariance.projected(
                covariance.scaled(by_others)
            )
            changes = covariance.scaled(each.linear.changes(draws))
            moments[columns] += np.tensordot(weighted, changes, axes=([0, 1], [0, 1]))
        posterior = posterior_beside_the_kernel(free)
        taken_up = posterior.root @ np.concatenate([moments[group.columns] for group in groups])
        normal = even_draws(len(posterior.mean), count, np.random.default_rng(1))
        draws += free.parameters_of(
            posterior.by_group(posterior.root.T @ (normal - taken_up)), count
        )

        as_the_end = adjoint(estimate.marker_in_end(0)) @ draws[body.columns]
        marker_errors = as_the_end - draws[unknowns.end.columns]
        own = unknowns.own[0]
        floor_before = before.error_floor or self._arm.error_floor
        # The rows' misses hold the arm's error too, which the draws have already.
        floor = max(floor_before, 0.8 * error_floor(fit, 0))
        return Setup(
            before.frame,
            before.marker,
            estimate.base_in_frame(0),
            self._end @ estimate.marker_in_end(0),
            estimate.own(0),
            frame_errors=unknowns.errors_of_frame(_FRAME, draws.T),
            marker_errors=marker_errors.T,
            unknown_errors=draws[own.columns].T * own.units,
            error_floor=floor,
            noise_levels=fit.noise.levels[0],
        )
