"""Reading and writing tables of joints and poses."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.flange import (
    assumption_on,
    has_only_flange_poses,
    joints_for,
    notes_on_flange,
    out_of_reach,
    read_arm,
    read_states,
)
from crisp_ik.data.hand_eye import is_samples_file, read_samples
from crisp_ik.data.joining import joined_by_time
from crisp_ik.data.kind_columns import kind_columns
from crisp_ik.data.name_columns import names_in
from crisp_ik.data.reader import Reader, joints_beside
from crisp_ik.data.states import StateColumns, payload_columns, under
from crisp_ik.data.table_format import TableFormat
from crisp_ik.description.camera_frames import CameraFrames
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError, InputError
from crisp_ik.files import PathLike, atomic_write
from crisp_ik.measurements.conditions import Conditions
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.pose import poses_or_points

_PLAIN = TableFormat()


@dataclass(frozen=True, eq=False)
class Table:
    """Joints, and the pose measured at each, in metres and radians.

    Attributes:
        joints: Joint positions, (n, dof).
        poses: (x, y, z, qx, qy, qz, qw), (n, 7); or (n, 3) where there is no orientation.
        lines: The line of its file that each row stands on, where there is one.
        frame: The poses' frame, where the file names it.
        skipped: How many rows were left out, because nothing was measured in them.
        layout: Whose layout the file was taken to have, if not the plain one.
        other_positions: The names of three more columns that look like a position, if any.
        names: Of each row's picture, if it has one.
        notes: Sentences on what was assumed, or left unread.
    """

    joints: Array
    poses: Array
    lines: Array | None = None
    frame: str | None = None
    skipped: int = 0
    layout: str | None = None
    other_positions: Sequence[str] = ()
    names: Sequence[str] = ()
    notes: Sequence[str] = ()
    camera_frames: CameraFrames | None = None
    conditions: Conditions | None = None


def read_table(
    path: PathLike,
    robot: Robot,
    table_format: TableFormat = _PLAIN,
    *,
    joints_path: PathLike | None = None,
    join: str | None = None,
) -> Table:
    """Read joints, and the pose or position measured at each, from a text table or an .xlsx.

    Args:
        path: The file. Rows in which the marker was lost are skipped.
        robot: The arm, whose joints' names or numbers head the columns.
        table_format: What the header does not say.
        joints_path: A second file that has the joints, if the first does not.
        join: How to pair the two files: "row" or "time". By default by time, if both have one.

    Returns:
        The rows.

    Raises:
        DataError: If the file cannot be read, or a column is missing or ambiguous.
        LimitError: If it is too large.
    """
    reader = _reader_of(path, robot, table_format, joints_path)
    table = _read(reader, robot, table_format, {}, joints_path, join, needs_the_chain=True)
    if table.conditions is not None and table.conditions.payloads is not None:
        words = f"{path} has a payload, which only read_measurements passes on to training"
        return replace(table, notes=[*table.notes, words])
    return table


def read_measurements(
    path: PathLike,
    robot: Robot,
    table_format: TableFormat = _PLAIN,
    *,
    time_ordered: bool = False,
    joints_path: PathLike | None = None,
    join: str | None = None,
) -> tuple[Measurements, Table]:
    """Read a table of any kind of measurement. Its columns tell which kind.

    Args:
        path: As in `read_table`.
        robot: As in `read_table`.
        table_format: As in `read_table`.
        time_ordered: The rows are in the order measured, so backlash can be learned.
        joints_path: As in `read_table`.
        join: As in `read_table`.

    Returns:
        The rows, for `train_setups`, `evaluate` or `register`; and the table that they came from,
        whose `poses` then holds whatever was measured.

    Raises:
        DataError: If the file cannot be read, or a column is missing or ambiguous.
        LimitError: If it is too large.
    """
    first, *others = read_setups(
        path, robot, table_format, time_ordered=time_ordered, joints_path=joints_path, join=join
    )
    if others:
        raise DataError(
            f"{path} has several frames or markers; read it with read_setups", path=path
        )
    return first


def read_setups(
    path: PathLike,
    robot: Robot,
    table_format: TableFormat = _PLAIN,
    *,
    time_ordered: bool = False,
    joints_path: PathLike | None = None,
    join: str | None = None,
) -> list[tuple[Measurements, Table]]:
    """Read a table whose text columns `frame` and `marker` may name several set-ups.

    Args:
        path: As in `read_measurements`.
        robot: As in `read_measurements`.
        table_format: As in `read_measurements`.
        time_ordered: As in `read_measurements`.
        joints_path: As in `read_measurements`.
        join: As in `read_measurements`.

    Returns:
        What `read_measurements` does, for each pair of names in the order of their first rows.

    Raises:
        DataError: If the file cannot be read, or a column is missing or ambiguous.
        LimitError: If it is too large.
    """
    if is_samples_file(path):
        table = _table_of_samples(path, robot, table_format)
        return [(poses_or_points(robot, table.joints, table.poses, time_ordered), table)]
    reader = _reader_of(path, robot, table_format, joints_path)
    kind = kind_columns(reader.header.has)
    columns = {} if kind is None else kind.units
    table = _read(reader, robot, table_format, columns, joints_path, join)
    rows_of = poses_or_points if kind is None else kind.rows_of
    time_ordered = time_ordered or was_recorded(path)
    rows = under(
        rows_of(robot, table.joints, table.poses, time_ordered), table.conditions, time_ordered
    )
    names = [_names_of_rows(reader, column, table) for column in ("frame", "marker")]
    pairs = list(zip(*names, strict=True))
    setups = []
    for frame, marker in dict.fromkeys(pairs):
        own = np.array([pair == (frame, marker) for pair in pairs])
        lines = None if table.lines is None else table.lines[own]
        part = replace(table, joints=table.joints[own], poses=table.poses[own], lines=lines)
        setups.append((replace(rows.take(own), frame=frame, marker=marker), part))
    return setups


def _table_of_samples(path: PathLike, robot: Robot, table_format: TableFormat) -> Table:
    flanges, boards = read_samples(path)
    frame = table_format.flange_frame or robot.base
    joints = joints_for(robot, flanges, frame)
    is_unsolved = np.isnan(joints[:, 0])
    if is_unsolved.any():
        sample = is_unsolved.argmax()
        raise DataError(f"{path}, sample {sample + 1}: {out_of_reach(robot, frame)}", path=path)
    return Table(joints, boards, notes=[assumption_on(robot)])


def was_recorded(table: PathLike) -> bool:
    """Whether `record` wrote a table, so that its rows are in time order."""
    return source_file(table).is_file()


def source_file(table: PathLike) -> Path:
    return Path(f"{table}.source")


def _names_of_rows(reader: Reader, column: str, table: Table) -> list[str | None]:
    """For each of the table's rows, the text of a column of names, if it has one."""
    names = names_in(reader, column)
    if names is None:
        return [None] * len(table.joints)
    if table.lines is not None:
        by_line = dict(zip(reader.lines.tolist(), names, strict=True))
        return [by_line[line] for line in table.lines.tolist()]
    if len(set(names)) > 1:
        raise DataError(
            f"{reader.path} has several names in its column {column}, so its rows cannot be "
            "paired by time; give each its own file",
            path=reader.path,
            column=column,
        )
    return names[:1] * len(table.joints)


def read_poses(path: PathLike, table_format: TableFormat = _PLAIN) -> Array:
    """Read targets from a table.

    Args:
        path: The file.
        table_format: What its header does not say.

    Returns:
        Poses in metres, (n, 7); or positions, (n, 3), if it has no orientation.

    Raises:
        DataError: If the file cannot be read, or has columns that look like an unknown orientation.
    """
    return read_targets(path, table_format)[0]


def read_targets(path: PathLike, table_format: TableFormat) -> tuple[Array, str | None, list[str]]:
    """`read_poses`; the maker's layout that the file was taken to have; and what was left out."""
    reader = Reader(path, (), table_format)
    reader.read(reader.pose_quantities())
    return reader.poses(), reader.layout.name if reader.layout else None, reader.notes_on_unread()


def read_joints(path: PathLike, robot: Robot, table_format: TableFormat = _PLAIN) -> Array:
    """Read joint positions from a table. Without a header, its columns are the joints in order.

    A table with only the flange's poses gives the joints of one branch.

    Args:
        path: The file.
        robot: The arm.
        table_format: What the header does not say.

    Returns:
        Joint positions in radians or metres, (n, dof).

    Raises:
        DataError: If the file cannot be read, or a column is missing.
    """
    reader = Reader(path, robot.joint_names, table_format, header_optional=True)
    return read_arm(reader, robot)


def _reader_of(
    path: PathLike, robot: Robot, table_format: TableFormat, joints_path: PathLike | None
) -> Reader:
    if joints_path is None:
        return Reader.of_robot(path, robot, table_format)
    return Reader(path, (), table_format, also=(*robot.joint_names, *joints_beside(robot)))


def _read(
    reader: Reader,
    robot: Robot,
    table_format: TableFormat,
    columns: dict[str, str | None],
    joints_path: PathLike | None,
    join: str | None,
    needs_the_chain: bool = False,
) -> Table:
    """`columns` are those of a kind of measurement; empty for poses."""
    if join not in (None, "row", "time"):
        raise InputError(f"join is 'row' or 'time', not {join!r}", argument="join", value=join)
    measured = list(columns) or reader.pose_quantities()
    of_joints = reader
    if joints_path is not None:
        of_joints = Reader.of_robot(joints_path, robot, table_format, header_optional=True)
    elif table_format.prefix:  # The columns without it may be the flange's.
        plain = Reader.of_robot(reader.path, robot, replace(table_format, prefix=""))
        of_joints = plain if has_only_flange_poses(plain) else reader
    both_have_times = reader.header.has("time") and of_joints.header.has("time")
    are_two_streams = joints_path is not None or "__time" in reader.header.cells
    by_time = join == "time" or (join is None and both_have_times and are_two_streams)

    time = ["time"] if by_time else []
    may_be_blank = [[name] for name in columns] or [measured]
    state_columns = StateColumns(of_joints, robot, needs_the_chain)
    if of_joints is reader:
        names = state_columns.quantities
        if by_time:  # The two streams take turns in the rows.
            may_be_blank += [[name] for name in names]
        reader.read([*names, *measured, *time], [*may_be_blank, *state_columns.optional])
        states = state_columns.read()
    else:
        if joints_path is not None and payload_columns(reader):
            raise DataError(
                f"{reader.path}: the payload's columns go in {joints_path}", path=reader.path
            )
        reader.read([*measured, *time], may_be_blank)
        states = read_states(of_joints, state_columns, robot, time)

    raw = reader.numbers(dict.fromkeys(measured))
    seen = np.asarray(np.isfinite(raw).any(axis=1))
    # Some trackers write zeros for a marker that they have lost. But a tool that touches another
    # frame's origin is at zero in every row.
    if len(measured) >= 3 and (np.nan_to_num(raw).any() or not reader.header.has("frame")):
        seen &= raw.any(axis=1)
    if not seen.any():
        raise DataError(
            f"{reader.path} has no row in which anything was measured", path=reader.path
        )
    values = reader.numbers(columns)[seen] if columns else reader.poses(seen)
    facts: dict[str, Any] = {
        "layout": reader.layout and reader.layout.name,
        "other_positions": reader.other_positions(),
        "notes": reader.notes_on_unread(),
    }
    if of_joints is not reader:
        facts["notes"] = facts["notes"] * (joints_path is not None) + notes_on_flange(
            of_joints, robot
        )
    if by_time:
        known = np.isfinite(states[:, : robot.dof]).all(axis=1)
        joint_times, times = (each.numbers({"time": None})[:, 0] for each in (of_joints, reader))
        is_given = np.asarray(np.isfinite(states[known]).all(axis=0))
        joined, values = joined_by_time(
            joint_times[known], states[known][:, is_given], times[seen], values, not columns
        )
        states = np.full((len(joined), len(is_given)), np.nan)
        states[:, is_given] = joined
        if not len(states):
            raise DataError(
                f"nothing in {reader.path} was measured at the time of any joints: its times run "
                f"from {times.min():g} to {times.max():g}, and theirs from {joint_times.min():g} "
                f"to {joint_times.max():g}. If the rows correspond, use --join row",
                path=reader.path,
            )
        return Table(
            states[:, : robot.dof], values, conditions=state_columns.conditions(states), **facts
        )
    if len(states) != len(seen):
        raise DataError(
            f"{joints_path} has {len(states)} rows but {reader.path} has {len(seen)}. To pair them "
            "by time, give each a column named time",
            path=reader.path,
        )
    facts |= {"skipped": int((~seen).sum()), "conditions": state_columns.conditions(states[seen])}
    return Table(states[seen, : robot.dof], values, reader.lines[seen], **facts)


def format_rows(rows: Iterable[Sequence[object]]) -> bytes:
    """CSV lines. A name that a spreadsheet would run as a formula is marked as text."""
    return _csv_lines(map(_as_cell, row) for row in rows)


def _csv_lines(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _as_cell(value: object) -> object:
    is_formula = isinstance(value, str) and value.startswith(tuple("=+-@\t\r#%"))
    return f"'{value}" if is_formula else value


def write_cells(path: PathLike, rows: Iterable[Sequence[object]]) -> None:
    """Cells that came from a table, as they were."""
    with atomic_write(path) as stream:
        stream.write(_csv_lines(rows))


def write_table(
    path: PathLike, header: Sequence[str], rows: Array | Iterable[Sequence[object]]
) -> None:
    """Numbers are written in full, so that they read back exactly."""
    with atomic_write(path) as stream:
        stream.write(format_rows([header]))
        lines = (row.tolist() if isinstance(row, np.ndarray) else row for row in rows)
        while part := list(islice(lines, 4096)):
            stream.write(format_rows(part))
