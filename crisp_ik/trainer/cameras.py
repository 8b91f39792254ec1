"""Telling from the rows whether a camera took them, which part moved, and if the paper is true."""

from dataclasses import replace
from typing import TypeGuard

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.camera_frames import CameraFrames
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.measurements.camera_pose import CameraPoses
from crisp_ik.measurements.corners import SCALE, Corners
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.pose import Poses
from crisp_ik.measurements.registration import is_roughly_aligned
from crisp_ik.measurements.setup import Setup
from crisp_ik.measurements.sheet_points import SheetPoints
from crisp_ik.model import Model
from crisp_ik.poses import to_matrices
from crisp_ik.trainer.camera_notes import notes_on_pictures
from crisp_ik.trainer.mistakes import scale_against_urdf, urdf_miss

WRIST_CAMERA = "found a camera on the wrist, looking at a fixed board"
FIXED_CAMERA = "found a fixed camera, looking at a board on the tool"
_OPEN_MOUNT = (
    "a camera shows where its marker goes, but not where the tool sits beside it: the last joint's "
    "offset and the tool's own error are part of the mount"
)
NOT_RANDOM = "the errors are not random, so all directions were weighed alike; check the lens"
_FEWEST_ROWS = 4
_ANOTHER_BOARD = 0.03  # No printer is off by this share.
_LONGEST_SIGHT = 2.5  # m


def is_a_cameras(rows: Measurements) -> TypeGuard[Corners | CameraPoses]:
    return isinstance(rows, Corners | CameraPoses)


def recognised(robot: Robot, rows: Measurements) -> Measurements:
    """The rows as a wrist camera's or a fixed camera's, if they are either. Else unchanged."""
    if len(rows) < _FEWEST_ROWS:
        return rows
    if isinstance(rows, Corners):
        wrist, fixed = (replace(rows, on_wrist=on_wrist) for on_wrist in (True, False))
        return fixed if _fits_better(robot, fixed.as_points(), wrist.as_points()) else wrist
    if type(rows) is not Poses or is_roughly_aligned(robot.chain, rows.joints, rows.poses):
        return rows
    wrist_poses = CameraPoses.seen(rows, on_wrist=True)
    if _fits_better(robot, wrist_poses.as_points(), rows):
        return wrist_poses
    return CameraPoses.seen(rows, on_wrist=False) if _in_view(to_matrices(rows.poses)) else rows


def with_free_brackets(
    robot: Robot, data: list[Measurements]
) -> tuple[list[Measurements], CameraFrames | None]:
    """A camera that is named after a link is fitted like any other, since no bracket is as drawn.

    Also returns the frames of the first such camera.
    """
    freed = []
    drawn = []
    for rows in data:
        end = "marker" if getattr(rows, "on_wrist", False) else "frame"
        name = getattr(rows, end)
        is_of_the_chain = name in {robot.base, *(j.child for j in robot.tree.path(robot.tip))}
        if is_a_cameras(rows) and name in robot.tree.links and not is_of_the_chain:
            Setup.declared(
                robot, rows.frame, rows.marker
            )  # It refuses a link that moves otherwise.
            drawn.append(CameraFrames(name, name, np.eye(4)))
            rows = replace(rows, **{end: None})  # type: ignore[arg-type]
        freed.append(rows)
    return freed, next(iter(drawn), None)


def on_their_sheets(data: list[Measurements]) -> list[Measurements]:
    """Points in the frame of a photographed board are marks on it, and as far off as its print."""
    sheets: dict[str | None, Corners] = {}
    for rows in data:
        if isinstance(rows, Corners) and rows.on_wrist:
            sheets.setdefault(rows.frame or "board", rows)

    def on_its_sheet(rows: Measurements) -> Measurements:
        if type(rows) is not Points or rows.frame not in sheets:
            return rows
        sheet = sheets[rows.frame]
        return SheetPoints.on(rows, sheet.paper_outline, sheet.scale_slack)

    return [on_its_sheet(rows) for rows in data]


def with_known_lens(model: Model, rows: Measurements) -> Measurements:
    """New pictures start from the lens that the model has fitted, if they are of its size."""
    if not isinstance(rows, Corners) or rows.trusts_lens:
        return rows
    pairs = zip(model.contents.rows, model.contents.setups, strict=True)
    for trained, setup in reversed(list(pairs)):
        if isinstance(trained, Corners) and (trained.picture_size == rows.picture_size).all():
            lens = trained.fitted_lens(setup.unknowns)
            return replace(rows, lens=lens.values, is_fisheye=lens.is_fisheye, lens_is_known=True)
    return rows


def alternative(rows: Measurements) -> Measurements:
    """Another way to weigh the same rows, for held-out rows to judge; or else the rows themselves.

    A wrong lens makes a detector's tilt err by the view and not at random, and that can be learned.
    """
    return replace(rows, weighs_alike=True) if isinstance(rows, CameraPoses) else rows


def has_printed_scale(rows: Measurements) -> bool:
    """Whether their lengths are a printed sheet's, whose size is fitted."""
    return isinstance(rows, Corners)


def require_roughly_true_size(robot: Robot, rows: Measurements) -> None:
    """Before any fit, which a board of another size would lead astray."""
    if isinstance(rows, Corners):
        _require_square_size(1 / scale_against_urdf(robot, rows.as_points()) - 1, rows)


def require_true_size(rows: Measurements, unknowns: Array) -> None:
    if isinstance(rows, Corners):
        _require_square_size(unknowns[SCALE], rows)


def what_moved(rows: Measurements, cause: str) -> str:
    """Words for a `Change` of a camera's rows. Empty for other rows."""
    if not is_a_cameras(rows):
        return ""
    if cause.startswith("lens"):
        return "the lens seems to have refocused, which moves what it sees"
    if (cause == "frame") == rows.on_wrist:
        return "the board seems to have moved"
    return "the camera's mount seems to have slipped"


def notes_on(model: Model) -> list[str]:
    notes = []
    for rows, setup in zip(model.contents.rows, model.contents.setups, strict=True):
        if is_a_cameras(rows):
            notes.append(WRIST_CAMERA if rows.on_wrist else FIXED_CAMERA)
        if isinstance(rows, Corners):
            poses = model.contents.predicted(setup, rows)
            notes += notes_on_pictures(rows, poses, setup.unknowns)
    links = model.robot.tree.links
    if notes and not any(setup.marker in links for setup in model.contents.setups):
        notes.insert(1, _OPEN_MOUNT)
    return notes


def _require_square_size(excess: float, rows: Corners) -> None:
    """`excess` is the share by which the squares are larger than was said."""
    if abs(excess) > _ANOTHER_BOARD:
        square = np.sort(np.linalg.norm(rows.points - rows.points[0], axis=1))[1]
        raise DataError(
            f"the square size is wrong: it was given as {square:g} m, but against the arm's own "
            f"lengths the squares measure about {square * (1 + excess):.3g} m. Measure them, and "
            "give --square and --tag in metres"
        )


def _fits_better(robot: Robot, rows: Poses, other: Poses) -> bool:
    return urdf_miss(robot, rows) < 0.6 * urdf_miss(robot, other)


def _in_view(boards: Array) -> bool:
    """Whether every pose is one that a camera at the origin could see: ahead, and facing it."""
    ranges = np.linalg.norm(boards[:, :3, 3], axis=1)
    facing = np.sum(boards[:, :3, 2] * boards[:, :3, 3], axis=1) / ranges
    ahead = (boards[:, 2, 3] > 0.6 * ranges) & (ranges < _LONGEST_SIGHT)
    return bool(ahead.all() and np.mean(facing * np.sign(np.median(facing)) > 0.2) > 0.8)
