"""The options that describe a printed board, and the camera that looks at it."""

import re
from argparse import ArgumentParser, Namespace, _ArgumentGroup
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crisp_ik.cli import options
from crisp_ik.cli.per_table import PerTable
from crisp_ik.errors import InputError

if TYPE_CHECKING:
    from crisp_ik.measurements.lens import Lens
    from crisp_ik.trainer.pictures import Given
    from crisp_ik.vision.pattern import Pattern

# Each option, and the field of a pattern that it sets.
_FIELDS = {
    "--board": "columns",
    "--square": "square",
    "--tag": "tag",
    "--dictionary": "dictionary",
    "--tag-number": "number",
    "--staggered": "staggered",
}
BOARD_FLAGS = ("--pattern", *_FIELDS)
FLAGS = (
    *BOARD_FLAGS,
    *("--camera-info", "--image-topic", "--picture-size", "--size-tolerance", "--trust-lens"),
)


def add_board(parser: ArgumentParser) -> _ArgumentGroup:
    group = parser.add_argument_group("the board (`crisp-ik board` prints these on the sheet)")
    group.add_argument(
        "--pattern",
        action=PerTable,
        choices=("charuco", "chessboard", "aprilgrid", "circles", "tag"),
        help="default: charuco",
    )
    group.add_argument(
        "--board",
        action=PerTable,
        metavar="COLUMNSxROWS",
        help="counts squares, tags or circles (default: 11x8)",
    )
    group.add_argument(
        "--square",
        action=PerTable,
        type=float,
        metavar="METRES",
        help="a square's side, or the grid's spacing, as you measured it (default: 0.025)",
    )
    group.add_argument(
        "--tag",
        action=PerTable,
        type=float,
        metavar="METRES",
        help="a tag's side (default: 0.72 of a square's)",
    )
    group.add_argument(
        "--dictionary",
        action=PerTable,
        metavar="NAME",
        help="OpenCV's set of tags (default: DICT_5X5_100); or CUSTOM_5X5_100, or a file",
    )
    group.add_argument(
        "--tag-number", action=PerTable, type=options.whole_number, help="of a single tag"
    )
    group.add_argument("--staggered", action="store_true", help="an asymmetric grid of circles")
    return group


def add_camera(parser: ArgumentParser, about_topic: str) -> _ArgumentGroup:
    group = add_board(parser)
    group.add_argument(
        "--camera-info",
        action=PerTable,
        metavar="FILE",
        help="the lens as ROS's or OpenCV's YAML (default: the CameraInfo topic, if there is one)",
    )
    group.add_argument("--image-topic", action=PerTable, metavar="TOPIC", help=about_topic)
    return group


def add_training(group: _ArgumentGroup) -> None:
    """What a command that fits to pictures needs to know, beside the board."""
    group.add_argument(
        "--picture-size", action=PerTable, metavar="WIDTHxHEIGHT", help="for a table of corners"
    )
    group.add_argument(
        "--size-tolerance",
        action=PerTable,
        type=float,
        metavar="PERCENT",
        help="how well the board's size is known (default: 0.3, or with --square 0.05)",
    )
    group.add_argument("--trust-lens", action="store_true", help="hold the lens as it is given")


def board_of(arguments: Namespace, default_square: float | None = None) -> "Pattern":
    """`default_square` replaces the pattern's own."""
    from crisp_ik.vision.patterns import BY_NAME

    kind: Any = BY_NAME[arguments.pattern or "charuco"]
    own_fields = {item.name for item in fields(kind)}
    values: dict[str, Any] = {"square": default_square or kind.square}
    for flag, name in _FIELDS.items():
        if name in own_fields and options.given(arguments, flag):
            values[name] = options.value_of(arguments, flag)
    if "columns" in values:
        values["columns"], values["rows"] = kind.parse_size(values["columns"])
    if "dictionary" in values and not Path(values["dictionary"]).is_file():
        values["dictionary"] = values["dictionary"].upper()
    if "tag" in own_fields:
        values.setdefault("tag", round(kind.tag_share * values["square"], 6))
    elif kind.name == "tag" and arguments.tag is not None:
        values["square"] = arguments.tag
        own_fields.add("tag")
    unused = [flag for flag, name in _FIELDS.items() if name not in own_fields]
    options.warn_unused(arguments, f"--pattern {kind.name}", *unused)
    return kind(**values)


def lens_of(arguments: Namespace) -> "Lens | None":
    from crisp_ik.data.lens_file import read_lens

    return read_lens(arguments.camera_info) if arguments.camera_info else None


def given_of(arguments: Namespace) -> "Given":
    from crisp_ik.measurements.paper import MEASURED_TOLERANCE, PRINTED_TOLERANCE
    from crisp_ik.trainer.pictures import Given

    tolerance = PRINTED_TOLERANCE if arguments.square is None else MEASURED_TOLERANCE
    if arguments.size_tolerance is not None:
        tolerance = arguments.size_tolerance / 100
    return Given(lens_of(arguments), arguments.time_ordered, tolerance, arguments.trust_lens)


def picture_size_of(arguments: Namespace, lens: "Lens | None") -> tuple[int, int]:
    if arguments.picture_size:
        found = re.fullmatch(r"(\d{1,5})\s*[xX\xd7]\s*(\d{1,5})", arguments.picture_size.strip())
        if not found:
            raise InputError("--picture-size is in pixels, as in 1280x720", argument="picture_size")
        return int(found[1]), int(found[2])
    if lens is None:
        raise InputError("a table of corners needs --picture-size WIDTHxHEIGHT, or --camera-info")
    return lens.width, lens.height
