"""Reading pictures of a board, or the corners found in them, as measurements."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.corner_table import Sightings
from crisp_ik.data.pictures import Album, Picture, album_of
from crisp_ik.data.states import under
from crisp_ik.data.table_format import TableFormat
from crisp_ik.description.camera_frames import CameraFrames
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.files import PathLike
from crisp_ik.measurements.corner_checks import FEWEST_CORNERS
from crisp_ik.measurements.corners import Corners
from crisp_ik.measurements.kind import joint_rows
from crisp_ik.measurements.lens import Lens
from crisp_ik.measurements.paper import PRINTED_TOLERANCE
from crisp_ik.measurements.turns import are_stray
from crisp_ik.poses import to_matrices
from crisp_ik.vision.pattern import NotSeenError, Pattern
from crisp_ik.vision.patterns import advice_on

_PLAIN = TableFormat()
_PICTURES_FOR_THE_VARIANT = 30
_PICTURES_FOR_ADVICE = 4


@dataclass(frozen=True)
class Views:
    """What was found in some pictures.

    Attributes:
        corners: The measurements, for `train_setups`, `evaluate` or `register`.
        skipped: For each picture that was left out, its name and the reason.
        lines: The table's line of each picture that was used; zeros for a bag.
        camera_frame: The camera's frame, where a bag names it.
        names: Of each picture that was used.
        notes: Sentences on what had to be assumed.
    """

    corners: Corners
    skipped: list[tuple[str, str]]
    lines: list[int]
    camera_frame: str | None
    names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    camera_frames: CameraFrames | None = None


@dataclass(frozen=True)
class Given:
    """What the user has said of some pictures. The fields are as in `Corners.of`."""

    lens: Lens | None = None
    time_ordered: bool = False
    size_tolerance: float = PRINTED_TOLERANCE
    trust_lens: bool = False


def read_pictures(
    path: PathLike,
    robot: Robot,
    board: Pattern,
    lens: Lens | None = None,
    *,
    table_format: TableFormat = _PLAIN,
    time_ordered: bool = False,
    joint_topic: str | None = None,
    image_topic: str | None = None,
    joints_path: PathLike | None = None,
    size_tolerance: float = PRINTED_TOLERANCE,
    trust_lens: bool = False,
) -> Views:
    """Find a board's corners in the pictures of a table, a folder or a bag.

    Args:
        path: A table with the joints, or the flange's poses, and an `image` column of paths
            relative to it; a folder of pictures; or a bag with joint states and images.
        robot: The arm.
        board: What is printed on the sheet: a `Board`, `Chessboard`, `AprilGrid`, `Circles` or
            `Tag`.
        lens: The camera's calibration, which training refines. By default the CameraInfo that was
            recorded. With neither, it is found from the pictures.
        table_format: What a table's header does not say.
        time_ordered: The pictures are in the order taken, so backlash can be learned. A table
            that `record` wrote is known to be.
        joint_topic: Needed only if a bag has several topics of joint states.
        image_topic: Needed only if it has several of pictures.
        joints_path: For a folder: a table with a row for each picture, in the order of their names.
        size_tolerance: How well the board's size is known, as a share: 0.003 is 0.3%.
        trust_lens: Hold the lens as it is given.

    Returns:
        The corners, and the pictures that were skipped.

    Raises:
        DataError: If a file cannot be read, or the pictures show another board or none.
    """
    album = album_of(path, robot, table_format, joints_path, joint_topic, image_topic)
    return views_of(album, robot, board, Given(lens, time_ordered, size_tolerance, trust_lens))


def views_of(album: Album, robot: Robot, board: Pattern, given: Given | None = None) -> Views:
    """`read_pictures`, for pictures from anywhere."""
    given = given or Given()
    given = replace(
        given, lens=given.lens or album.lens, time_ordered=given.time_ordered or album.time_ordered
    )
    first = list(islice(album.pictures, _PICTURES_FOR_THE_VARIANT))
    board = next(filter(None, (_variant(picture, board) for picture in first)), board)
    names = []
    lines = []
    joints = []
    sizes = []
    pixels = []
    reasons: dict[int, str] = {}
    puzzling: list[Callable[[], Array]] = []
    for number, picture in enumerate(chain(first, album.pictures)):
        names.append(picture.name)
        lines.append(picture.line)
        joints.append(picture.joints)
        pixels.append(np.full((len(board.corners), 2), np.nan))
        sizes.append((0, 0))
        try:
            grey = picture.load()
            pixels[-1] = board.find(grey)
            sizes[-1] = grey.shape[::-1]
        except DataError as error:
            reasons[number] = str(error)
            if isinstance(error, NotSeenError) and len(puzzling) < _PICTURES_FOR_ADVICE:
                puzzling.append(picture.load)
    if 2 * len(reasons) > len(names):
        _require_this_board(board, puzzling, names, reasons)

    found_sizes = [size for number, size in enumerate(sizes) if number not in reasons]
    usual_size = max(set(found_sizes), key=found_sizes.count)
    for number, size in enumerate(sizes):
        if size != usual_size:
            reasons.setdefault(number, "its size is not that of the others")
    seen = Sightings(names, lines, np.array(joints), np.array(pixels), board.corners, album.notes)
    seen = seen._replace(conditions=album.conditions, setup_names=album.setup_names)
    views = views_of_sightings(seen, robot, usual_size, given, reasons)
    corners = replace(views.corners, camera_frames=album.camera_frames)
    return replace(
        views, corners=corners, camera_frame=album.camera_frame, camera_frames=album.camera_frames
    )


def views_of_sightings(
    seen: Sightings,
    robot: Robot,
    picture_size: tuple[int, int],
    given: Given,
    known_reasons: dict[int, str] | None = None,
) -> Views:
    """`known_reasons` has the pictures to leave out, by their numbers."""
    reasons = dict(known_reasons or {})
    for number in np.flatnonzero(np.isfinite(seen.pixels[..., 0]).sum(axis=1) < FEWEST_CORNERS):
        reasons.setdefault(int(number), f"it shows under {FEWEST_CORNERS} corners")
    used = np.setdiff1d(np.arange(len(seen.names)), list(reasons))
    corners = Corners.of(
        robot,
        seen.joints[used],
        seen.pixels[used],
        seen.points,
        picture_size,
        given.lens,
        size_tolerance=given.size_tolerance,
        trust_lens=given.trust_lens,
    )
    # The arm also stopped for the pictures that are left out, and came to the next one from there.
    _, approach = joint_rows(robot, seen.joints, len(seen.names), "pictures", given.time_ordered)
    frame, marker = seen.setup_names
    corners = replace(corners, approach=approach[used], frame=frame, marker=marker)
    conditions = None if seen.conditions is None else seen.conditions.take(used)
    corners = under(corners, conditions, given.time_ordered)

    is_stray = np.zeros(len(corners), dtype=bool)
    if not corners.conditions.has_moving_others():
        tools = robot.chain.forward(corners.joints)[:, :3, :3]
        is_stray = are_stray(tools, to_matrices(corners.boards)[:, :3, :3])
    reasons |= dict.fromkeys(used[is_stray].tolist(), "it does not match its joints")
    kept = used[~is_stray]
    notes = list(seen.notes)
    if given.lens is not None and not corners.lens_is_known:
        model = corners.fitted_lens(corners.lens).model
        notes.append(f"the given lens is {given.lens.model}, but {model} fits clearly better")
    return Views(
        corners.take(~is_stray),
        [(seen.names[number], reasons[number]) for number in sorted(reasons)],
        [seen.lines[number] for number in kept],
        None,
        [seen.names[number] for number in kept],
        notes,
    )


def _variant(picture: Picture, board: Pattern) -> Pattern | None:
    with suppress(DataError):
        return board.as_seen_in(picture.load())
    return None


def _require_this_board(
    board: Pattern,
    puzzling: Sequence[Callable[[], Array]],
    names: list[str],
    reasons: dict[int, str],
) -> None:
    advice = advice_on([load() for load in puzzling], board) if puzzling else None
    if advice:
        raise DataError(advice)
    if len(reasons) == len(names):
        examples = "; ".join(f"{names[n]}: {reason}" for n, reason in islice(reasons.items(), 3))
        raise DataError(f"the board was found in none of the {len(names)} pictures ({examples})")
