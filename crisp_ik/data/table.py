"""Reading and writing tables of joints and poses."""

import csv
import io
import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.data.delimited import Delimited, parse_number
from crisp_ik.data.header import (
    ANGLES,
    POSE_COLUMNS,
    POSITION,
    QUATERNION,
    ROLL_PITCH_YAW,
    Column,
    Header,
    unit_of,
)
from crisp_ik.data.table_format import ANGLE_UNITS, LENGTH_UNITS, TableFormat
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import listed
from crisp_ik.errors import DataError
from crisp_ik.files import PathLike, atomic_write

_PLAIN = TableFormat()


@dataclass(frozen=True, eq=False)
class Table:
    """Metres and radians, with quaternions; `poses` is (n, 3) where there is no orientation."""

    joints: Array
    poses: Array
    lines: Array | None = None  # where each row stands in its file
    frame: str | None = None  # where the file names the poses' frame


def read_table(path: PathLike, robot: Robot, table_format: TableFormat = _PLAIN) -> Table:
    """Joints, and the pose or position measured at each."""
    reader = _Reader(path, robot.joint_names, table_format)
    reader.read([*robot.joint_names, *reader.pose_quantities()])
    return Table(reader.joints(robot), reader.poses(), reader.lines)


def read_poses(path: PathLike, table_format: TableFormat = _PLAIN) -> Array:
    """Poses alone."""
    reader = _Reader(path, (), table_format)
    reader.read(reader.pose_quantities())
    return reader.poses()


def read_joints(path: PathLike, robot: Robot, table_format: TableFormat = _PLAIN) -> Array:
    """Joints alone. Without a header, the columns are the joints from the base outward."""
    reader = _Reader(path, robot.joint_names, table_format, header_optional=True)
    reader.read(robot.joint_names)
    return reader.joints(robot)


def format_rows(rows: Iterable[Sequence[object]]) -> bytes:
    """CSV lines. A name that a spreadsheet would run as a formula is marked as text."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [
            f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r#%")) else cell
            for cell in row
        ]
        for row in rows
    )
    return text.getvalue().encode()


def write_table(
    path: PathLike, header: Sequence[str], rows: Array | Iterable[Sequence[object]]
) -> None:
    """Numbers are written in full, so that they read back exactly."""
    with atomic_write(path) as stream:
        stream.write(format_rows([header]))
        lines = (row.tolist() if isinstance(row, np.ndarray) else row for row in rows)
        while part := list(islice(lines, 4096)):
            stream.write(format_rows(part))


class _Reader:
    def __init__(
        self,
        path: PathLike,
        joint_names: tuple[str, ...],
        table_format: TableFormat,
        header_optional: bool = False,
    ) -> None:
        self._path, self._format, self._text = path, table_format, Delimited(path)
        for quantity in table_format.columns:
            if quantity not in (valid := (*joint_names, *POSE_COLUMNS)):
                raise DataError(f"--columns names {quantity!r}, which is none of {listed(valid)}")

        def score(cells: list[str]) -> float:
            """Known names win. Unknown ones come next, so they are never skipped as a title."""
            filled = sum(map(bool, cells))
            if known := Header(cells[:2000], joint_names, table_format).count_known():
                return known
            if header_optional and filled == len(joint_names):
                if _all_numbers(cells):
                    return 0.5
                if all(cell[0].isalpha() for cell in cells if cell):
                    return 0.6
            return min(filled, 400) / 1000

        cells = self._text.find_start(score)
        self._has_header = not _all_numbers(cells)
        if not self._has_header and not (
            header_optional and sum(map(bool, cells)) == len(joint_names)
        ):
            advice = (
                f", or exactly the {len(joint_names)} joints' columns" if header_optional else ""
            )
            raise DataError(f"{path} needs a header that names its columns{advice}", path=path)
        self._header = Header(
            cells if self._has_header else list(joint_names), joint_names, table_format
        )
        self._columns: dict[str, list[Column]] = {}
        self._values: dict[int, Array] = {}
        self._units: dict[int, str | None] = {}
        self.lines: Array = np.empty(0, dtype=int)

    def pose_quantities(self) -> list[str]:
        if self._format.position_only:
            return list(POSITION)
        kinds = (
            (ANGLES, ROLL_PITCH_YAW) if self._format.euler else (QUATERNION, ROLL_PITCH_YAW, ANGLES)
        )
        mapped = [kind for kind in kinds if any(name in self._format.columns for name in kind)]
        present = mapped or [kind for kind in kinds if any(map(self._header.has, kind))]
        if present[:1] == [ANGLES] and not self._format.euler:
            raise DataError(
                f"{self._path}: say what rx, ry and rz are with --euler: XYZ (intrinsic), xyz "
                "(extrinsic), another order, or rotvec; or leave them out with --position-only",
                path=self._path,
            )
        return [*POSITION, *(present[0] if present else ANGLES if self._format.euler else ())]

    def read(self, quantities: Sequence[str]) -> None:
        try:
            self._columns = {quantity: self._header.columns(quantity) for quantity in quantities}
        except DataError as error:
            raise DataError(f"{self._path}: {error}", path=self._path) from None
        used = list({c.index: c for columns in self._columns.values() for c in columns}.values())
        values, lines, header = array("d"), array("q"), self._header.cells
        last = max(column.index for column in used)
        width = max(index for index, cell in enumerate(header) if cell) + 1
        for line, cells in self._text.rows(skip_first=self._has_header):
            # A short row may have lost a cell anywhere, so no cell of it can be trusted.
            if len(cells) < width or any(cell.strip() for cell in cells[len(header) :]):
                raise DataError(
                    f"{self._path}, line {line}: {len(cells)} cells, where the table has "
                    f"{len(header)} columns",
                    path=self._path,
                    line=line,
                )
            if not lines and self._is_unit_row(cells, used):
                self._units = {column.index: unit_of(cells[column.index]) for column in used}
            elif cells[last].strip() != header[last]:  # Joined files repeat their header.
                values.extend(self._text.number(cells[c.index], line, c.name) for c in used)
                lines.append(line)
        if not lines:
            raise DataError(f"{self._path} has a header but no rows", path=self._path)
        self.lines, table = np.array(lines), np.frombuffer(values).reshape(len(lines), -1)
        self._values = {column.index: table[:, place] for place, column in enumerate(used)}

    def joints(self, robot: Robot) -> Array:
        pairs = zip(robot.joint_names, robot.prismatic, strict=True)
        return np.column_stack(
            [self._in_si(name, "length" if sliding else "joint") for name, sliding in pairs]
        )

    def poses(self) -> Array:
        positions = np.column_stack([self._in_si(axis, "length") for axis in POSITION])
        if "qw" in self._columns:
            quaternions = np.column_stack(
                [sum(self._values[c.index] for c in self._columns[q]) for q in QUATERNION]
            )
            for row in np.flatnonzero(np.linalg.norm(quaternions, axis=1) < 1e-6)[:1]:
                raise DataError(
                    f"{self._path}, line {self.lines[row]}: the quaternion is zero",
                    path=self._path,
                    line=int(self.lines[row]),
                )
            return np.hstack([positions, quaternions])
        for kind in (ANGLES, ROLL_PITCH_YAW):
            if kind[0] in self._columns:
                return np.hstack([positions, self._rotations(kind).as_quat()])
        return positions

    def _rotations(self, kind: tuple[str, ...]) -> Rotation:
        angles = np.column_stack([self._in_si(name, "angle") for name in kind])
        order = self._format.euler or "xyz"
        for row, axis in np.argwhere(np.abs(angles) > 2 * math.pi + 0.1)[:1]:
            raise DataError(
                f"{self._path}, line {self.lines[row]}: {kind[axis]} is {angles[row, axis]:g} "
                "rad, over a turn. If the angles are in degrees, use --angle-unit deg",
                path=self._path,
                line=int(self.lines[row]),
            )
        if order == "rotvec":
            return Rotation.from_rotvec(angles)
        # Each column is the angle about its own axis, unless an axis repeats, as in ZYZ.
        by_axis = ["xyz".index(axis) for axis in order.lower()]
        return Rotation.from_euler(order, angles[:, by_axis] if len(set(order)) == 3 else angles)

    def _in_si(self, quantity: str, kind: str) -> Array:
        units = LENGTH_UNITS if kind == "length" else ANGLE_UNITS
        given = getattr(self._format, f"{kind}_unit")
        total = np.zeros(len(self.lines))
        for column in self._columns[quantity]:
            stated = column.unit or self._units.get(column.index)
            if stated and stated not in units:
                raise DataError(
                    f"{self._path}: the column {column.name!r} is in {stated}, which does not "
                    f"measure {quantity}",
                    path=self._path,
                    column=column.name,
                )
            if stated and given not in (None, stated):
                raise DataError(
                    f"{self._path}: the column {column.name!r} is in {stated}, but --{kind}-unit "
                    f"says {given}",
                    path=self._path,
                    column=column.name,
                )
            total += self._values[column.index] * units.get(stated or given, 1.0)
        return total

    @staticmethod
    def _is_unit_row(cells: list[str], used: list[Column]) -> bool:
        texts = [cells[column.index] for column in used]
        return any(unit_of(text) or text.strip(" []()") == "-" for text in texts) and all(
            unit_of(text) or not text.strip(" -[]()1") for text in texts
        )


def _all_numbers(cells: list[str]) -> bool:
    return not any(math.isnan(parse_number(cell)[0]) for cell in cells if cell)
