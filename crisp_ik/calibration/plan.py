"""From a survey of the cell to the moves of a recording."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.calibration.bounds import Bounds, Room
from crisp_ik.calibration.keep_out import TableTop, with_the_cell
from crisp_ik.calibration.photographer import Photographer
from crisp_ik.calibration.station import Mover, Operator
from crisp_ik.calibration.survey import Survey
from crisp_ik.calibration.views import choose_views
from crisp_ik.collision.checker import CollisionChecker
from crisp_ik.description.ground import Grounded
from crisp_ik.description.payload import Payload
from crisp_ik.errors import DataError, InputError
from crisp_ik.limits import MAX_SUGGESTIONS
from crisp_ik.model import Model
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.planning.timing import joint_move
from crisp_ik.solving.clearance import IsClear
from crisp_ik.trainer.suggestion import expected_error_after
from crisp_ik.vision.pattern import Pattern

# Of the table's height half an arm's length from the board, in arm lengths: over the first, more
# small moves are made; over the second, none that are large.
_GOOD_UNCERTAINTY = 0.03
_MOST_UNCERTAINTY = 0.1
_SIZES_OF_FURTHER_MOVES = (2.0, 3.0)
_UNMOVED = 0.01  # m; a board that is seen this near its place is there
_SECONDS_A_PICTURE = 1.5


@dataclass(frozen=True)
class Wishes:
    """What a recording with a camera should be like.

    Attributes:
        checker: Of the arm and what the user has said of its cell. None checks nothing.
        table_radius: How far the surface under the board goes on, in metres. None for all the way.
        known: A model whose mount and board to go by, if the first picture agrees with it.
        payload: What the tool holds meanwhile. `checker` must have its shape.
    """

    limits: MotionLimits
    board: Pattern
    checker: CollisionChecker | None
    views: int = 60
    bounds: Bounds = field(default_factory=Bounds)
    table_radius: float | None = None
    seed: int = 0
    known: Model | None = None
    payload: Payload | None = None

    def __post_init__(self) -> None:
        if not 0 < self.views <= MAX_SUGGESTIONS:
            raise InputError(f"--views is from 1 to {MAX_SUGGESTIONS:,}", argument="--views")
        if self.table_radius is not None and not 0 < self.table_radius < np.inf:
            raise InputError("--table-radius is a distance in metres", argument="--table-radius")

    @property
    def is_clear(self) -> IsClear | None:
        return None if self.checker is None else self.checker.is_clear


class Cell:
    """The cell as it was surveyed, for an arm that starts at `start`.

    Raises:
        InputError: If the arm starts too near something, or outside its bounds.
    """

    def __init__(self, wishes: Wishes, survey: Survey, start: Array) -> None:
        self.wishes = wishes
        self.survey = survey
        self.start = start
        self.robot = wishes.limits.robot
        robot = self.robot
        shows_a_table = survey.rows.on_wrist and not robot.upward_axes
        self.table = TableTop.of(survey, wishes.table_radius) if shows_a_table else None
        focus = survey.standing_part[:3, 3] if self.table is None else self.table.pose[:3, 3]
        if robot.upward_axes:  # A head looks wherever the tool is.
            focus = Grounded(robot, robot.tip).places(start[None])[0]
        self.room = Room(self.robot, wishes.bounds, start, focus)
        self.checker = wishes.checker and with_the_cell(wishes.checker, survey, self.table, start)

    @property
    def uncertainty(self) -> float:
        """Of the table's height, in arm lengths."""
        length = self.robot.chain.length
        return self.table.uncertainty_at(length / 2) / length if self.table else 0.0

    @property
    def is_clear(self) -> IsClear | None:
        return None if self.checker is None else self.checker.is_clear

    def can_move(self, start: Array, end: Array) -> bool:
        if not self.room.holds(start, end):
            return False
        return self.checker is None or self.checker.collision_between(start, end) is None

    def views(self) -> Array:
        """The start is the first, and the last too, which shows repeatability and drift."""
        board = self.wishes.board
        views = choose_views(
            self.survey.model,
            self.survey.setup,
            board.corners,
            self.survey.lens,
            self.start,
            self.wishes.views,
            self.can_move,
            (self.room.lower, self.room.upper),
            self.wishes.seed,
            least_seen=0.75 if board.may_be_partly_seen else 1.0,
            on_wrist=self.survey.rows.on_wrist,
        )
        return np.vstack([self.start, views, self.start])

    def cost_of_the_bounds(self, views: Array) -> str:
        unbounded = Cell(replace(self.wishes, bounds=Bounds()), self.survey, self.start).views()
        own, usual = (expected_error_after(self.robot, each, "pose") for each in (views, unbounded))
        return (
            f"With your bounds, the expected error over the workspace is about {1e3 * own:.2g} mm; "
            f"with the default ones it would be {1e3 * usual:.2g} mm."
        )

    def describe(self, views: Array, done: int) -> list[str]:
        robot = self.robot
        moves = [
            joint_move(a, b, self.wishes.limits, robot.chain.forward) for a, b in pairwise(views)
        ]
        minutes = sum(move.duration + _SECONDS_A_PICTURE for move in moves) / 60
        tips = Grounded(robot, robot.tip).places(np.vstack([move.positions for move in moves]))
        standing, carried = self.survey.rows.names
        carried_at = self.survey.carried_part[:3, 3].round(3).tolist()
        standing_at = self.survey.standing_part[:3, 3].round(3).tolist()
        lines = [
            f"{len(views)} views, of which {done} are recorded; about {minutes:.1f} minutes.",
            f"The {carried} is at {carried_at} m in {robot.tip}.",
            f"The {standing} is at {standing_at} m in {robot.base}.",
        ]
        if self.table is None:
            lines.append("This camera does not show the table; give it with --floor.")
        else:
            lines.append(
                f"The table's height is known to {1e3 * self.table.rise:.0f} mm there, and to "
                f"{1e3 * self.table.uncertainty_at(1.0):.0f} mm a metre away."
            )
        names = [*robot.joint_names, "tip x", "tip y", "tip z"]
        for name, values in zip(names, [*views.T, *tips.T], strict=True):
            lines.append(f"  {name:<24}{values.min():7.2f} to {values.max():5.2f}")
        return lines


def surveyed(wishes: Wishes, arm: Mover, photographer: Photographer, operator: Operator) -> Cell:
    """Find the board and the camera well enough to plan with. The arm ends where it began."""
    robot = wishes.limits.robot
    start = np.clip(arm.standing(), robot.lower, robot.upper)
    room = Room(robot, wishes.bounds, start, None)
    first = photographer.first_look()
    known = wishes.known and Survey.of(wishes.known)
    if known and known.could_show(wishes.board.corners, first.picture):
        if known.miss_of(first.joints, first.corners) < _UNMOVED:
            return Cell(wishes, replace(known, slack=_UNMOVED), start)
        operator.say("The board is not seen where the model has it, so it is found again.")

    def move_to(joints: Array) -> bool:
        return arm.move_to(joints, wishes.is_clear) is None

    cell = Cell(wishes, photographer.survey(start, 1.0, room.holds, move_to), start)
    for size in _SIZES_OF_FURTHER_MOVES:
        if cell.uncertainty > _GOOD_UNCERTAINTY:
            cell = Cell(wishes, photographer.survey(start, size, cell.can_move, move_to), start)
    if cell.checker is not None and cell.uncertainty > _MOST_UNCERTAINTY:
        millimetres = 1e3 * cell.uncertainty * robot.chain.length
        raise DataError(
            f"the small moves place the table only to {millimetres:.0f} mm, which is too rough to "
            "plan with. Start with the board nearer, and filling more of the picture"
        )
    return cell
