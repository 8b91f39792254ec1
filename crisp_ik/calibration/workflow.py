"""A whole calibration, and next week's check, for any arm and camera."""

import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from crisp_ik.arrays import require_positive
from crisp_ik.calibration.bounds import Bounds
from crisp_ik.calibration.driven import DrivenEye, driving
from crisp_ik.calibration.plan import Wishes
from crisp_ik.calibration.recording import Recording
from crisp_ik.calibration.results import Files
from crisp_ik.calibration.station import Operator
from crisp_ik.calibration.weight import Weight, take_pictures
from crisp_ik.collision.bodies import Obstacle
from crisp_ik.collision.checker import CollisionChecker
from crisp_ik.data.lens_file import read_lens
from crisp_ik.data.table import read_setups
from crisp_ik.description.payload import Payload, as_payload
from crisp_ik.description.robot import Robot
from crisp_ik.drivers.protocols import ArmDriver, CameraDriver
from crisp_ik.errors import CollisionShapeError, InputError, MotionError
from crisp_ik.files import PathLike, require_output
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.lens import Lens
from crisp_ik.measurements.paper import MEASURED_TOLERANCE, PRINTED_TOLERANCE
from crisp_ik.model import Model
from crisp_ik.model.pictures import FittedPictures
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.trainer import drift
from crisp_ik.trainer.mount import lens_of
from crisp_ik.trainer.pictures import read_pictures
from crisp_ik.trainer.training import train_setups
from crisp_ik.vision.board import Board
from crisp_ik.vision.pattern import Pattern


@dataclass(frozen=True)
class Care:
    """How a calibration may move the arm.

    Args:
        floor: The height of a floor in the base frame, in metres.
        obstacles: Other things in the cell, or on the tool.
        margin: The distance in metres to keep from those.
        ignore_collisions: Check nothing, as for a URDF that has no collision shapes.
        velocity_scale: The share of the URDF's velocity limits to use.
        acceleration: In rad/s^2.
        settle: Seconds of standing still before a picture.
        tool_box: The lowest and the highest (x, y, z) of the tip in the base frame. By default it
            stays on the board's side of the base.
        joint_ranges: By name, a joint's lowest and highest position.
        table_radius: How far the surface under the board goes on, in metres.
        asks_each_move: Ask the operator before every large move.
        payload_radius: How far a calibration's payload reaches from its centre, in metres; or from
            the tip, if its centre is not given. By default it is as large as a bottle of water.
    """

    floor: float | None = None
    obstacles: Sequence[Obstacle] = ()
    margin: float = 0.0
    ignore_collisions: bool = False
    velocity_scale: float = 0.3
    acceleration: float = 2.0
    settle: float = 0.5
    tool_box: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    joint_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    table_radius: float | None = None
    asks_each_move: bool = False
    payload_radius: float | None = None

    def __post_init__(self) -> None:
        require_positive(self.settle, "settle")
        if not 0 < self.velocity_scale <= 1:
            raise InputError(f"velocity_scale is above 0 and at most 1, not {self.velocity_scale}")
        if self.ignore_collisions and (self.floor is not None or self.obstacles):
            raise InputError("a floor or obstacles cannot be kept with ignore_collisions")


class _Unattended:
    def say(self, words: str) -> None:
        print(words, file=sys.stderr, flush=True)

    def agrees(self, _question: str) -> bool:
        return True


def calibrate(
    robot: Robot,
    arm: ArmDriver,
    camera: CameraDriver,
    output: PathLike = "arm.npz",
    views: int = 60,
    square: float | None = None,
    lens: Lens | PathLike | None = None,
    *,
    board: Pattern | None = None,
    touches: Sequence[Measurements | PathLike] = (),
    care: Care | None = None,
    operator: Operator | None = None,
    trust_data: bool = False,
    payload: Payload | float | None = None,
) -> Model:
    """Move an arm through views of a printed board, learn it, and write every file.

    Start with the board in view. The camera may ride on the tool, or stand still and see a board
    on the tool. For a camera on a head, give a `robot` whose base is the head's link. After an
    interruption, the same call continues.

    Args:
        robot: The arm as its URDF describes it.
        arm: Its driver.
        camera: The camera's.
        output: The model's file. The pictures, the lens, the calibrated URDF and the report are
            named after it.
        views: How many pictures to take.
        square: A square's side on the sheet, as you measured it, in metres.
        lens: A first guess at the lens, or its file. By default it is found from the pictures.
        board: What is printed on the sheet. By default, what `crisp-ik board` prints.
        touches: Rows or tables to learn from too. Those that are named after `output`, as
            arm_touches.csv and arm_points.csv, are always used.
        care: Obstacles, bounds and speeds.
        operator: Gets the progress, and is asked before the large moves. By default the progress
            is printed, and nothing is asked.
        trust_data: Do not look for mistakes, such as a reversed joint.
        payload: A weighed load, or its mass in kg, under which twenty more pictures are taken. The
            `operator` is asked to fix it on. With none, the call stops there, and a second one goes
            on.

    Returns:
        The model, which has been saved.

    Raises:
        DriverError: If a driver raises, or hangs. The arm has then been told to stop.
        MotionError: If the arm does not arrive, or the operator says no.
        DataError: If the board is not seen, or the pictures cannot be right.
    """
    require_output(output)
    files = Files(Path(output))
    is_attended = operator is not None
    operator = operator or _Unattended()
    care = care or Care()
    board = _board_of(board, square)
    weight = None if payload is None else Weight.of(as_payload(payload), care.payload_radius)
    given_lens = lens if lens is None or isinstance(lens, Lens) else read_lens(lens)
    further = _rows_of(robot, [*files.saved_touches(), *touches])
    record = partial(_record, arm, camera, care, operator, given_lens)
    take_pictures(files, _wishes(robot, board, views, care), weight, record, operator, is_attended)

    operator.say("training")
    tolerance = PRINTED_TOLERANCE if square is None else MEASURED_TOLERANCE
    pictures = []
    for table in files.saved_pictures(robot):
        seen = read_pictures(table, robot, board, size_tolerance=tolerance)
        for name, reason in seen.skipped:
            operator.say(f"Skipped {name}: {reason}")
        pictures.append(seen.corners)
    model = train_setups(robot, [*pictures, *further], trust_data=trust_data)
    for line in (*model.summary.notes, *files.write_model(model), *files.write_descriptions(model)):
        operator.say(line)
    return model


def check(
    model: Model,
    measured: Measurements | ArmDriver,
    camera: CameraDriver | None = None,
    *,
    views: int = 8,
    square: float | None = None,
    board: Pattern | None = None,
    output: PathLike | None = None,
    care: Care | None = None,
    operator: Operator | None = None,
) -> drift.Verdict:
    """Tell whether a model still holds: from fresh rows, or by taking a few pictures.

    Args:
        model: A `hybrid` model.
        measured: A few fresh rows of one of its set-ups. Or the arm's driver, with `camera`.
        camera: The camera's driver. Start with the board in view.
        views: How many pictures to take.
        square: As in `calibrate`. By default, what the model was trained with.
        board: As in `calibrate`.
        output: A table to keep the pictures in, as for `register`. By default they are not kept.
        care: As in `calibrate`.
        operator: As in `calibrate`.

    Raises:
        InputError: If the model is not `hybrid`, or has no such set-up, or the rows are too few.
        DriverError: If a driver raises, or hangs. The arm has then been told to stop.
    """
    if isinstance(measured, Measurements):
        return drift.check(model, measured)
    trained = FittedPictures.first_of(model.contents)
    if camera is None or trained is None:
        raise InputError("give fresh rows; or an arm and a camera, if the model has seen pictures")
    lens = lens_of(model)
    care = care or Care()
    board = _board_of(board, square or (None if board else trained.square))
    wishes = replace(_wishes(model.robot, board, views, care), known=model, seed=int(time.time()))
    if model.payload.mass:
        wishes = Weight.of(model.payload, care.payload_radius).held_in(wishes)
    with TemporaryDirectory() as folder:
        table = Path(output or Path(folder, "check.csv"))
        if table.exists():
            raise InputError(f"{table} exists, and old pictures check nothing; give another output")
        if not _record(measured, camera, care, operator or _Unattended(), lens, table, wishes):
            raise MotionError("the operator did not agree to the moves")
        return drift.check(model, read_pictures(table, model.robot, board, lens).corners)


def _board_of(board: Pattern | None, square: float | None) -> Pattern:
    if board is not None and square is not None:
        raise InputError("give `square` or `board`; a board has its own square")
    if board is not None or square is None:
        return board or Board()
    return Board(square=square, tag=round(Board.tag_share * square, 6))


def _rows_of(robot: Robot, sources: Sequence[Measurements | PathLike]) -> list[Measurements]:
    rows = [source for source in sources if isinstance(source, Measurements)]
    paths = (Path(each).resolve() for each in sources if not isinstance(each, Measurements))
    return rows + [each for path in dict.fromkeys(paths) for each, _ in read_setups(path, robot)]


def _wishes(robot: Robot, board: Pattern, views: int, care: Care) -> Wishes:
    limits = MotionLimits.of(robot, care.velocity_scale * robot.velocity, care.acceleration)
    checker = None
    if not care.ignore_collisions:
        try:
            checker = CollisionChecker(
                robot, care.floor, obstacles=care.obstacles, margin=care.margin
            )
        except CollisionShapeError as error:
            advice = "if the moves are safe, give care=crisp_ik.Care(ignore_collisions=True)"
            raise CollisionShapeError(f"{error}; {advice}") from error
    bounds = Bounds(care.tool_box, care.joint_ranges)
    return Wishes(limits, board, checker, views, bounds, care.table_radius)


def _record(
    arm: ArmDriver,
    camera: CameraDriver,
    care: Care,
    operator: Operator,
    lens: Lens | None,
    table: Path,
    wishes: Wishes,
) -> bool:
    """Returns whether the operator agreed to the moves."""
    with driving(arm, wishes.limits, care.settle) as mover:
        eye = DrivenEye(camera, mover)
        skipped = Recording(table, wishes, mover, eye, operator, lens, care.asks_each_move).run()
    return skipped is not None
