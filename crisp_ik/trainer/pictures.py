"""Reading pictures of a board as measurements."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from crisp_ik.data.bag import is_bag
from crisp_ik.data.pictures import Album, Picture, album_of_bag, album_of_table
from crisp_ik.data.table_format import TableFormat
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.files import PathLike
from crisp_ik.measurements.corners import Corners
from crisp_ik.measurements.kind import joint_rows
from crisp_ik.measurements.lens import Lens
from crisp_ik.poses import to_poses
from crisp_ik.vision.board import Board
from crisp_ik.vision.detection import NotSeenError, board_in, find_corners, with_pattern_of
from crisp_ik.vision.views import board_pose, rough_lens

_PLAIN = TableFormat()
_PICTURES_FOR_THE_PATTERN = 30


@dataclass(frozen=True)
class Views:
    """What was found in some pictures.

    Attributes:
        corners: The measurements, for `train_setups`, `evaluate` or `register`.
        skipped: For each picture that was left out, its name and the reason.
        lines: The table's line of each picture that was used; zeros for a bag.
        camera_frame: The camera's frame, where a bag names it.
    """

    corners: Corners
    skipped: list[tuple[str, str]]
    lines: list[int]
    camera_frame: str | None


def read_pictures(
    path: PathLike,
    robot: Robot,
    board: Board,
    lens: Lens | None = None,
    *,
    table_format: TableFormat = _PLAIN,
    time_ordered: bool = False,
    joint_topic: str | None = None,
    image_topic: str | None = None,
) -> Views:
    """Find a board's corners in the pictures of a table or a bag.

    Args:
        path: A table with the joints and an `image` column of paths relative to it; or a bag with
            joint states and raw or compressed images.
        robot: The arm.
        board: What is printed on the sheet.
        lens: By default a bag's CameraInfo. With neither, training fits the lens.
        table_format: What a table's header does not say.
        time_ordered: The pictures are in the order taken, so backlash can be learned.
        joint_topic: Needed only if a bag has several topics of joint states.
        image_topic: Needed only if it has several of pictures.

    Returns:
        The corners, and the pictures that were skipped.

    Raises:
        DataError: If a file cannot be read, or the pictures show another board or none.
    """
    album = (
        album_of_bag(path, robot, joint_topic, image_topic)
        if is_bag(path)
        else album_of_table(path, robot, table_format)
    )
    return views_of(replace(album, lens=lens or album.lens), robot, board, time_ordered)


def views_of(album: Album, robot: Robot, board: Board, time_ordered: bool = False) -> Views:
    """`read_pictures`, for pictures from anywhere."""
    found, skipped, puzzling = [], [], list[Callable[[], np.ndarray]]()
    first = list(islice(album.pictures, _PICTURES_FOR_THE_PATTERN))
    board = next(filter(None, (_pattern(picture, board) for picture in first)), board)
    for picture in chain(first, album.pictures):
        try:
            grey = picture.load()
            found.append(
                (
                    (picture.name, picture.joints, picture.line),
                    grey.shape[::-1],
                    find_corners(grey, board),
                )
            )
        except DataError as error:
            skipped.append((picture.name, str(error)))
            puzzling += [picture.load] * (isinstance(error, NotSeenError) and len(puzzling) < 4)
    if (
        len(skipped) > len(found)
        and puzzling
        and (words := board_in([load() for load in puzzling], board))
    ):
        raise DataError(words)
    if not found:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in skipped[:3])
        raise DataError(f"the board was found in none of the {len(skipped)} pictures ({reasons})")
    sizes = [size for _, size, _ in found]
    size = max(set(sizes), key=sizes.count)
    if album.lens:
        album.lens.require_size(*size)
    skipped += [
        (name, "its size is not that of the others") for (name, *_), own, _ in found if own != size
    ]
    used, _, corners = zip(*(each for each in found if each[1] == size), strict=True)
    pixels = np.array(corners)
    lens = album.lens or rough_lens(board, pixels, *size)
    rows = Corners(
        *joint_rows(robot, [joints for _, joints, _ in used], len(used), "pictures", time_ordered),
        pixels=np.nan_to_num(pixels),
        seen=np.isfinite(pixels[..., 0]),
        boards=to_poses(np.array([board_pose(board, each, lens) for each in pixels])),
        points=board.corners,
        lens=lens.values,
        picture_size=np.array(size),
        lens_is_known=album.lens is not None,
    )
    return Views(rows.weighed(), skipped, [line for *_, line in used], album.camera_frame)


def _pattern(picture: Picture, board: Board) -> Board | None:
    with suppress(DataError):
        return with_pattern_of(picture.load(), board)
    return None
