"""The public ways to train a model."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.measurements.fixed_point import FixedPoints
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.pose import poses_or_points
from crisp_ik.model import Model
from crisp_ik.trainer.procedure import settings_for, train_checked


def train(
    robot: Robot,
    joints: ArrayLike,
    poses: ArrayLike,
    method: str = "hybrid",
    *,
    time_ordered: bool = False,
    progress: bool = False,
    trust_data: bool = False,
    frame: str | None = None,
    marker: str | None = None,
    terms: str | None = None,
    kernel: str | None = None,
    width: float | None = None,
    regularisation: float | None = None,
    exact: bool | None = None,
    centres: int | None = None,
    position_weight: float | None = None,
    orientation_weight: float | None = None,
) -> Model:
    """Learn the real arm from measured poses or positions.

    Args:
        robot: The arm as its URDF describes it.
        joints: Its joint positions at each measurement, in radians or metres, (n, dof).
        poses: What was measured there: poses (n, 7) or (n, 4, 4), or positions (n, 3), in metres.
            For `hybrid`, of any point on the tool in any one frame. For `crisp`, of the tip in the
            base frame.
        method: "hybrid" or "crisp". Each refuses the other's settings below.
        time_ordered: The rows are in the order measured, so that backlash can be learned.
        progress: Show a progress bar.
        trust_data: Do not look for mistakes such as a reversed joint or a wrong scale.
        frame: For `hybrid`: the measurements' frame, as a link of the URDF or a new name.
        marker: For `hybrid`: the measured point, as a link of the URDF or a new name.
        terms: For `hybrid`: the last stage to fit, of "frames", "geometry", "physical" and "all".
        kernel: For `crisp`: "gaussian", "laplacian" or "linear".
        width: For `crisp`: the kernel's sigma. By default it is chosen from the data.
        regularisation: For `crisp`: the paper's lambda. By default it is chosen from the data.
        exact: For `crisp`: use every row as a centre. That is the default up to 1,000 rows.
        centres: For `crisp`: use at most this many centres.
        position_weight: For `crisp`: how much a metre counts in the kernel.
        orientation_weight: For `crisp`: how much a radian counts.

    Returns:
        The model. Its `summary` has the error on held-out rows, the outliers, and notes.

    Raises:
        DataError: If the rows look like a mistake. The message names it, and how to mend it.
        InputError: If an argument is malformed.
    """
    settings = settings_for(
        method,
        frame=frame,
        marker=marker,
        terms=terms,
        kernel=kernel,
        width=width,
        regularisation=regularisation,
        exact=exact,
        centres=centres,
        position_weight=position_weight,
        orientation_weight=orientation_weight,
    )
    return train_checked(
        robot, [poses_or_points(robot, joints, poses, time_ordered)], settings, progress, trust_data
    )


def train_fixed_points(
    robot: Robot,
    readings: Sequence[ArrayLike],
    distances: Mapping[tuple[int, int], float] | None = None,
    *,
    progress: bool = False,
    frame: str | None = None,
    marker: str | None = None,
    terms: str | None = None,
) -> Model:
    """Learn a `hybrid` model with no instrument, from joints read with the tool at fixed points.

    Args:
        robot: The arm as its URDF describes it.
        readings: For each point, the joint positions that were read there, (n, dof).
        distances: Known distances in metres, by the two points' indices in `readings`. Without
            one, the arm's overall size stays the URDF's.
        progress: Show a progress bar.
        frame: Must be left out, since fixed points have no frame.
        marker: As in `train`.
        terms: As in `train`.

    Returns:
        The model.

    Raises:
        InputError: If an argument is malformed, or a distance is far from what the URDF says.
    """
    data = FixedPoints.of(robot, readings, distances)
    return train_setups(robot, [data], progress=progress, frame=frame, marker=marker, terms=terms)


def train_setups(
    robot: Robot,
    setups: Sequence[Measurements],
    *,
    progress: bool = False,
    trust_data: bool = False,
    frame: str | None = None,
    marker: str | None = None,
    terms: str | None = None,
) -> Model:
    """Learn one `hybrid` model from several set-ups, or from any kind of measurement.

    Args:
        robot: The arm as its URDF describes it.
        setups: The rows of each placing of an instrument. Each gets its own noise, and its own
            frame and marker unless its rows name them.
        progress: Show a progress bar.
        trust_data: As in `train`.
        frame: As in `train`, for the first set-up.
        marker: As in `train`, for the first set-up.
        terms: As in `train`.

    Returns:
        The model. It speaks of the first set-up's frame and marker. Those of the second are
        "measurement_2" and "marker_2", and so on.

    Raises:
        DataError: If the rows look like a mistake. The message names it, and how to mend it.
        InputError: If an argument is malformed.
    """
    if not setups or not all(isinstance(rows, Measurements) for rows in setups):
        raise InputError(
            "setups must be one or more Measurements, such as Poses.of(...) gives",
            argument="setups",
        )
    settings = settings_for("hybrid", frame=frame, marker=marker, terms=terms)
    return train_checked(robot, list(setups), settings, progress, trust_data)
