"""The miss of a model, and of its URDF, at rows of one of its set-ups; and what it expected."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, fields, replace

import numpy as np

from crisp_ik.arrays import Array, blocks, rms
from crisp_ik.description.payload import Payload
from crisp_ik.description.robot import Robot
from crisp_ik.engine.checks import Packed
from crisp_ik.engine.forward.predict import geometry_sections
from crisp_ik.engine.forward.uncertainty import uncertainty
from crisp_ik.learning.hybrid.estimate import Estimate
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.learning import searched
from crisp_ik.learning.hybrid.limb import Limb, hand_of
from crisp_ik.learning.hybrid.linear import Linearised, Piece
from crisp_ik.learning.hybrid.problem import Problem
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.setup import End, Setup
from crisp_ik.model import Model
from crisp_ik.model.contents import Contents
from crisp_ik.model.loading import Loading
from crisp_ik.poses import inverted, to_matrices

_ROWS_AT_ONCE = 1500


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The error of a model, and of its URDF, at each row of some measurements.

    Where the instrument's frame or the marker had to be found, the URDF gets its own best fit.

    Attributes:
        positions: Where each row put the measured point, in the base frame, (n, 3).
        urdf_distance: The URDF's miss in metres, (n,).
        urdf_angle: Its miss in radians. NaN where no orientation was measured.
        model_distance: The model's miss in metres.
        model_angle: Its miss in radians.
        expected: The model's expected error in metres. NaN for the URDF alone.
    """

    positions: Array
    urdf_distance: Array
    urdf_angle: Array
    model_distance: Array
    model_angle: Array
    expected: Array

    @classmethod
    def joined(cls, parts: Sequence["Evaluation"]) -> "Evaluation":
        """Return one evaluation with the rows of several.

        Args:
            parts: The evaluations, in order.
        """
        return cls(
            *(np.concatenate([getattr(part, item.name) for part in parts]) for item in fields(cls))
        )

    def figures(self) -> dict[str, float]:
        """Sum the errors up.

        Returns:
            `rows`; for `urdf` and `model`, figures such as `model_mean_mm`, `_median_mm`,
            `_rms_mm`, `_max_mm` and `_rms_deg`; `expected_rms_mm`; and the share of rows
            `within_twice_expected`. Those that do not apply are left out.
        """
        figures: dict[str, float] = {"rows": len(self.positions)}
        for name in ("urdf", "model"):
            distance = 1e3 * getattr(self, f"{name}_distance")
            angle = getattr(self, f"{name}_angle")
            figures[f"{name}_mean_mm"] = float(distance.mean())
            figures[f"{name}_median_mm"] = float(np.median(distance))
            figures[f"{name}_rms_mm"] = rms(distance)
            figures[f"{name}_max_mm"] = float(distance.max())
            if not np.isnan(angle).all():  # Touches have none, and pictures beside them do.
                figures[f"{name}_rms_deg"] = rms(np.degrees(angle[~np.isnan(angle)]))
        if not np.isnan(self.expected).any():
            figures["expected_rms_mm"] = 1e3 * rms(self.expected)
            is_within = self.model_distance <= 2 * self.expected
            figures["within_twice_expected"] = float(is_within.mean())
        return figures


class PlacedUrdf:
    """The URDF, with each frame and marker that is not a link fitted to some rows."""

    def __init__(self, robot: Robot, data: Sequence[Measurements], setups: Sequence[Setup]) -> None:
        some = searched(data, 1000)
        tips = {robot.tip, *(tip for setup in setups for tip in setup.carriers(robot))}
        tips.discard(robot.base)
        limbs = {tip: Limb.as_drawn(robot.between(robot.base, tip)) for tip in sorted(tips)}
        problem = Problem(robot, limbs, some, [setup.as_a_guess() for setup in setups])
        self._fit = Fit.start(problem, some, problem.groups, with_scatter=False).converged(6)

    def refitted(self, data: Sequence[Measurements]) -> "PlacedUrdf":
        other = copy(self)
        other._fit = replace(self._fit, data=data).step(learn_noise=False)
        return other

    def errors(self, index: int, rows: Measurements) -> tuple[Array, Array]:
        estimate = self._fit.estimate
        return rows.errors(estimate.poses(index, rows), estimate.own(index))


def score(model: Model, rows: Measurements, index: int = 0) -> Evaluation:
    """`evaluate` for checked measurements of the set-up numbered `index`."""
    contents = model.contents
    rows = rows.for_robot(model.robot)
    setup = contents.setups[index]
    if model.method == "hybrid":
        urdf = PlacedUrdf(model.robot, [contents.rows[index]], [setup])
        return hybrid_score(contents, rows, index, urdf.errors(0, rows))
    in_base = model.robot.chain.forward(rows.joints) @ setup.marker_in_tip
    of_urdf = rows.errors(setup.base_in_frame @ in_base, setup.unknowns)
    of_model = rows.errors(to_matrices(model.forward(rows.joints)), setup.unknowns)
    return Evaluation(in_base[:, :3, 3], *of_urdf, *of_model, model.expected_error(rows.joints))


def hybrid_score(
    contents: Contents, rows: Measurements, index: int, of_urdf: tuple[Array, Array]
) -> Evaluation:
    """`of_urdf` are the URDF's misses in metres and radians."""
    robot = contents.robot
    setup = contents.setups[index]
    hand = contents.limbs[hand_of(robot, setup)].robot
    (held,) = (end for end in setup.ends(robot) if end.carrier == hand.tip)
    in_base = hand.chain.forward(rows.for_robot(hand).joints) @ held.pose
    of_model = rows.errors(contents.predicted(setup, rows), setup.unknowns)
    expected = expected_errors(contents, rows, index)
    return Evaluation(in_base[:, :3, 3], *of_urdf, *of_model, expected)


def expected_errors(contents: Contents, rows: Measurements, index: int) -> Array:
    """The part of a hybrid model's expected error that such rows can show."""
    setup = contents.setups[index]
    rows = rows.for_robot(contents.robot)
    shifts = _plausible_shifts(contents, setup, rows)
    errors = setup.unknown_errors
    if errors is None:
        errors = np.zeros((shifts.shape[2], len(setup.unknowns)))
    seen = rows.visible(contents.predicted(setup, rows), setup.unknowns, shifts, errors)
    variances = np.sum(seen**2, axis=1).mean(axis=1)
    for end in setup.ends(contents.robot):
        if end.carrier in contents.limbs:
            variances += _variances_beside_the_fit(contents, setup, end, rows)
    floor = setup.error_floor or contents.limbs[contents.robot.tip].estimator.error_floor
    return np.sqrt(variances + floor**2)


def _plausible_shifts(contents: Contents, setup: Setup, rows: Measurements) -> Array:
    """Of the marker in its frame, (n, 3, draws)."""
    # They do not depend on what was measured, so plain points stand in for any kind.
    points = Points(
        rows.joints, rows.approach, np.zeros((len(rows), 3)), conditions=rows.conditions
    )
    problem = Problem(contents.robot, contents.limbs, [points], [setup.as_a_guess()])
    estimate = Estimate(problem, np.zeros(problem.count))
    draws = problem.plausible_errors()
    parts = [points.take(block) for block in blocks(len(points), _ROWS_AT_ONCE)]
    pieces = [Linearised.of(Piece(0, part, np.ones(len(part))), estimate) for part in parts]
    return np.concatenate([piece.marker_twists(draws)[:, :3] for piece in pieces])


def _variances_beside_the_fit(
    contents: Contents, setup: Setup, end: End, rows: Measurements
) -> Array:
    """Of one limb: backlash of unknown side, a faded kernel, and loads unlike those measured."""
    limb = contents.limbs[end.carrier].with_compliances()
    no_errors = np.empty((0, limb.estimator.parameter_count))
    arm = replace(limb.estimator, plausible_errors=no_errors, error_floor=0.0)
    sections = geometry_sections(arm.chain, np.eye(4), inverted(end.pose) @ limb.end)
    packed = Packed(sections | arm.sections())
    own = rows.for_robot(limb.robot)
    looseness = np.where(own.approach.any(axis=1), 0.0, float(arm.directed))
    payloads = rows.conditions.payloads
    if payloads is None or end.carrier != hand_of(contents.robot, setup):
        return uncertainty(packed, own.joints, looseness)[:, 0] ** 2

    loading = Loading(limb, [each.for_robot(limb.robot) for each in contents.rows_on(end.carrier)])
    side_joints = dict.fromkeys(loading.side_joints, 0.0)  # The rows give them, so they are known.
    distinct, numbers = np.unique(np.nan_to_num(payloads), axis=0, return_inverse=True)
    deviations = np.empty(len(rows))
    for number, (mass, x, y, z) in enumerate(distinct.tolist()):
        load = loading.load(Payload(mass, (x, y, z)), side_joints)
        alike = numbers.ravel() == number
        loaded = packed.with_loads(load.loads, load.deviations)
        deviations[alike] = uncertainty(loaded, own.joints[alike], looseness[alike])[:, 0]
    return deviations**2
