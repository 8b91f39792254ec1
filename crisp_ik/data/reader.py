"""The numbers of a table, by quantity and in metres and radians."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.data.delimited import Delimited, parse_number
from crisp_ik.data.header import (
    ANGLES,
    PAYLOAD_COLUMNS,
    POSE_COLUMNS,
    POSITION,
    QUATERNION,
    ROLL_PITCH_YAW,
    Column,
    Header,
    joint_quantity,
    unit_of,
)
from crisp_ik.data.kind_columns import KIND_COLUMNS
from crisp_ik.data.layouts import MATRIX, MakerLayout, layout_of
from crisp_ik.data.table_format import ANGLE_UNITS, LENGTH_UNITS, TableFormat
from crisp_ik.data.times import seconds_in, time_unit_of
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import SINGLE_AXIS, listed
from crisp_ik.errors import DataError
from crisp_ik.files import PathLike

IMAGE = "image"
_MOST_HEADER_CELLS = 2000  # that are looked at, while the header is being sought
# A character that no number has, whichever the separator; or an e that starts no exponent.
_PART_OF_A_NAME = re.compile(r"[^\d\s.,;|+eE-]|(?<!\d)[eE]")


class Reader:
    """Call `read` with the quantities that are wanted, then ask for them.

    `also` names joints that the format may map, though they are in another file. `other_joints` are
    outside the chain, and may have columns too.
    """

    def __init__(
        self,
        path: PathLike,
        joint_names: tuple[str, ...],
        table_format: TableFormat,
        header_optional: bool = False,
        also: tuple[str, ...] = (),
        other_joints: tuple[str, ...] = (),
    ) -> None:
        self.other_joints = other_joints
        self.path = path
        self.format = table_format
        self._text = Delimited(path, table_format.sheet)
        self.joint_quantities = [joint_quantity(name) for name in joint_names]
        valid = (
            *self.joint_quantities,
            *map(joint_quantity, (*also, *other_joints)),
            *PAYLOAD_COLUMNS,
            *POSE_COLUMNS,
            "time",
            IMAGE,
            *KIND_COLUMNS,
        )
        unknown = sorted(table_format.columns.keys() - set(valid))
        if unknown:
            raise DataError(f"--columns names {unknown[0]!r}, which is none of {listed(valid)}")

        def count_known(cells: list[str], above: list[list[str]]) -> int:
            # Most lines are data, and looking them up would take longer than reading the table.
            if not any(_PART_OF_A_NAME.search(cell) for cell in cells):
                return 0
            layout = self._layout_of(cells, above)
            return Header(cells, joint_names, table_format, layout, other_joints).count_known()

        def score(cells: list[str], above: list[list[str]]) -> float:
            """Known names win. Unknown ones come next, so they are never skipped as a title."""
            filled = sum(map(bool, cells))
            known = count_known(cells[:_MOST_HEADER_CELLS], above)
            if known:
                return known
            if header_optional and filled == len(joint_names):
                if _all_numbers(cells):
                    return 0.5
                if all(cell[0].isalpha() for cell in cells if cell):
                    return 0.6
            return min(filled, 400) / 1000

        cells = self._text.find_start(score)
        self._has_header = not _all_numbers(cells)
        is_just_the_joints = header_optional and sum(map(bool, cells)) == len(joint_names)
        names = cells if self._has_header else list(joint_names)
        if not self._has_header and not is_just_the_joints:
            names = _names_of_a_matrix(cells, joint_names)
        if not names:
            advice = f", or exactly the {len(joint_names)} joints' columns"
            raise DataError(
                f"{path} needs a header that names its columns{advice if header_optional else ''}",
                path=path,
            )
        plain = Header(names, joint_names, table_format)
        self.layout = self._layout_of(cells, self._text.above())
        if self.layout is not None:
            of_the_quaternion = {self.layout.columns.get(name) for name in QUATERNION}
            if plain.columns_taken() & of_the_quaternion:
                self.layout = None  # q1 to q4 are this arm's joints.
        self.header = Header(names, joint_names, table_format, self.layout, other_joints)
        if self.layout and not table_format.euler:
            self.format = replace(table_format, euler=self.layout.euler)
        self._columns: dict[str, list[Column]] = {}
        self._values: dict[int | None, Array] = {}
        self._defaults: dict[str, str | None] = {}
        self._units: dict[int | None, str | None] = {}
        self.lines: Array = np.empty(0, dtype=int)

    @classmethod
    def of_robot(
        cls, path: PathLike, robot: Robot, table_format: TableFormat, header_optional: bool = False
    ) -> "Reader":
        """For a table that has a robot's joints."""
        others = joints_beside(robot)
        return cls(path, robot.joint_names, table_format, header_optional, other_joints=others)

    def has_numbers(self, quantity: str) -> bool:
        """Whether it has a column, and that does not hold words."""
        if not self.header.has(quantity):
            return False
        indices = [index for index in self._indices([quantity]) if index is not None]
        return all(_has_numbers(self._first_rows(), index) for index in indices)

    def _first_rows(self) -> list[list[str]]:
        return [cells for _, cells in islice(self._text.rows(self._has_header), 5)]

    def _layout_of(self, cells: list[str], above: list[list[str]]) -> MakerLayout | None:
        """A user who has named the pose's columns has said how to read it."""
        said = self.format.prefix or any(
            name in POSE_COLUMNS and not value.startswith("-")
            for name, value in self.format.columns.items()
        )
        return None if said else layout_of(cells, above)

    def pose_quantities(self) -> list[str]:
        if self.format.position_only:
            return list(POSITION)
        kinds: list[tuple[str, ...]] = [QUATERNION, ROLL_PITCH_YAW, ANGLES, MATRIX]
        if self.format.euler:
            kinds = [ANGLES, ROLL_PITCH_YAW]
        mapped = [kind for kind in kinds if any(name in self.format.columns for name in kind)]
        present = mapped or [kind for kind in kinds if self._seems_to_have(kind)]
        if present[:1] == [ANGLES] and not self.format.euler:
            raise DataError(
                f"{self.path}: say what rx, ry and rz are with --euler: XYZ (intrinsic), xyz "
                "(extrinsic), another order, or rotvec; or leave them out with --position-only",
                path=self.path,
            )
        if present:
            return [*POSITION, *present[0]]
        unread = self.header.unread_turns(self._indices(POSITION))
        if unread:
            raise DataError(
                f"{self.path}: the columns {listed(unread)} look like an orientation, but not one "
                "that is known. Say which is which with --columns rx=...,ry=...,rz=... and "
                "--euler, or qw=...,qx=... and so on; or leave them out with --position-only",
                path=self.path,
                column=unread[0],
            )
        return [*POSITION, *ANGLES] if self.format.euler else list(POSITION)

    def _seems_to_have(self, orientation: tuple[str, ...]) -> bool:
        """One column is enough, so that a missing one is named. But r11 may be something else."""
        found = [self.header.has(name) for name in orientation]
        return all(found) if orientation is MATRIX else any(found)

    def other_positions(self) -> list[str]:
        """Columns that look like a position, and were not read."""
        return self.header.other_positions(self._indices(self._columns))

    def _indices(self, quantities: Iterable[str]) -> set[int | None]:
        return {c.index for name in quantities if self.header.has(name) for c in self._find(name)}

    def _find(self, quantity: str) -> list[Column]:
        try:
            return self.header.columns(quantity)
        except DataError as error:
            raise DataError(f"{self.path}: {error}", path=self.path, column=quantity) from None

    def read(self, quantities: Sequence[str], optional: Sequence[Sequence[str]] = ()) -> None:
        """Each group of `optional` quantities may be blank as a whole, and is then NaN."""
        self._columns = {quantity: self._find(quantity) for quantity in quantities}
        used = {
            c.index: c.name
            for columns in self._columns.values()
            for c in columns
            if c.index is not None
        }
        groups = [
            [index for index in self._indices(group) if index is not None] for group in optional
        ]
        values = array("d")
        lines = array("q")
        header = self.header.cells
        last = max(used)
        times = self._indices({"time"} & set(quantities))
        width = max(index for index, cell in enumerate(header) if cell) + 1
        for line, cells in self._text.rows(skip_first=self._has_header):
            # A short row may have lost a cell anywhere, so no cell of it can be trusted.
            if len(cells) < width or any(cell.strip() for cell in cells[len(header) :]):
                raise DataError(
                    f"{self.path}, line {line}: {len(cells)} cells, where the table has "
                    f"{len(header)} columns",
                    path=self.path,
                    line=line,
                )
            if not lines and self._is_unit_row(cells, used):
                self._units = {index: unit_of(cells[index]) for index in used}
            elif cells[last].strip() != header[last]:  # Joined files repeat their header.
                blank: set[int] = set()
                for group in groups:
                    if all(self._text.is_blank(cells[index]) for index in group):
                        blank.update(group)
                for index, name in used.items():
                    read = self._seconds if index in times else self._text.number
                    values.append(math.nan if index in blank else read(cells[index], line, name))
                lines.append(line)
        if not lines:
            raise DataError(f"{self.path} has a header but no rows", path=self.path)
        self.lines = np.array(lines)
        table = np.frombuffer(values).reshape(len(lines), -1)
        self._values = dict(zip(list[int | None](used), table.T, strict=True))
        self._take_layout_units()

    def _seconds(self, cell: str, line: int, column: str) -> float:
        seconds = seconds_in(cell, time_unit_of(column))
        if not math.isfinite(seconds):
            raise DataError(
                f"{self.path}, line {line}: {column} is {cell.strip()[:40]!r}, which is neither a "
                "number nor an ISO date",
                path=self.path,
                line=line,
                column=column,
            )
        return seconds

    def notes_on_unread(self) -> list[str]:
        """A sentence that names the columns of numbers that `read` left out, if there are any."""
        names = self.header.cells
        first_rows = self._first_rows()
        unread = [
            name
            for index, name in enumerate(names)
            if name and index not in self._values and _has_numbers(first_rows, index)
        ]
        return [f"these columns of {self.path} were not used: {listed(unread)}"] if unread else []

    def _take_layout_units(self) -> None:
        layout = self.layout
        given = self.format
        if layout is None:
            return
        self._defaults["length"] = layout.length_unit
        position = [
            c for axis in POSITION for c in self._columns.get(axis, ()) if c.index is not None
        ]
        stated = given.length_unit or any(c.unit or self._units.get(c.index) for c in position)
        if not layout.in_mm_and_degrees:
            return
        # No arm is ten metres long, and none works within ten millimetres of its base.
        is_large = any((np.abs(self._values[column.index]) > 10).any() for column in position)
        if stated or is_large or not position:
            joint_unit = "deg" if "joint1" in layout.columns else None  # An instrument has none.
            self._defaults = {"length": "mm", "joint": joint_unit, "angle": "deg"}
        elif not given.position_only:
            names = [
                self.header.cells[index]
                for name, index in layout.columns.items()
                if name[0] in "qr"
            ]
            raise DataError(
                f"{self.path}: the columns {listed(names)} look like {layout.name}, but the "
                "positions are not in millimetres. If they are that, give --length-unit; or leave "
                "them out with --position-only",
                path=self.path,
            )

    def refuse_any(self, lines: Array, reason: str) -> None:
        """Raise for the first of these lines, if there are any."""
        if len(lines):
            line = int(lines.min())
            raise DataError(f"{self.path}, line {line}: {reason}", path=self.path, line=line)

    def texts(self, quantity: str) -> list[str]:
        """One column's cells, for the rows that were read."""
        index = self._find(quantity)[0].index or 0
        wanted = set(self.lines.tolist())
        rows = self._text.rows(skip_first=self._has_header)
        return [cells[index].strip() for line, cells in rows if line in wanted]

    def joints(self, robot: Robot) -> Array:
        pairs = zip(self.joint_quantities, robot.prismatic, strict=True)
        return np.column_stack(
            [self.in_si(name, "length" if sliding else "joint") for name, sliding in pairs]
        )

    def numbers(self, kinds: Mapping[str, str | None]) -> Array:
        """Columns side by side. Each is a measured "length", or with None has no unit."""
        columns = [
            self.in_si(name, kind) * (self.format.scale if kind else 1)
            for name, kind in kinds.items()
        ]
        return np.column_stack(columns)

    def poses(self, rows: Array | slice = slice(None)) -> Array:
        positions = self.numbers(dict.fromkeys(POSITION, "length"))[rows]
        lines = self.lines[rows]
        if "qw" in self._columns:
            quaternions = self.numbers(dict.fromkeys(QUATERNION))[rows]
            self.refuse_any(
                lines[np.linalg.norm(quaternions, axis=1) < 1e-6], "the quaternion is zero"
            )
            return np.hstack([positions, quaternions])
        if MATRIX[0] in self._columns:
            turns = self.numbers(dict.fromkeys(MATRIX))[rows].reshape(-1, 3, 3)
            skew = np.abs(turns @ turns.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
            is_warped = (skew > 0.01) | (np.linalg.det(turns) < 0)
            self.refuse_any(lines[is_warped], "the matrix is not a rotation")
            return np.hstack([positions, Rotation.from_matrix(turns).as_quat()])
        for kind in (ANGLES, ROLL_PITCH_YAW):
            if kind[0] in self._columns:
                return np.hstack([positions, self._rotations(kind, rows).as_quat()])
        return positions

    def _rotations(self, kind: tuple[str, ...], rows: Array | slice) -> Rotation:
        angles = np.column_stack([self.in_si(name, "angle") for name in kind])[rows]
        order = self.format.euler or "xyz"
        over_a_turn = np.argwhere(np.abs(angles) > 2 * math.pi + 0.1)
        if len(over_a_turn):
            row, axis = over_a_turn[0]
            raise DataError(
                f"{self.path}, line {self.lines[rows][row]}: {kind[axis]} is {angles[row, axis]:g} "
                "rad, over a turn. If the angles are in degrees, use --angle-unit deg",
                path=self.path,
                line=int(self.lines[rows][row]),
            )
        if order == "rotvec":
            return Rotation.from_rotvec(angles)
        # Each column is the angle about its own axis, unless an axis repeats, as in ZYZ.
        by_axis = ["xyz".index(axis) for axis in order.lower()]
        return Rotation.from_euler(order, angles[:, by_axis] if len(set(order)) == 3 else angles)

    def in_si(self, quantity: str, kind: str | None) -> Array:
        """`kind` is "length", "joint" or "angle"; or None for a number with no unit."""
        total = np.zeros(len(self.lines))
        for column in self._columns[quantity]:
            values = self._values.get(column.index, 1.0)  # A constant has no column.
            total += values * self.factor_of(quantity, column, kind)
        return total

    def all_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each line's number and cells, from the header on."""
        return self._text.rows(skip_first=False)

    def factor_of(self, quantity: str, column: Column, kind: str | None) -> float:
        """What a column's numbers are multiplied by, for metres or radians."""
        units = LENGTH_UNITS if kind == "length" else ANGLE_UNITS
        given = kind and getattr(self.format, f"{kind}_unit")
        stated = kind and (column.unit or self._units.get(column.index))
        if stated and stated not in units:
            raise DataError(
                f"{self.path}: the column {column.name!r} is in {stated}, which does not "
                f"measure {quantity}",
                path=self.path,
                column=column.name,
            )
        if stated and column.index is not None and given not in (None, stated):
            raise DataError(
                f"{self.path}: the column {column.name!r} is in {stated}, but --{kind}-unit "
                f"says {given}",
                path=self.path,
                column=column.name,
            )
        unit = stated or given or self._defaults.get(kind or "")
        return column.factor * units.get(unit or "", 1.0)

    @staticmethod
    def _is_unit_row(cells: list[str], used: Iterable[int]) -> bool:
        texts = [cells[index] for index in used]
        has_a_unit = any(unit_of(text) or text.strip(" []()") == "-" for text in texts)
        has_nothing_else = all(unit_of(text) or not text.strip(" -[]()1") for text in texts)
        return has_a_unit and has_nothing_else


def joints_beside(robot: Robot) -> tuple[str, ...]:
    """The free joints of the robot's other branches. A gripper's are none of them."""
    tree = robot.tree
    last = tree.joints[robot.axis_names[-1]]
    moving = [joint for joint in tree.joints.values() if joint.kind in SINGLE_AXIS]
    leaders = dict.fromkeys(tree.leader_of(joint)[0] for joint in moving)
    names = [joint.name for joint in leaders if last not in tree.path(joint.child)]
    return tuple(name for name in names if name not in (*robot.joint_names, *KIND_COLUMNS))


def _names_of_a_matrix(cells: list[str], joint_names: tuple[str, ...]) -> list[str]:
    """For a row that ends in a 4x4 matrix, by rows or by columns, perhaps after the joints."""
    values = [parse_number(cell)[0] for cell in cells if cell]
    if len(values) not in (16, 16 + len(joint_names)):
        return []
    names = np.array([[*MATRIX[3 * row :][:3], POSITION[row]] for row in range(3)] + [[""] * 4])
    matrix = np.reshape(values[-16:], (4, 4))
    for own_names, last_row in ((names, matrix[3]), (names.T, matrix[:, 3])):
        if np.array_equal(last_row, [0, 0, 0, 1]):
            return [*joint_names[: len(values) - 16], *own_names.ravel().tolist()]
    return []


def _has_numbers(rows: list[list[str]], column: int) -> bool:
    return any(math.isfinite(parse_number(row[column])[0]) for row in rows if column < len(row))


def _all_numbers(cells: list[str]) -> bool:
    return not any(math.isnan(parse_number(cell)[0]) for cell in cells if cell)
