"""The columns by which a table shows that it has another kind of measurement than poses."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.measurements.distance import Distances
from crisp_ik.measurements.fixed_point import FixedPoints
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.markers import Markers
from crisp_ik.measurements.plane import Planes

_MOST_MARKERS = 100
# Every column that a kind may have, and the columns of names.
KIND_COLUMNS = (
    *(f"{axis}{number}" for number in range(_MOST_MARKERS) for axis in "xyz"),
    *("distance", "plane", "point", "frame", "marker"),
    *("view", "board_x", "board_y", "board_z", "u", "v"),
)


class KindColumns(NamedTuple):
    """`rows_of` takes the joints, those columns in metres, and whether they are in time order."""

    units: dict[str, str | None]  # for each column, "length" or None
    rows_of: Callable[[Robot, Array, Array, bool], Measurements]


def kind_columns(has: Callable[[str], bool]) -> KindColumns | None:
    """`has` says whether the table has a column. None for a table of poses or positions."""
    if has("x"):
        return None
    first_marker = 0 if has("x0") else 1
    markers = list(
        itertools.takewhile(lambda number: has(f"x{number}"), range(first_marker, _MOST_MARKERS))
    )
    if len(markers) > 1:
        return KindColumns({f"{axis}{n}": "length" for n in markers for axis in "xyz"}, _markers)
    if has("distance"):
        return KindColumns({"distance": "length"}, _distances)
    if has("plane"):
        return KindColumns({"plane": None}, _planes)
    if has("point"):
        return KindColumns({"point": None}, _fixed_points)
    return None


def _fixed_points(robot: Robot, joints: Array, values: Array, _time_ordered: bool) -> FixedPoints:
    numbers = np.unique(values[:, 0], return_inverse=True)[1]
    by_point = FixedPoints.of(robot, [joints[numbers == n] for n in range(numbers.max() + 1)])
    return by_point.take(np.argsort(np.argsort(numbers, kind="stable")))


def _markers(robot: Robot, joints: Array, values: Array, time_ordered: bool) -> Markers:
    positions = values.reshape(len(values), -1, 3).copy()
    positions[~positions.any(axis=2)] = float("nan")  # Some trackers write zeros for a hidden one.
    return Markers.of(robot, joints, positions, time_ordered)


def _distances(robot: Robot, joints: Array, values: Array, time_ordered: bool) -> Distances:
    return Distances.of(robot, joints, values[:, 0], time_ordered)


def _planes(robot: Robot, joints: Array, values: Array, time_ordered: bool) -> Planes:
    return Planes.of(robot, joints, values[:, 0], time_ordered)
