"""Which of a model's set-ups some fresh rows are of."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import some_rows
from crisp_ik.errors import DataError, InputError
from crisp_ik.learning.hybrid.naming import label_of
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.pose import poses_or_points
from crisp_ik.measurements.setup import FRAME, MARKER, Setup
from crisp_ik.model import Model
from crisp_ik.model.contents import Contents
from crisp_ik.model.pictures import FittedPictures
from crisp_ik.model.places import at_latest_places
from crisp_ik.trainer.recognition import along_its_path
from crisp_ik.vision.pattern import Pattern

_MOST_ROWS = 200
_SAME_POINT = 1e-5  # m; a tag's side is rounded to a tenth of this


class SetupMatch(NamedTuple):
    """Some rows, in the terms of the set-up that has this number.

    `contents` are the model's, or the same with every frame and marker at its latest place.
    """

    contents: Contents
    number: int
    rows: Measurements

    @property
    def setup(self) -> Setup:
        return self.contents.setups[self.number]


def rows_of(
    model: Model,
    joints: ArrayLike | Measurements,
    poses: ArrayLike | None = None,
    time_ordered: bool = False,
) -> Measurements:
    """Measurements with the model's joints, from either way of giving them.

    Rows that give no payload hold the model's.
    """
    if isinstance(joints, Measurements):
        rows = joints.for_robot(model.robot)
    elif poses is None:
        raise InputError("give the poses that were measured at these joints", argument="poses")
    else:
        rows = poses_or_points(model.robot, joints, poses, time_ordered)
    if model.payload.mass and rows.conditions.payloads is None:
        rows = rows.given(replace(model.payload, centre=model.payload.centre or (0.0, 0.0, 0.0)))
    return rows


def matching_setup(model: Model, data: Measurements) -> SetupMatch:
    """The model's set-up that some rows are of.

    Raises:
        DataError: If it has none of their kind, or their units or columns cannot be right.
    """
    robot = model.robot
    data = data.for_robot(robot)
    if model.method == "hybrid":
        match = _best_match(model.contents, data)
    elif data.needs_setup:
        raise _no_such_setup(data)
    else:
        match = SetupMatch(model.contents, 0, data)
    path, own = along_its_path(robot, match.setup, match.rows)
    own.require_plausible(path)
    return match


def matching_pictures(model: Model, data: Measurements) -> FittedPictures | None:
    """Fresh pictures, with the set-up of the camera that took them. None for other rows."""
    return FittedPictures.of(*matching_setup(model, data))


def with_the_lens_of(contents: Contents, index: int, rows: Measurements) -> Measurements:
    """The rows, starting from the lens that the set-up with that index has fitted, if any."""
    lens = contents.rows[index].lens_of(contents.setups[index].unknowns)
    return rows if lens is None else rows.with_lens(lens)


def other_square_in(model: Model, board: Pattern) -> float | None:
    """The side of a board's squares in a model that knows its layout only at another size.

    Args:
        model: Of any kind.
        board: As some fresh pictures are read.

    Returns:
        In metres. None if the model has the board as it is, or has none like it.
    """
    square = None
    for rows in model.contents.rows:
        trained = rows.as_pictures()
        if trained is None or trained.points.shape != board.corners.shape:
            continue
        if np.allclose(trained.points, board.corners, rtol=0, atol=_SAME_POINT):
            return None
        scale = float(np.ptp(trained.points) / np.ptp(board.corners))
        if np.allclose(trained.points, scale * board.corners, rtol=0, atol=_SAME_POINT):
            square = scale * board.square
    return square


def _best_match(contents: Contents, data: Measurements) -> SetupMatch:
    usable = [index for index, trained in enumerate(contents.rows) if data.could_be_of(trained)]
    if not usable and data.needs_setup:
        raise _no_such_setup(data)
    if not usable:
        return SetupMatch(contents, contents.default_index, data)
    # A board that one camera has found in a new place is there for the other cameras too.
    matches = []
    for placed in dict.fromkeys([contents, at_latest_places(contents)]):
        readings, refusals = readings_by_setup(placed, _as_named(placed, usable, data), data)
        matches += [SetupMatch(placed, *reading) for reading in readings]
    if not matches:
        raise refusals[0]
    return min(matches, key=lambda match: _typical_miss(*match))


def _as_named(contents: Contents, usable: list[int], data: Measurements) -> list[int]:
    """Of those set-ups, the ones with both the rows' names; or else with their camera; or all."""
    given = tuple(label_of(contents.robot, data, role).name for role in (FRAME, MARKER))
    setups = {index: contents.setups[index] for index in usable}
    of_both = [index for index, setup in setups.items() if given == (setup.frame, setup.marker)]
    of_camera = [index for index, setup in setups.items() if setup.camera and setup.camera in given]
    return of_both or of_camera or usable


def readings_by_setup(
    contents: Contents, indices: Iterable[int], data: Measurements
) -> tuple[list[tuple[int, Measurements]], list[DataError]]:
    """Each form of the rows that one of those set-ups could have given, with its index.

    Also returns why each of the others could not, as when its pictures have another size.
    """
    readings = []
    refusals = []
    for index in indices:
        try:
            readings += [(index, rows) for rows in contents.rows[index].readings_of(data)]
        except DataError as refusal:
            refusals.append(refusal)
    return readings, refusals


def _no_such_setup(data: Measurements) -> DataError:
    return DataError(f"the model has no set-up with {data.noun}; use --register")


def _typical_miss(contents: Contents, index: int, data: Measurements) -> float:
    rows = data.take(some_rows(len(data), _MOST_ROWS))
    setup = contents.setups[index]
    try:
        distances, _ = rows.errors(contents.predicted(setup, rows), setup.unknowns)
    except ValueError as error:  # The set-up has another number of markers or planes.
        if len(contents.setups) > 1:
            return np.inf
        raise DataError(
            f"these {data.noun} do not match the model's set-up; use --register"
        ) from error
    return float(np.median(distances))
