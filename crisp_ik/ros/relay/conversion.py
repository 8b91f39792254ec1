"""Between trajectory messages and the relay's requests."""

from array import array

import numpy as np
from builtin_interfaces.msg import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from crisp_ik.arrays import Array
from crisp_ik.errors import InputError
from crisp_ik.limits import MAX_PATH_STEPS, require_at_most
from crisp_ik.motion.curve import Curve
from crisp_ik.motion.relaying.request import Request
from crisp_ik.ros.messages import seconds_of, stamp_at

FIELDS = ("positions", "velocities", "accelerations")


def request_of(message: JointTrajectory) -> Request:
    names = tuple(message.joint_names)
    points = message.points
    if not points:
        return Request(names, None)
    if not names:
        raise InputError("the trajectory names no joints")
    require_at_most(len(points), MAX_PATH_STEPS, "points in the trajectory")
    rows: list[array] = []
    for field in FIELDS:
        given = [getattr(point, field) for point in points]
        if rows and not any(given):
            break
        if any(len(row) != len(names) for row in given):
            raise InputError(f"not every point has {field} for its {len(names)} joints")
        rows += given
    values = np.frombuffer(b"".join(rows)).reshape(-1, len(points), len(names))
    times = np.array([seconds_of(point.time_from_start) for point in points])
    return Request(names, Curve(times, values), seconds_of(message.header.stamp))


def message_of(request: Request, original: JointTrajectory | None = None) -> JointTrajectory:
    """If the `original` has efforts, they are carried over to the new times."""
    curve = request.curve
    assert curve is not None
    # Making a message costs more than correcting it, so the original's parts are used again.
    message = JointTrajectory() if original is None else original
    efforts = _efforts_at(curve.times, message)
    spare = message.points[: len(curve.times)]
    message.points = spare + [JointTrajectoryPoint() for _ in range(len(curve.times) - len(spare))]
    message.joint_names = list(request.names)
    message.header.stamp = stamp_at(request.stamp)
    for row, (point, time) in enumerate(zip(message.points, curve.times.tolist(), strict=True)):
        sec, nanosec = divmod(round(time * 1e9), 10**9)
        point.time_from_start = Duration(sec=sec, nanosec=nanosec)
        fill_point(point, curve.values[:, row])
        if efforts is not None:
            point.effort = efforts[row].tolist()
    return message


def fill_point(point: JointTrajectoryPoint, values: Array) -> None:
    """`values` has the positions, then perhaps the velocities and the accelerations."""
    for field, row in zip(FIELDS, values, strict=False):
        setattr(point, field, array("d", row.tobytes()))


def _efforts_at(times: Array, message: JointTrajectory) -> Array | None:
    points = message.points
    if not points or any(len(point.effort) != len(message.joint_names) for point in points):
        return None
    given_times = np.array([seconds_of(point.time_from_start) for point in points])
    places = times * given_times[-1] / max(times[-1], 1e-9)
    efforts = np.array([point.effort for point in points])
    return np.column_stack([np.interp(places, given_times, each) for each in efforts.T])
