"""Scoring a model, and its URDF, against measurements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.engine.chain import Chain
from crisp_ik.learning.hybrid.calibration import Calibration
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.frames import geometry_groups
from crisp_ik.measurements.fixed_point import FixedPoints
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.plausibility import require_agreement
from crisp_ik.measurements.pose import poses_or_points
from crisp_ik.model import Model
from crisp_ik.poses import to_matrices


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Errors for each row, in metres and radians. Angles are NaN where none was measured.

    Where the instrument's frame or the marker had to be found, the URDF gets its own best fit.
    """

    positions: Array  # where each row put the measured point, in the base frame
    urdf_distance: Array
    urdf_angle: Array
    model_distance: Array
    model_angle: Array
    expected: Array

    def figures(self) -> dict[str, float]:
        """Summary figures, in the units that their names end with."""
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
    model: Model, joints: ArrayLike, poses: ArrayLike, time_ordered: bool = False
) -> Evaluation:
    """Compare predictions with measured poses or positions that the model was not trained on."""
    data = poses_or_points(model.robot, joints, poses, time_ordered)
    data.require_plausible(model.robot)
    if model.method == "hybrid" and model.contents.data is not None:
        # A model learned from positions knows nothing of how the marker is turned.
        checked = data.poses if model.contents.data.oriented else data.poses[:, :3]
        require_agreement(model.robot.chain, checked, to_matrices(model.forward(data.joints)))
    return score(model, data)


def evaluate_fixed_points(model: Model, readings: Sequence[ArrayLike]) -> Evaluation:
    """How far each predicted point lies from the mean of its fixed point's rows."""
    data = FixedPoints.of(model.robot, readings)
    data.require_plausible(model.robot)
    return score(model, data)


def score(model: Model, data: Measurements) -> Evaluation:
    """`evaluate` for measurements that are already checked."""
    setup, fitted = model.contents.setup, model.contents.estimator
    in_base = model.robot.chain.forward(data.joints) @ setup.marker_in_tip
    if isinstance(fitted, Hybrid):
        by_model = setup.base_in_frame @ fitted.forward(data.joints, data.approach)
    else:
        by_model = to_matrices(model.forward(data.joints))
    by_urdf = setup.base_in_frame @ _placed_urdf(model).forward(data.joints)
    errors = *data.errors(by_urdf, setup.unknowns), *data.errors(by_model, setup.unknowns)
    return Evaluation(in_base[:, :3, 3], *errors, model.expected_error(data.joints))


def _placed_urdf(model: Model) -> Chain:
    """The URDF's chain to the measured point. Unknown ends are fitted to the training rows."""
    robot, setup, data = model.robot, model.contents.setup, model.contents.data
    chain = robot.chain.extended(setup.marker_in_tip)
    unknown = tuple(
        end
        for end, name in (("base", setup.frame), ("tool", setup.marker))
        if name not in robot.tree.links
    )
    if data is None or not unknown:
        return chain
    rows = data.take(some_rows(len(data), 1000)).in_base(setup)
    groups = [
        group
        for group in geometry_groups(robot, rows, 0.03, links=False)
        if group.name.startswith(unknown)
    ]
    fit = Calibration(Hybrid.of_chain(robot, chain, 0), [rows], groups)
    fit.converge([rows])
    return fit.model.chain
