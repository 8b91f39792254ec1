"""A table with one row for each corner that a detector has seen."""

from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.flange import notes_on_flange, read_states
from crisp_ik.data.name_columns import Names, names_of_pictures
from crisp_ik.data.reader import Reader
from crisp_ik.data.states import StateColumns
from crisp_ik.data.table_format import TableFormat
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.files import PathLike
from crisp_ik.limits import MAX_BOARD_CORNERS, MAX_PICTURES, require_at_most
from crisp_ik.measurements.conditions import Conditions

_SAME_JOINTS = 1e-4  # rad


class Sightings(NamedTuple):
    """The corners in some pictures. Each list and array but `points` has an entry a picture."""

    names: list[str]
    lines: list[int]  # in the table; zeros for a bag
    joints: Array
    pixels: Array  # (pictures, corners, 2), NaN where one is not seen
    points: Array  # on the board, (corners, 3)
    notes: list[str]
    conditions: Conditions | None = None
    setup_names: Names = Names()


def is_corner_table(reader: Reader) -> bool:
    return reader.header.has("board_x")


def read_corner_table(path: PathLike, robot: Robot, table_format: TableFormat) -> Sightings:
    reader = Reader.of_robot(path, robot, table_format)
    columns = StateColumns(reader, robot)
    axes = ["board_x", "board_y"]
    if reader.header.has("board_z"):
        axes.append("board_z")
    states = read_states(reader, columns, robot, [*axes, "u", "v"], optional=[["u", "v"]])
    on_board = np.zeros((len(states), 3))
    on_board[:, : len(axes)] = reader.numbers(dict.fromkeys(axes, "length")).round(9)
    if np.ptp(on_board, axis=0).max() > 3:
        raise DataError(f"{path}: its board is over 3 m wide; give --length-unit", path=path)

    labels = reader.texts("view")
    view_numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    views = np.array([view_numbers[label] for label in labels])
    first_rows = np.unique(views, return_index=True)[1]
    points, corners = np.unique(on_board, axis=0, return_inverse=True)
    require_at_most(len(view_numbers), MAX_PICTURES, f"views in {path}")
    require_at_most(len(points), MAX_BOARD_CORNERS, f"different corners in {path}")
    setup_names = names_of_pictures(reader, len(view_numbers), corners)

    has_moved = (np.abs(states - states[first_rows][views]) > _SAME_JOINTS).any(axis=1)
    reader.refuse_any(
        reader.lines[has_moved], "its joints are not those of the other rows of its view"
    )
    is_repeat = np.ones(len(views), dtype=bool)
    is_repeat[np.unique(views * len(points) + corners.ravel(), return_index=True)[1]] = False
    reader.refuse_any(reader.lines[is_repeat], "its view has this corner already")

    pixels = np.full((len(view_numbers), len(points), 2), np.nan)
    pixels[views, corners.ravel()] = reader.numbers({"u": None, "v": None})
    return Sightings(
        [f"view {label}" for label in view_numbers],
        reader.lines[first_rows].tolist(),
        states[first_rows, : robot.dof],
        pixels,
        points,
        notes_on_flange(reader, robot),
        columns.conditions(states[first_rows]),
        setup_names,
    )
