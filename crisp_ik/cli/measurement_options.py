"""The options that say what was measured, for `train`, `evaluate` and `register`."""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, pairwise, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from crisp_ik.cli import board_options, options, per_table, picture_reading
from crisp_ik.errors import DataError, InputError

if TYPE_CHECKING:
    from crisp_ik.data.table import Table
    from crisp_ik.description.robot import Robot
    from crisp_ik.measurements.kind import Measurements
    from crisp_ik.model import Model
    from crisp_ik.trainer.pictures import Views


def add_measurements(parser: ArgumentParser, several: bool = False) -> None:
    about = "a table of joints and what was measured there, a folder of pictures, or a ROS bag"
    if several:
        about += "; each file is a set-up"
    parser.add_argument("data", nargs="*" if several else "?", help=about)
    parser.add_argument(
        "--fixed-point",
        action="append",
        default=[],
        metavar="FILE",
        help="joints read with the tool held at one point; repeatable",
    )
    parser.add_argument(
        "--joints",
        action="append",
        default=[],
        metavar="FILE",
        help="the joints, if the table does not have them; once for each table",
    )
    parser.add_argument(
        "--join",
        choices=("row", "time"),
        help="how to pair those (default: by time, if both have one)",
    )
    parser.add_argument(
        "--time-ordered",
        action="store_true",
        help="the rows are in the order measured, which shows backlash",
    )
    options.add_table_format(parser)
    group = parser.add_argument_group("reading bags")
    group.add_argument("--joint-topic", metavar="TOPIC", help="needed if the bag has several")
    group.add_argument("--pose-topic", metavar="TOPIC", help="needed if the bag has several")
    group = board_options.add_camera(parser, "in a bag; needed if it has several, or poses too")
    board_options.add_training(group)


def files_of(arguments: Namespace) -> list[str]:
    """Every file that the measurements come from."""
    return [
        *tables_of(arguments),
        *arguments.joints,
        *arguments.fixed_point,
        *per_table.values_of(arguments, "camera_info"),
    ]


def setups_of(
    arguments: Namespace, robot: "Robot", known: "Model | None" = None
) -> "list[tuple[Measurements, Table | None]]":
    """The rows of each set-up, and their table. `known` is a model that they are for."""
    from crisp_ik.data.table import read_joints
    from crisp_ik.measurements.fixed_point import FixedPoints

    tables = tables_of(arguments)
    if not (tables or arguments.fixed_point):
        raise InputError("give either a table or bag of measurements, or --fixed-point files")
    if arguments.joints and len(arguments.joints) != len(tables):
        raise InputError("--joints must be given once for each table", argument="--joints")
    if arguments.time_ordered and not tables:
        raise InputError("--time-ordered does not apply to --fixed-point files")
    setups: list[tuple[Measurements, Table | None]] = list(_read_all(arguments, robot, known))
    for note in dict.fromkeys(note for _, table in setups if table for note in table.notes):
        print(f"Note: {note}", file=_remarks(arguments))
    if not any(table and table.names for _, table in setups):
        options.warn_unused(arguments, "rows without pictures", *board_options.FLAGS)
    if arguments.fixed_point:
        table_format = options.table_format_of(arguments)
        readings = [read_joints(path, robot, table_format) for path in arguments.fixed_point]
        setups.append((FixedPoints.of(robot, readings, _distances(arguments)), None))
    return setups


def one_setup_of(
    arguments: Namespace, robot: "Robot", known: "Model | None" = None
) -> "tuple[Measurements, Table | None]":
    if arguments.data and arguments.fixed_point:
        raise InputError("give either a table or bag of measurements, or --fixed-point files")
    first, *others = setups_of(arguments, robot, known)
    if others:
        raise InputError(f"{arguments.data} has several frames or markers; give one at a time")
    return first


def split(rows: "Measurements", after: list[int]) -> "list[Measurements]":
    """As several set-ups, each ending at one of the data rows in `after`."""
    if not all(0 < row < len(rows) for row in after):
        raise InputError(
            f"--split-after takes a data row from 1 to {len(rows) - 1}", argument="--split-after"
        )
    return [rows.take(slice(*ends)) for ends in pairwise([0, *sorted(set(after)), len(rows)])]


def tables_of(arguments: Namespace) -> list[str]:
    """The tables, folders and bags that were given."""
    return [arguments.data] if isinstance(arguments.data, str) else arguments.data or []


def _read_all(
    arguments: Namespace, robot: "Robot", known: "Model | None"
) -> "Iterator[tuple[Measurements, Table]]":
    """Each table with its own options, and under the names that were given for it."""
    from crisp_ik.learning.hybrid.naming import under_names

    paths = tables_of(arguments)
    sources = list(zip_longest(paths, arguments.joints))
    forms = [picture_reading.form_of(arguments, robot, *each) for each in sources]
    of_pictures = iter(per_table.for_pictures(arguments, list(compress(paths, forms))))
    for number, (path, joints) in enumerate(sources):
        if forms[number] is None:
            setups = _read(arguments, robot, path, joints)
        elif forms[number] is picture_reading.PictureForm.CORNERS:
            views = picture_reading.views_of_corners(next(of_pictures), robot, path, known)
            setups = [(views.corners, _table_of(arguments, views))]
        else:
            views = picture_reading.views_of_images(next(of_pictures), robot, path, joints, known)
            setups = [(views.corners, _table_of(arguments, views))]
        names = per_table.names_for(arguments, paths, number)
        yield from ((under_names(rows, **names), table) for rows, table in setups)


def _read(
    arguments: Namespace, robot: "Robot", path: str, joints: str | None
) -> "list[tuple[Measurements, Table]]":
    from crisp_ik.data.bag import is_bag, read_bag
    from crisp_ik.data.table import read_setups
    from crisp_ik.measurements.pose import poses_or_points
    from crisp_ik.trainer.mistakes import is_the_urdf_itself

    if is_bag(path):
        options.warn_unused(arguments, "a bag", *options.TABLE_FLAGS, "--joints")
        table = read_bag(path, robot, arguments.joint_topic, arguments.pose_topic)
        table.poses[:, :3] *= options.table_format_of(arguments).scale
        table = replace(table, poses=table.poses[:, :3]) if arguments.position_only else table
        return [(poses_or_points(robot, table.joints, table.poses, arguments.time_ordered), table)]
    options.warn_unused(arguments, "a table", "--joint-topic", "--pose-topic")
    setups = read_setups(
        path,
        robot,
        options.table_format_of(arguments),
        time_ordered=arguments.time_ordered,
        joints_path=joints,
        join=arguments.join,
    )
    rows, table = setups[0]
    if table.layout:
        print(f"Reading {path} as {table.layout}", file=sys.stderr)
    if table.skipped:
        print(
            f"Skipped {table.skipped} row(s) of {path} in which the marker was lost",
            file=_remarks(arguments),
        )
    points = rows.as_points()
    others = table.other_positions
    is_checked = not getattr(arguments, "trust_data", True)
    if is_checked and others and points is not None and is_the_urdf_itself(robot, points):
        raise DataError(
            f"the positions in {path} are the URDF's own kinematics, as a controller reports them, "
            f"and not measurements. If those are in {', '.join(others)}, use --columns "
            f"x={others[0]},y={others[1]},z={others[2]}",
            path=path,
            column=others[0],
        )
    return setups


def _remarks(arguments: Namespace) -> TextIO:
    return sys.stderr if getattr(arguments, "json", False) else sys.stdout


def _table_of(arguments: Namespace, views: "Views") -> "Table":
    import numpy as np

    from crisp_ik.data.table import Table

    for name, reason in views.skipped:
        print(f"Skipped {name}: {reason}", file=_remarks(arguments))
    lines = np.array(views.lines) if any(views.lines) else None
    rows = views.corners
    frame = views.camera_frame
    table = Table(rows.joints, rows.boards, lines, frame, names=views.names, notes=views.notes)
    return replace(table, camera_frames=views.camera_frames)


def _distances(arguments: Namespace) -> dict[tuple[int, int], float]:
    if not hasattr(arguments, "spacing"):
        return {}
    paths = [Path(os.path.abspath(name)) for name in arguments.fixed_point]
    distances = {}
    for folder in {path.parent for path in paths} if arguments.spacing is not None else ():
        inside = [index for index, path in enumerate(paths) if path.parent == folder]
        if len(inside) != 2:
            raise InputError(
                f"--spacing needs two files a folder, but {folder} has {len(inside)}; use "
                "--distance"
            )
        distances[inside[0], inside[1]] = arguments.spacing
    for *names, metres in arguments.distance:
        try:
            first, second = (paths.index(Path(os.path.abspath(name))) for name in names)
            distances[first, second] = float(metres)
        except ValueError:
            raise InputError(
                "--distance takes two of the --fixed-point files and a number, not "
                f"{' '.join([*names, metres])}"
            ) from None
    return dict(sorted(distances.items()))
