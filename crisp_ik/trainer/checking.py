"""Everything that is checked of the rows before the arm is learned from them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.learning.hybrid.changes import Change, changes_in, small_change_in
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.naming import Survey
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup
from crisp_ik.trainer import cameras
from crisp_ik.trainer.mistakes import OVERRIDE, is_the_urdf_itself, require_no_mistake

_OWN_KINEMATICS = (
    "the rows are the URDF's own kinematics, as a controller reports them, and not measurements; "
    "there is nothing to learn from them"
)
_MOST_TOUCHES = 40
_FEWEST_PICTURES_TO_SPLIT = 12
_MOST_PICTURES_TO_SPLIT = 300  # each split is a fit of its own


class Checked(NamedTuple):
    data: list[Measurements]
    setups: list[Setup]  # named, and roughly placed
    doubts: list[str]
    survey: Fit


def checked_survey(robot: Robot, data: list[Measurements], trust_data: bool) -> Checked:
    """Refuse what cannot be right. With `trust_data`, only what is plainly in the wrong units."""
    doubts = []
    for index, rows in enumerate(data):
        with _naming_the_setup(index, len(data)):
            rows.require_plausible(robot)
            if not trust_data:
                doubts += _doubts_on(robot, rows)
    survey = Survey(robot, data)
    for index, rows in enumerate(() if trust_data else data):
        with _naming_the_setup(index, len(data)):
            cameras.require_true_size(rows, survey.fit.estimate.own(index))
            _require_unmoved(rows, changes_in(survey.fit, index, rows))
    return Checked(data, survey.setups, doubts, survey.fit)


def require_no_small_change(fit: Fit, survey: Fit) -> None:
    """A camera shows changes that the arm's sag hides from the survey, so it is asked again."""
    for index, rows in enumerate(fit.data):
        can_be_split = _FEWEST_PICTURES_TO_SPLIT <= len(rows) <= _MOST_PICTURES_TO_SPLIT
        if can_be_split and cameras.has_printed_scale(rows):
            with _naming_the_setup(index, len(fit.data)):
                _require_unmoved(rows, small_change_in(fit, survey, index))


@contextmanager
def _naming_the_setup(index: int, count: int) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        if count > 1:
            error.args = (f"set-up {index + 1}: {error}",)
        error.setup = index
        raise


def _doubts_on(robot: Robot, rows: Measurements) -> list[str]:
    points = rows.as_points()
    if points is None:
        return []
    # A few touches, close together, say little of a scale on an arm that is not yet calibrated.
    are_touches = rows.marker in robot.tree.links and len(rows) < _MOST_TOUCHES
    any_scale = are_touches or cameras.has_printed_scale(rows)
    doubts = require_no_mistake(robot, points, any_scale=any_scale)
    cameras.require_roughly_true_size(robot, rows)
    if is_the_urdf_itself(robot, points):
        doubts.append(_OWN_KINEMATICS)
    return doubts


def _require_unmoved(rows: Measurements, changes: list[Change]) -> None:
    if not changes:
        return
    events = [
        f"{_what_happened(rows, change.cause)} by about {1e3 * change.size:.2g} mm after data row "
        f"{change.row}"
        for change in changes
    ]
    options = " ".join(f"--split-after {change.row}" for change in changes)
    raise DataError(
        f"{'; '.join(events)}. Make the rows from there on a set-up of their own with {options}. "
        f"{OVERRIDE}",
        row=changes[0].row,
    )


def _what_happened(rows: Measurements, cause: str) -> str:
    if not rows.has_frame:
        return "the gauge seems to have slipped"
    by_a_camera = cameras.what_moved(rows, cause)
    if by_a_camera:
        return by_a_camera
    if cause == "marker":
        return "the marker seems to have moved"
    return "the instrument seems to have moved"
