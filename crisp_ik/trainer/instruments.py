"""The rows that each kind of instrument would give, for judging what is worth measuring."""

from collections.abc import Callable

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.measurements.distance import Distances
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.kinds import BY_NAME
from crisp_ik.measurements.markers import Markers
from crisp_ik.measurements.plane import Planes
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.pose import Poses
from crisp_ik.measurements.setup import Setup

_TYPICAL_CLUSTER = np.array([[0, 0, 0, 1], [0.05, 0, 0, 1], [0, 0.05, 0, 1]])  # m
_PLATE_IN_REACHES = 0.3  # half the side of the plate that suggestions assume


def planned_rows(robot: Robot, kind: str, joints: Array, at: Array | None) -> Measurements:
    """What an exact arm would give. `at` is where the instrument will be, in the base frame."""
    if kind not in _PLANNERS:
        raise InputError("a camera's views are chosen by `crisp-ik record --image-topic`")
    return _PLANNERS[kind](robot, joints, robot.chain.forward(joints), at)


def places_to_visit(
    kind: str, at: Array | None, reach: float, rng: np.random.Generator, count: int
) -> Array | None:
    """Positions (count, 3) that the marker may be at for a row; None for anywhere."""
    if BY_NAME[kind] is not Planes:
        return None
    if at is None:
        raise InputError(
            "say where the middle of the level plane is, with --at X Y Z", argument="at"
        )
    return at + _PLATE_IN_REACHES * reach * rng.uniform(-1, 1, (count, 3)) * (1, 1, 0)


def fixture_of(rows: Measurements, setup: Setup) -> Array | None:
    """The `at` that would plan more rows like these."""
    return setup.unknowns[:3] if isinstance(rows, Distances) else None


def _poses(robot: Robot, joints: Array, tips: Array, _at: Array | None) -> Measurements:
    return Poses.of(robot, joints, tips)


def _points(robot: Robot, joints: Array, tips: Array, _at: Array | None) -> Measurements:
    return Points.of(robot, joints, tips[:, :3, 3])


def _markers(robot: Robot, joints: Array, tips: Array, _at: Array | None) -> Measurements:
    return Markers.of(robot, joints, (tips @ _TYPICAL_CLUSTER.T)[:, :3].transpose(0, 2, 1))


def _distances(robot: Robot, joints: Array, tips: Array, at: Array | None) -> Measurements:
    if at is None:
        raise InputError("say where the anchor will be, with --at X Y Z", argument="at")
    return Distances.of(robot, joints, np.linalg.norm(tips[:, :3, 3] - at, axis=1))


def _planes(robot: Robot, joints: Array, _tips: Array, _at: Array | None) -> Measurements:
    rows = Points.of(robot, joints, np.zeros((len(joints), 3)))
    return Planes(rows.joints, rows.approach, np.zeros(len(joints), dtype=int))


_PLANNERS: dict[str, Callable[[Robot, Array, Array, Array | None], Measurements]] = {
    "pose": _poses,
    "point": _points,
    # Any configuration could be taken at some fixed point, and then gives its position.
    "fixed point": _points,
    "markers": _markers,
    "distance": _distances,
    "plane": _planes,
}
