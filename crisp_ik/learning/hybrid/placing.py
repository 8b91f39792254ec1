"""Placing a set-up on a robot that is taken as known: the same problem, with its limbs held."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.limb import Limb, predicted
from crisp_ik.learning.hybrid.priors import FREE_DEVIATION
from crisp_ik.learning.hybrid.problem import Problem, place_of
from crisp_ik.learning.hybrid.uncertainty import (
    error_floor,
    even_draws,
    posterior_beside_the_kernel,
    with_errors,
)
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.registration import (
    frame_given_marker,
    marker_given_frame,
    shown_directions,
)
from crisp_ik.measurements.setup import FRAME, MARKER, Setup
from crisp_ik.poses import inverted

_MOST_ROWS = 1000
_CLEAR_GAIN = 3.0  # nats, by which rows must favour an end that has moved
# Where the tool turned little, it must also leave under this share of their miss. The arm's own
# error at new postures is not random, so it earns any new unknown some evidence.
_MENDED = 0.75
# A slip of a millimetre earns little evidence against a prior as wide as a new tool's, and passes
# for scatter of the joints. So it is also taken if it leaves under this share of the miss.
_PLAINLY_MENDED = 0.4
# Inside the fit, both ends have names that are no link's, so that both may move.
_NAMES = {FRAME: " frame", MARKER: " marker"}


class Placer:
    """One end of a set-up is `loose`, and found anew. The other is kept, unless it has moved too.

    By default the loose one is the end that stands in the cell: an instrument, or a board.
    """

    def __init__(
        self,
        robot: Robot,
        limbs: Mapping[str, Limb],
        rows: Measurements,
        before: Setup,
        loose: str | None = None,
    ) -> None:
        self._robot = robot
        self._limbs = limbs
        self._rows = rows.take(some_rows(len(rows), _MOST_ROWS)) if len(rows) > _MOST_ROWS else rows
        self._before = before
        self._loose = loose or (MARKER if before.carriers(robot)[1] == robot.base else FRAME)
        self._kept = FRAME if self._loose == MARKER else MARKER

    def place(self, keep_marker: bool) -> Setup:
        """With the names that it had, and with its errors."""
        start = self._with_the_loose_end_found(self._before.as_a_guess())
        kept = self._fit(start, np.empty((3, 0)))
        if not keep_marker:
            shown = self._shown_directions(start)
            moved = self._fit(self._with_both_found(start, shown), shown)
            is_clear = moved.log_evidence > kept.log_evidence + _CLEAR_GAIN
            is_mended = _typical_miss(moved) < _MENDED * _typical_miss(kept)
            shows_all = shown.shape[1] == 3
            is_plain = _miss_of_new_rows(moved) < _PLAINLY_MENDED * _miss_of_new_rows(kept)
            if (is_clear and is_mended) or (shows_all and (is_clear or is_plain)):
                return self._with_errors(moved, has_moved=True)
        return self._with_errors(kept, has_moved=False)

    def with_only_the_loose_end_moved(self) -> Setup:
        """Even the kind's own unknowns stay as they were."""
        problem = self._problem(self._with_the_loose_end_found(self._before))
        groups = [group for group in problem.groups if group.name == place_of(_NAMES[self._loose])]
        return self._named(Fit.start(problem, [self._rows], groups).converged(4).estimate.setup(0))

    def _problem(self, guess: Setup) -> Problem:
        return problem_with_free_ends(self._robot, self._limbs, self._rows, guess)

    def _named(self, setup: Setup) -> Setup:
        return setup.renamed(FRAME, self._before.frame).renamed(MARKER, self._before.marker)

    def _fit(self, guess: Setup, directions: Array) -> Fit:
        """The kept end shifts only along `directions`, (3, k). With none, it does not move."""
        problem = self._problem(guess)
        name = _NAMES[self._kept]
        groups = []
        for group in problem.groups:
            is_of_the_kept_end = group.name in (place_of(name), _lens_of(name))
            if is_of_the_kept_end and not directions.size:
                continue
            if group.name == place_of(name) and directions.shape[1] < 3:
                groups.append(replace(group, name="turn", columns=group.columns[3:]))
                group = replace(group, columns=group.columns[:3], basis=directions)
            groups.append(group)
        return Fit.start(problem, [self._rows], groups).converged()

    def _poses(self, setup: Setup, rows: Measurements) -> Array:
        return predicted(self._robot, self._limbs, setup, rows)

    def _shown_directions(self, setup: Setup) -> Array:
        """Those of the kept end's own, along which the rows tell its shift from the other's."""
        poses = self._poses(setup, self._rows)
        return shown_directions(poses if self._kept == MARKER else inverted(poses))

    def _with_the_loose_end_found(self, setup: Setup) -> Setup:
        points = self._rows.as_points()
        if points is None:
            return replace(setup, base_in_frame=np.eye(4), frame_errors=None)
        poses = self._poses(setup, points)
        if self._loose == FRAME:
            base_in_frame = frame_given_marker(poses, points.poses) @ setup.base_in_frame
            return replace(setup, base_in_frame=base_in_frame, frame_errors=None)
        marker_in_tip = setup.marker_in_tip @ marker_given_frame(poses, points.poses)
        return replace(setup, marker_in_tip=marker_in_tip, marker_errors=None)

    def _with_both_found(self, start: Setup, shown: Array) -> Setup:
        """Along directions that are not `shown`, the kept end stays where it was."""
        points = self._rows.as_points()
        if points is None:
            return start
        path = start.between(self._robot)
        found = points.for_robot(path).located(path, start)
        if shown.shape[1] == 3:
            return found
        before, after = (each.end(self._robot, self._kept).pose.copy() for each in (start, found))
        along = before[:3, :3] @ shown
        after[:3, 3] = before[:3, 3] + along @ along.T @ (after - before)[:3, 3]
        return self._with_the_loose_end_found(found.placed(self._kept, after))

    def _with_errors(self, fit: Fit, has_moved: bool) -> Setup:
        """Each plausible error of the robot would have moved the frame and the marker with it.

        So it is regressed on those, and only what they could not have taken up is left.
        """
        problem = self._problem(fit.estimate.setup(0))
        draws = problem.plausible_errors()
        count = draws.shape[1]
        name = _NAMES[self._kept]
        groups = []
        for group in problem.groups:
            if group.name == place_of(name):
                # The rows still tell something of it, as far as it was uncertain before.
                uncertainty = max(rms(draws[group.columns[:3]]), 1e-6)
                groups.append(
                    replace(group, deviation=FREE_DEVIATION if has_moved else uncertainty)
                )
            elif has_moved or group.name != _lens_of(name):
                groups.append(group)
        free = Fit(problem, fit.data, groups, fit.noise, leverages=fit.leverages)
        posterior = posterior_beside_the_kernel(free)
        moments = _moments(free, draws)
        taken_up = posterior.root @ np.concatenate([moments[group.columns] for group in groups])
        normal = even_draws(len(posterior.mean), count, np.random.default_rng(1))
        left = posterior.by_group(posterior.root.T @ (normal - taken_up))
        draws += free.parameters_of(left, count)

        floor_before = (
            self._before.error_floor or self._limbs[self._robot.tip].estimator.error_floor
        )
        # The rows' misses hold the arm's error too, which the draws have already.
        floor = max(floor_before, 0.8 * error_floor(fit, 0))
        return replace(self._named(with_errors(free, 0, draws.T)), error_floor=floor)


def problem_with_free_ends(
    robot: Robot, limbs: Mapping[str, Limb], rows: Measurements, setup: Setup
) -> Problem:
    """Of one set-up, whose frame and marker have variables of their own even if they are links."""
    for role in (FRAME, MARKER) if rows.has_frame else (MARKER,):
        setup = setup.renamed(role, _NAMES[role])
    return Problem(robot, limbs, [rows], [setup])


def _lens_of(name: str) -> str:
    """The name of its group. A camera that has stayed as it was has kept its lens too."""
    return f"lens of {name}"


def _typical_miss(fit: Fit) -> float:
    """A turn counts as the shift that it makes 0.1 m away."""
    rows = fit.data[0]
    distances, angles = rows.errors(fit.estimate.poses(0, rows), fit.estimate.own(0))
    return float(np.median(np.hypot(distances, 0.1 * np.nan_to_num(angles))))


def _miss_of_new_rows(fit: Fit) -> float:
    return _typical_miss(fit) / max(1 - float(fit.leverages[0]), 0.05)


def _moments(fit: Fit, draws: Array) -> Array:
    """J^T W times the change that each draw makes, for the parameters beside the robot's."""
    moments = np.zeros_like(draws)
    for each in fit.weighed():
        columns, by_others = each.linear.beside_the_robot()
        covariance = each.covariance
        weighted = each.weights[:, None, None] * covariance.projected(covariance.scaled(by_others))
        changes = covariance.scaled(each.linear.changes(draws))
        moments[columns] += np.tensordot(weighted, changes, axes=([0, 1], [0, 1]))
    return moments
