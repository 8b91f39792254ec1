"""Telling from the rows whether a camera took them, which part moved, and if the paper is true."""

from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.learning.hybrid.frames import fit_geometry
from crisp_ik.learning.hybrid.uncertainty import deviation_of
from crisp_ik.measurements.camera_pose import CameraPoses
from crisp_ik.measurements.corners import SCALE, Corners
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.pose import Poses
from crisp_ik.measurements.registration import is_roughly_aligned
from crisp_ik.measurements.setup import Setup
from crisp_ik.poses import to_matrices
from crisp_ik.trainer.mistakes import scale_against_urdf, urdf_miss

_FEWEST_ROWS = 4
# A URDF that is off by a millimetre a link can pass for paper that is off by the first two shares.
_DOUBTFUL, _MISPRINTED, _ANOTHER_BOARD = 0.003, 0.0075, 0.03
_CONVINCING = 3.0  # standard deviations
_FREE_SCALE = 0.1
_LONGEST_SIGHT = 2.5  # m


def recognised(robot: Robot, rows: Measurements) -> Measurements:
    """The rows as a wrist camera's or a fixed camera's, if they are either. Else unchanged."""
    if len(rows) < _FEWEST_ROWS:
        return rows
    if isinstance(rows, Corners):
        wrist, fixed = (replace(rows, on_wrist=on_wrist) for on_wrist in (True, False))
        return fixed if _fits_better(robot, fixed.as_points(), wrist.as_points()) else wrist
    if type(rows) is not Poses or is_roughly_aligned(robot.chain, rows.joints, rows.poses):
        return rows
    if _fits_better(robot, (wrist_poses := CameraPoses.seen(rows, True)).as_points(), rows):
        return wrist_poses
    return CameraPoses.seen(rows, False) if _in_view(to_matrices(rows.poses)) else rows


def with_checked_paper(robot: Robot, rows: Corners) -> tuple[Corners, list[str]]:
    """The paper sets the arm's size, unless the arm's own lengths show that it is misprinted.

    Returns the rows to fit, and a note if the size is in doubt.
    """
    _require_square_size(1 / scale_against_urdf(robot, rows.as_points()) - 1, rows)
    free = replace(rows, scale_slack=_FREE_SCALE)
    some = free.take(some_rows(len(free), 100))
    fit = fit_geometry(robot, some, guess := some.located(robot, Setup.plain(robot)))
    _require_square_size(excess := fit.setups[0].unknowns(fit.values)[SCALE], rows)
    doubt = _FREE_SCALE * deviation_of(fit, [some.in_base(guess)], fit.setups[0].columns[SCALE])
    if abs(excess) > max(_MISPRINTED, _CONVINCING * doubt):
        return free, []
    words = (
        f"against the URDF's lengths, the squares are {excess:+.1%} off. The paper was trusted; "
        "check its ruler"
    )
    return rows, [words] * bool(abs(excess) > max(_DOUBTFUL, 2 * doubt))


def _require_square_size(excess: float, rows: Corners) -> None:
    """`excess` is the share by which the squares are larger than was said."""
    if abs(excess) > _ANOTHER_BOARD:
        square = np.linalg.norm(rows.points[1] - rows.points[0])
        raise DataError(
            f"the square size is wrong: --square is {square:g} m, but against the arm's own "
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
