"""Scoring a model, and its URDF, against measurements."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.learning import searched
from crisp_ik.learning.hybrid.unknowns import Unknowns
from crisp_ik.measurements.fixed_point import FixedPoints
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.plausibility import require_agreement
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.setup import Setup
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
            if not np.isnan(angle).all():  # Touches have none, and pictures beside them do.
                figures[f"{name}_rms_deg"] = rms(np.degrees(angle[~np.isnan(angle)]))
        if not np.isnan(self.expected).any():
            figures["expected_rms_mm"] = 1e3 * rms(self.expected)
            is_within = self.model_distance <= 2 * self.expected
            figures["within_twice_expected"] = float(is_within.mean())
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
    index, data = matching_setup(model, data)
    if model.method == "hybrid" and isinstance(data, Points):
        # A model learned from positions knows nothing of how the marker is turned.
        checked = data.poses if contents.rows[index].oriented else data.poses[:, :3]
        try:
            require_agreement(model.robot.chain, checked, _predicted(model, data, index))
        except DataError as error:
            raise DataError(f"{error}. If the instrument was moved, use --register") from None
    return score(model, data, index)


def matching_setup(model: Model, data: Measurements) -> tuple[int, Measurements]:
    """The number of the model's set-up that some rows are of, and the rows in its terms."""
    contents = model.contents
    usable = [
        index
        for index, rows in enumerate(contents.rows)
        if type(rows) is type(data) or (isinstance(data, Points) and rows.has_frame)
    ]
    if not usable and not isinstance(data, Points | FixedPoints):
        raise DataError(f"the model has no set-up with {data.noun}; use --register")
    if not usable:
        return 0, data
    names = [(setup.frame, setup.marker) for setup in contents.setups]
    named = [index for index in usable if names[index] == (data.frame, data.marker)]
    readings = [
        (index, rows)
        for index in named or usable
        for rows in contents.rows[index].readings_of(data)
    ]
    return min(readings, key=lambda reading: _typical_miss(model, reading[1], reading[0]))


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


class PlacedUrdf:
    """The URDF, with each frame and marker that is not a link fitted to some rows."""

    def __init__(self, robot: Robot, data: Sequence[Measurements], setups: Sequence[Setup]) -> None:
        some = searched(data, 1000)
        start = Hybrid.of_chain(robot, robot.chain, 0)
        unknowns = Unknowns(robot, start, np.eye(4), some, setups, None)
        self._fit = Fit.start(unknowns, some, unknowns.groups, with_scatter=False).converged(6)

    def refitted(self, data: Sequence[Measurements]) -> "PlacedUrdf":
        other = copy(self)
        other._fit = replace(self._fit, data=data).step(learn_noise=False)
        return other

    def errors(self, index: int, rows: Measurements) -> tuple[Array, Array]:
        estimate = self._fit.estimate
        return rows.errors(estimate.poses(index, rows), estimate.own(index))


def score(
    model: Model, data: Measurements, index: int = 0, urdf: PlacedUrdf | None = None
) -> Evaluation:
    """`evaluate` for checked measurements of the set-up numbered `index`."""
    contents = model.contents
    setup = model.contents.setups[index]
    in_base = model.robot.chain.forward(data.joints) @ setup.marker_in_tip
    if urdf is not None:
        of_urdf = urdf.errors(index, data)
    elif model.method == "hybrid":
        of_urdf = PlacedUrdf(model.robot, [contents.rows[index]], [setup]).errors(0, data)
    else:
        of_urdf = data.errors(setup.base_in_frame @ in_base, setup.unknowns)
    of_model = data.errors(_predicted(model, data, index), setup.unknowns)
    return Evaluation(in_base[:, :3, 3], *of_urdf, *of_model, expected_errors(model, data, index))


def expected_errors(model: Model, data: Measurements, index: int) -> Array:
    """The part of the expected error that such rows can show."""
    contents = model.contents
    setup = model.contents.setups[index]
    arm = model.contents.estimator
    # A later set-up may have taken this one's names.
    earlier = contents.others[: max(index, contents.end_index)]
    alone = Model(replace(contents, others=earlier, default_index=index))
    expected = alone.expected_error(data.joints, time_ordered=bool(data.approach.any()))
    if data.has_frame or not isinstance(arm, Hybrid):
        return expected

    # Rows with no frame see only some of each plausible error. The rest is taken out.
    of_this_marker = arm.as_seen_with(None, setup.marker_errors)
    twists = of_this_marker.plausible_twists(data.joints, data.approach)
    poses = _predicted(model, data, index)
    levers = poses[:, :3, 3] - arm.forward(data.joints, data.approach)[:, :3, 3]
    shifts = twists[:, :3] + np.cross(twists[:, 3:], levers[..., None], axis=1)
    if isinstance(data, FixedPoints):
        seen = shifts - shifts.mean(axis=0)  # A shift of the whole arm moves every point alike.
    elif setup.unknown_errors is not None:
        seen = data.by_twist(poses, setup.unknowns)[..., :3] @ shifts
        seen += data.by_unknowns(poses, setup.unknowns) @ setup.unknown_errors.T
    else:
        return expected
    hidden = (np.sum(shifts**2, axis=1) - np.sum(seen**2, axis=1)).mean(axis=1)
    floor = np.minimum(expected, setup.error_floor or arm.error_floor)
    return np.sqrt(np.maximum(expected**2 - hidden, floor**2))


def _typical_miss(model: Model, data: Measurements, index: int) -> float:
    rows = data.take(some_rows(len(data), 200))
    unknowns = model.contents.setups[index].unknowns
    try:
        distances, _ = rows.errors(_predicted(model, rows, index), unknowns)
    except ValueError as error:  # The set-up has another number of markers or planes.
        if len(model.contents.setups) > 1:
            return np.inf
        raise DataError(
            f"these {data.noun} do not match the model's set-up; use --register"
        ) from error
    return float(np.median(distances))


def _predicted(model: Model, data: Measurements, index: int) -> Array:
    contents = model.contents
    if not isinstance(contents.estimator, Hybrid):
        return to_matrices(model.forward(data.joints))
    return contents.predicted(contents.setups[index], data)
