"""The options that describe a printed board, and the camera that looks at it."""

from argparse import ArgumentParser, Namespace, _ArgumentGroup
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from crisp_ik.measurements.lens import Lens
    from crisp_ik.vision.board import Board

FLAGS = ("--board", "--square", "--tag", "--dictionary", "--camera-info", "--image-topic")
_TAG_IN_SQUARE = 0.72


def add_board(parser: ArgumentParser) -> _ArgumentGroup:
    group = parser.add_argument_group(
        "a ChArUco board (`crisp-ik board` prints these on the sheet)"
    )
    group.add_argument("--board", metavar="COLUMNSxROWS", help="counts the squares (default: 11x8)")
    group.add_argument(
        "--square", type=float, metavar="METRES", help="a square's side (default: 0.025)"
    )
    group.add_argument(
        "--tag", type=float, metavar="METRES", help="a tag's side (default: 0.72 of a square's)"
    )
    group.add_argument(
        "--dictionary", metavar="NAME", help="OpenCV's set of tags (default: DICT_5X5_100)"
    )
    return group


def add_camera(parser: ArgumentParser, about_topic: str) -> None:
    group = add_board(parser)
    group.add_argument(
        "--camera-info",
        metavar="FILE",
        help="the lens as ROS's YAML (default: the CameraInfo topic; with none, it is fitted)",
    )
    group.add_argument("--image-topic", metavar="TOPIC", help=about_topic)


def board_of(arguments: Namespace, square: float = 0.025) -> "Board":
    """`square` is the size to take if none was given."""
    from crisp_ik.vision.board import Board

    square = square if arguments.square is None else arguments.square
    tag = round(_TAG_IN_SQUARE * square, 6) if arguments.tag is None else arguments.tag
    return Board(
        *Board.parse_size(arguments.board or "11x8"),
        square,
        tag,
        (arguments.dictionary or Board.dictionary).upper(),
    )


def lens_of(arguments: Namespace) -> "Lens | None":
    from crisp_ik.data.lens_file import read_lens

    return read_lens(arguments.camera_info) if arguments.camera_info else None
