"""Scoring a model, and its URDF, against measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.errors import DataError
from crisp_ik.learning.hybrid.calibration import Calibration
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.frames import geometry_groups
from crisp_ik.measurements.fixed_point import FixedPoints
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.plausibility import require_agreement
from crisp_ik.measurements.point import Points
from crisp_ik.model import Model
from crisp_ik.poses import to_matrices
from crisp_ik.trainer import registration
from crisp_ik.trainer.registration import rows_of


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
            if not np.isnan(angle).any():
                figures[f"{name}_rms_deg"] = rms(np.degrees(angle))
        if not np.isnan(self.expected).any():
            figures["expected_rms_mm"] = 1e3 * rms(self.expected)
            figures["within_twice_expected"] = float(
                np.mean(self.model_distance <= 2 * self.expected)
            )
        return figures


def evaluate(
    model: Model,
    joints: ArrayLike | Measurements,
    poses: ArrayLike | None = None,
    time_ordered: bool = False,
    *,
    register: bool = False,
) -> Evaluation:
    """Score a model on measurements that it was not trained on.

    Args:
        model: What to score. If it has several set-ups, the one that fits the rows is used.
        joints: Joint positions, (n, dof); or `Measurements` of any kind, with no `poses`.
        poses: What was measured there: poses (n, 7), or positions (n, 3).
        time_ordered: The rows are in the order measured, so that backlash is allowed for.
        register: First fit the instrument's frame and the marker to these rows, as after a move.

    Returns:
        The errors of the model and of its URDF, row by row.

    Raises:
        InputError: If the arrays are malformed, or the rows are not of this arm and set-up.
    """
    data = rows_of(model, joints, poses, time_ordered)
    if register:
        model = registration.register(model, data)
        return score(model, data, model.contents.default_index)
    contents = model.contents
    usable = [
        index
        for index, rows in enumerate(contents.rows)
        if type(rows) is type(data) or (isinstance(data, Points) and rows.has_frame)
    ]
    if not usable and not isinstance(data, Points | FixedPoints):
        raise DataError(f"the model has no set-up with {data.noun}; use --register")
    index = min(usable or [0], key=lambda index: _typical_miss(model, data, index))
    if model.method == "hybrid" and isinstance(data, Points):
        # A model learned from positions knows nothing of how the marker is turned.
        checked = data.poses if contents.rows[index].oriented else data.poses[:, :3]
        try:
            require_agreement(model.robot.chain, checked, _predicted(model, data, index))
        except DataError as error:
            raise DataError(f"{error}. If the instrument was moved, use --register") from None
    return score(model, data, index)


def evaluate_fixed_points(model: Model, readings: Sequence[ArrayLike]) -> Evaluation:
    """Score a model by how little it scatters about fixed points.

    Args:
        model: What to score.
        readings: For each point at which the tool was held, the joints read there, (n, dof).

    Returns:
        For each row, how far its predicted point lies from the mean of its fixed point's rows.

    Raises:
        InputError: If an array is malformed.
    """
    return evaluate(model, FixedPoints.of(model.robot, readings))


def score(model: Model, data: Measurements, index: int = 0) -> Evaluation:
    """`evaluate` for checked measurements of the set-up numbered `index`."""
    setup = model.contents.setups[index]
    in_base = model.robot.chain.forward(data.joints) @ setup.marker_in_tip
    by_urdf, urdf_unknowns = _placed_urdf(model, index, data)
    errors = (
        *data.errors(by_urdf, urdf_unknowns),
        *data.errors(_predicted(model, data, index), setup.unknowns),
    )
    expected = model.expected_error(data.joints, time_ordered=bool(data.approach.any()))
    if isinstance(fitted := model.contents.estimator, Hybrid):
        hidden = data.hidden(fitted.plausible_shifts(data.joints, data.approach))
        seen = expected**2 - np.sum(hidden**2, axis=1).mean(axis=1)
        expected = np.sqrt(np.maximum(seen, np.minimum(expected, fitted.error_floor) ** 2))
    return Evaluation(in_base[:, :3, 3], *errors, expected)


def _typical_miss(model: Model, data: Measurements, index: int) -> float:
    rows = data.take(some_rows(len(data), 200))
    try:
        return float(
            np.median(
                rows.errors(_predicted(model, rows, index), model.contents.setups[index].unknowns)[
                    0
                ]
            )
        )
    except ValueError as error:  # The set-up has another number of markers or planes.
        if len(model.contents.setups) > 1:
            return np.inf
        raise DataError(
            f"these {data.noun} do not match the model's set-up; use --register"
        ) from error


def _predicted(model: Model, data: Measurements, index: int) -> Array:
    contents = model.contents
    if not isinstance(contents.estimator, Hybrid):
        return to_matrices(model.forward(data.joints))
    setup = contents.setups[index]
    marker = np.linalg.inv(contents.setup.marker_in_tip) @ setup.marker_in_tip
    return setup.base_in_frame @ contents.estimator.forward(data.joints, data.approach) @ marker


def _placed_urdf(model: Model, index: int, data: Measurements) -> tuple[Array, Array]:
    """The URDF's poses and the set-up's unknowns.

    What is not a link is fitted to the training rows.
    """
    robot, setup = model.robot, model.contents.setups[index]
    chain, unknowns = robot.chain.extended(setup.marker_in_tip), setup.unknowns
    names = (("base", setup.frame), ("tool", setup.marker))
    ends = tuple(end for end, name in names if name not in robot.tree.links)
    if model.contents.rows and (ends or len(unknowns)):
        trained = model.contents.rows[index]
        rows = trained.take(some_rows(len(trained), 1000)).in_base(setup)
        groups = [
            g for g in geometry_groups(robot, rows, 0.03, links=False) if g.name.startswith(ends)
        ]
        fit = Calibration(Hybrid.of_chain(robot, chain, 0), [rows], groups)
        fit.converge([rows])
        chain, unknowns = fit.model.chain, fit.setups[0].unknowns(fit.values)
    return setup.base_in_frame @ chain.forward(data.joints), unknowns
