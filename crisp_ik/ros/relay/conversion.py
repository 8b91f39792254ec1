"""Between a planner's trajectory messages and arrays."""

from array import array
from functools import lru_cache

import numpy as np
from builtin_interfaces.msg import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from crisp_ik.arrays import Array
from crisp_ik.description.tree import listed
from crisp_ik.errors import InputError, JointError
from crisp_ik.limits import MAX_PATH_STEPS, require_at_most
from crisp_ik.motion.relaying import Points

_FIELDS = ("positions", "velocities", "accelerations")


@lru_cache(maxsize=16)
def columns_of(names: tuple[str, ...], own: tuple[str, ...]) -> Array | None:
    """Where the model's joints are among `names`. None if none is, as for a gripper."""
    if len(set(names)) < len(names):
        raise JointError(f"a joint is named twice among {listed(names)}")
    if len(missing := [name for name in own if name not in names]) == len(own):
        return None
    if missing:
        raise JointError(
            f"the correction moves every joint of the arm, but the command lacks {listed(missing)}",
            joint=missing[0],
        )
    return np.array([names.index(name) for name in own])


def points_of(message: JointTrajectory, delay: float = 0.0) -> Points:
    """`delay` is added to the times."""
    points, count, values = message.points, len(message.joint_names), list[Array]()
    require_at_most(len(points), MAX_PATH_STEPS, "points in the trajectory")
    for field in _FIELDS:
        rows = [getattr(point, field) for point in points]
        if values and not any(rows):
            break
        if any(len(row) != count for row in rows):
            raise InputError(f"not every point has {field} for its {count} joints")
        values.append(np.frombuffer(b"".join(rows)).reshape(len(rows), count))
        if not np.isfinite(values[-1]).all():
            raise InputError(f"the trajectory's {field} hold NaN or infinity")
    spans = [point.time_from_start for point in points]
    return Points(np.array([span.sec + 1e-9 * span.nanosec + delay for span in spans]), values)


def fill_values(points: list[JointTrajectoryPoint], values: list[Array]) -> None:
    for field, rows in zip(_FIELDS, values, strict=False):
        for point, row in zip(points, rows, strict=True):
            setattr(point, field, array("d", row.tobytes()))


def with_points(message: JointTrajectory, given: Points, real: Points) -> JointTrajectory:
    """`message` with other points.

    Its efforts, if it has any, are carried over to the new times.
    """
    nanoseconds = (divmod(round(time * 1e9), 10**9) for time in real.times.tolist())
    points = [
        JointTrajectoryPoint(time_from_start=Duration(sec=sec, nanosec=nanosec))
        for sec, nanosec in nanoseconds
    ]
    fill_values(points, real.values)
    if all(len(point.effort) == len(message.joint_names) for point in message.points):
        at = real.times * given.times[-1] / real.times[-1]
        efforts = np.array([point.effort for point in message.points])
        for point, row in zip(
            points,
            np.array([np.interp(at, given.times, each) for each in efforts.T]).T,
            strict=True,
        ):
            point.effort = row.tolist()
    return JointTrajectory(header=message.header, joint_names=message.joint_names, points=points)
