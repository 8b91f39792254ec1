"""Reading a file of pictures, or of their corners, as the command line's options say."""

from argparse import Namespace
from dataclasses import replace
from enum import Enum, auto
from typing import TYPE_CHECKING

from crisp_ik.cli import board_options, options

if TYPE_CHECKING:
    from crisp_ik.description.robot import Robot
    from crisp_ik.model import Model
    from crisp_ik.trainer.pictures import Views


class PictureForm(Enum):
    IMAGES = auto()
    CORNERS = auto()  # that a detector has found in them


def form_of(
    arguments: Namespace, robot: "Robot", path: str, joints: str | None
) -> PictureForm | None:
    """None unless a file is to be read as pictures. `joints` is its --joints file."""
    from crisp_ik.data.bag import is_bag
    from crisp_ik.data.corner_table import is_corner_table
    from crisp_ik.data.hand_eye import is_samples_file
    from crisp_ik.data.pictures import bag_has_pictures, pictures_in, table_has_pictures
    from crisp_ik.data.reader import Reader

    flags = (*board_options.BOARD_FLAGS, "--image-topic", "--camera-info")
    asked = bool(options.given(arguments, *flags))
    if pictures_in(path):
        return PictureForm.IMAGES
    if joints or arguments.pose_topic or is_samples_file(path):
        return None
    if is_bag(path):
        return PictureForm.IMAGES if bag_has_pictures(path, asked) else None
    reader = Reader.of_robot(path, robot, options.table_format_of(arguments))
    if is_corner_table(reader):
        return PictureForm.CORNERS
    return PictureForm.IMAGES if table_has_pictures(reader, asked) else None


def views_of_images(
    arguments: Namespace, robot: "Robot", path: str, joints: str | None, known: "Model | None"
) -> "Views":
    """Of a table, a folder or a bag. `joints` is its --joints file, and `known` their model."""
    from crisp_ik.data.pictures import album_of
    from crisp_ik.trainer.matching import other_square_in
    from crisp_ik.trainer.pictures import views_of

    table_format = options.table_format_of(arguments)
    given = board_options.given_of(arguments)
    topics = arguments.joint_topic, arguments.image_topic
    album = album_of(path, robot, table_format, joints, *topics)
    board = board_options.board_of(arguments)
    views = views_of(album, robot, board, given)
    trained_square = None if known is None else other_square_in(known, board)
    if trained_square is None:
        return views
    note = (
        f"these pictures are read with squares of {board.square:g} m, and the model knows such a "
        f"board with {trained_square:g} m. If it is the same sheet, what follows is wrong: give "
        f"--square {trained_square:g}"
    )
    return replace(views, notes=[*views.notes, note])


def views_of_corners(
    arguments: Namespace, robot: "Robot", path: str, known: "Model | None"
) -> "Views":
    """Of a table of corners. They have the lens of the `known` model, unless one was given."""
    from crisp_ik.data.corner_table import read_corner_table
    from crisp_ik.trainer.mount import lens_of
    from crisp_ik.trainer.pictures import views_of_sightings

    lens = None if known is None else lens_of(known)
    given = board_options.given_of(arguments)
    size = board_options.picture_size_of(arguments, given.lens or lens)
    if given.lens is None and lens is not None and size == (lens.width, lens.height):
        given = replace(given, lens=lens)
    sightings = read_corner_table(path, robot, options.table_format_of(arguments))
    return views_of_sightings(sightings, robot, size, given)
