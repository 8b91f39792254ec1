"""A recording with a camera: survey, plan, show, ask, and take the pictures."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.calibration.photographer import Photographer
from crisp_ik.calibration.plan import Cell, Wishes, surveyed
from crisp_ik.calibration.station import Eye, Mover, Operator
from crisp_ik.calibration.survey import Survey
from crisp_ik.calibration.visiting import Tour
from crisp_ik.data.frames_file import write_frames_beside
from crisp_ik.data.lens_file import write_lens
from crisp_ik.data.logbook import Logbook
from crisp_ik.data.pictures import lens_beside
from crisp_ik.data.reader import IMAGE
from crisp_ik.data.table import read_joints, write_table
from crisp_ik.description.camera_frames import CameraFrames
from crisp_ik.description.ground import Grounded
from crisp_ik.measurements.lens import Lens
from crisp_ik.model import load
from crisp_ik.motion.control.joints import JointSet
from crisp_ik.plots.plan import Sweep, draw_plan

_SURVEY = ".mount.npz"
_QUESTION = "The whole arm will move. Is the space clear, and the cable free?"


class Recording:
    """Of pictures, into the table `path`. Its plan and its survey are kept beside that.

    Args:
        path: Of the table.
        wishes: What to record.
        arm: That moves.
        eye: That looks.
        operator: Who is told and asked.
        lens: A prior of the camera's. By default, that of its driver.
        asks_each_move: Ask before every large move, and not only before the first.
    """

    def __init__(
        self,
        path: Path,
        wishes: Wishes,
        arm: Mover,
        eye: Eye,
        operator: Operator,
        lens: Lens | None = None,
        asks_each_move: bool = False,
    ) -> None:
        self._path = path
        self._wishes = wishes
        self._robot = robot = wishes.limits.robot
        self._arm = arm
        self._eye = eye
        self._operator = operator
        self._plan_file = path.with_suffix(".plan.csv")
        self.logbook = Logbook(path, robot, [IMAGE], eye.source, wishes.payload)
        lens = lens or eye.lens()
        self._photographer = Photographer(robot, arm, eye, operator, wishes.board, lens)
        self._tour = partial(Tour, robot, arm, operator, asks_each_move=asks_each_move)

    def run(self) -> int | None:
        """Choose the views and take them. Return how many were skipped, or None after a no."""
        cell, views = self._continued() or self._planned()
        for line in cell.describe(views, len(self.logbook)):
            self._operator.say(line)
        picture = self._path.with_suffix(".plan.png")
        draw_plan(picture, _sweep_of(cell, views))
        self._operator.say(f"The plan is in {self._plan_file}. Look at its picture, {picture}.")
        if not self._operator.agrees(_QUESTION):
            return None
        tour = self._tour(cell.is_clear, _on_any_turn(cell))
        return tour.visit(views, views[0], self.logbook, self._take)

    def run_through(self, configurations: Array) -> int | None:
        """As `run`, with the views given."""
        tour = self._tour(self._wishes.is_clear)

        return tour.visit(configurations, self._arm.standing(), self.logbook, self._take)

    def _take(self) -> str:
        outcome = self._photographer.take(self.logbook, self._path)
        if len(self.logbook) == 1:
            self._keep_camera()
        return outcome

    def _continued(self) -> tuple[Cell, Array] | None:
        """A plan that was begun. One that was only shown is made anew, in case of changes."""
        if not (self._plan_file.is_file() and len(self.logbook)):
            return None
        survey = survey_beside(self._path)
        if survey is None:
            return None
        views = read_joints(self._plan_file, self._robot)
        self._robot.require_inside_limits(views, str(self._plan_file))
        return Cell(self._wishes, survey, views[0]), views

    def _planned(self) -> tuple[Cell, Array]:
        cell = surveyed(self._wishes, self._arm, self._photographer, self._operator)
        self._keep_camera()
        self._operator.say("choosing the views")
        views = cell.views()
        if self._wishes.bounds:
            self._operator.say(cell.cost_of_the_bounds(views))
        cell.survey.model.save(self._path.with_suffix(_SURVEY))
        write_table(self._plan_file, self._robot.joint_names, views)
        return cell, views

    def _keep_camera(self) -> None:
        """For training. A lens that the pictures have shown to be wrong is not kept."""
        if optical := self._eye.frame.lstrip("/"):
            frames = CameraFrames.among(optical, self._eye.static_transforms(), self._robot.tree)
            write_frames_beside(self._path, frames)
        lens = self._photographer.lens
        if lens is None:
            lens_beside(self._path).unlink(missing_ok=True)
        else:
            write_lens(lens_beside(self._path), lens)


def survey_beside(table: Path) -> Survey | None:
    """None if there is none, or an earlier release made it and kept no uncertainty."""
    path = table.with_suffix(_SURVEY)
    return Survey.of(load(path)) if path.is_file() else None


def _on_any_turn(cell: Cell) -> Callable[[Array, Array], bool]:
    """A driver that was started again may count a continuous joint's turns anew."""
    joint_set = JointSet.of(cell.robot)

    def stays_inside(start: Array, end: Array) -> bool:
        turns = joint_set.whole_turns(end, cell.start)
        start = start + turns
        end = end + turns
        is_coming_back = not cell.room.holds(start, start)
        return cell.room.holds(end if is_coming_back else start, end)

    return stays_inside


def _sweep_of(cell: Cell, views: Array) -> Sweep:
    survey = cell.survey
    corners = np.column_stack([survey.rows.points, np.ones(len(survey.rows.points))])
    standing = survey.standing_part
    board = (corners @ standing.T)[:, :3] if survey.rows.on_wrist else standing[None, :3, 3]
    robot = cell.robot
    if robot.upward_axes:
        board = Grounded(robot, robot.base).places(views)
    obstacles = cell.checker.obstacles if cell.checker else ()
    return Sweep(cell.robot, views, board, obstacles, cell.room.box)
