"""Scoring a model, and its URDF, against measurements."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from crisp_ik.errors import DataError
from crisp_ik.measurements.fixed_point import FixedPoints
from crisp_ik.measurements.kind import Measurements
from crisp_ik.model import Model
from crisp_ik.trainer import registration
from crisp_ik.trainer.matching import matching_setup, rows_of
from crisp_ik.trainer.scoring import Evaluation, PlacedUrdf, hybrid_score, score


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
        return score(model, model.contents.rows[-1], len(model.contents.rows) - 1)
    contents, index, data = matching_setup(model, data)
    if model.method == "hybrid":
        # A model learned from positions knows nothing of how the marker is turned.
        oriented = contents.rows[index].oriented
        predicted = contents.predicted(contents.setups[index], data)
        try:
            data.require_near(model.robot, predicted, oriented)
        except DataError as error:
            raise DataError(f"{error}. If the instrument was moved, use --register") from None
    setup = contents.setups[index]
    if setup is model.contents.setups[index]:
        return score(model, data, index)
    # No training rows are of these places together, so the URDF is placed on the fresh ones.
    urdf = PlacedUrdf(model.robot, [data], [setup])
    return hybrid_score(contents, data, index, urdf.errors(0, data))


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
