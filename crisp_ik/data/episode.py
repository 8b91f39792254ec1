"""A table whose joints are replaced, in their own units, while every other cell stays."""

from crisp_ik.arrays import Array
from crisp_ik.data.reader import Reader
from crisp_ik.data.table import write_cells
from crisp_ik.data.table_format import TableFormat
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.files import PathLike


class Episode:
    def __init__(self, path: PathLike, robot: Robot, table_format: TableFormat) -> None:
        self._reader = reader = Reader(path, robot.joint_names, table_format, header_optional=True)
        reader.read(reader.joint_quantities)
        self.joints = reader.joints(robot)
        self._columns = []  # For each joint: where it is, and what one of its units is.
        for quantity, slides in zip(reader.joint_quantities, robot.prismatic, strict=True):
            column, *others = reader.header.columns(quantity)
            if others or column.index is None:
                raise DataError(f"{quantity} is a sum of columns, which cannot be written back")
            unit = reader.factor_of(quantity, column, "length" if slides else "joint")
            self._columns.append((column.index, unit))

    def write(self, path: PathLike, joints: Array) -> None:
        by_line = dict(zip(self._reader.lines.tolist(), joints.tolist(), strict=True))
        rows = []
        for line, cells in self._reader.all_rows():
            row: list[object] = list(cells)
            for (index, unit), value in zip(self._columns, by_line.get(line, ()), strict=False):
                row[index] = value / unit
            rows.append(row)
        write_cells(path, rows)
