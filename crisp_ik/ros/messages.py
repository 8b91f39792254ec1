"""Between ROS messages and arrays."""

from array import array
from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import listed
from crisp_ik.errors import InputError, JointError
from crisp_ik.limits import MAX_PATH_STEPS, require_at_most
from crisp_ik.motion.control.controller import Command
from crisp_ik.motion.curve import Curve
from crisp_ik.motion.relaying.request import Request
from crisp_ik.motion.trajectory import Trajectory, curve_of, trajectory_of_curve
from crisp_ik.poses import as_poses, to_matrices

FIELDS = ("positions", "velocities", "accelerations")


def seconds_of(time: Time | Duration) -> float:
    return time.sec + 1e-9 * time.nanosec


def stamp_at(seconds: float) -> Time:
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def pose_values(pose: Pose) -> tuple[float, ...]:
    p = pose.position
    q = pose.orientation
    return p.x, p.y, p.z, q.x, q.y, q.z, q.w


def pose_message(
    values: Sequence[float] | Array, frame: str, stamp: Time | None = None
) -> PoseStamped:
    x, y, z, qx, qy, qz, qw = map(float, values)
    pose = Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))
    return PoseStamped(header=Header(frame_id=frame, stamp=stamp or Time()), pose=pose)


def named_positions(state: JointState, robot: Robot, what: str) -> dict[str, float]:
    """A request's joint positions by name. Without names, they are the chain's in order."""
    names = state.name or (robot.joint_names if len(state.position) else ())
    if len(names) != len(state.position):
        raise JointError(
            f"{what} has {len(state.position)} positions for the {len(names)} joints "
            f"{listed(names)}"
        )
    positions = dict(zip(names, state.position, strict=True))
    if len(positions) < len(names):
        raise JointError(f"{what} names a joint twice: {listed(names)}")
    for name, position in positions.items():
        if name not in robot.tree.joints:
            raise JointError(
                f"{what} names the unknown joint {name[:200]!r}; the arm's are "
                f"{listed(robot.joint_names)}",
                joint=name,
            )
        if not abs(position) < 1e9:
            raise JointError(
                f"{what}: {name} is {position}, not a usable number", joint=name, value=position
            )
    return positions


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


def message_of(command: Command, original: JointTrajectory | None = None) -> JointTrajectory:
    """If the `original` has efforts, they are carried over to the new times."""
    curve = command.curve
    # Making a message costs more than correcting it, so the original's parts are used again.
    message = JointTrajectory(joint_names=list(command.names)) if original is None else original
    efforts = _efforts_at(curve.times, message)
    missing = len(curve.times) - len(message.points)
    if missing:
        spare = message.points[: len(curve.times)]
        message.points = spare + [JointTrajectoryPoint() for _ in range(missing)]
    _fill_time(message.header.stamp, command.stamp)
    for row, (point, time) in enumerate(zip(message.points, curve.times.tolist(), strict=True)):
        _fill_time(point.time_from_start, time)
        fill_point(point, curve.values[:, row])
        if efforts is not None:
            point.effort = efforts[row].tolist()
    return message


def fill_point(point: JointTrajectoryPoint, values: Array) -> None:
    """`values` has the positions, then perhaps the velocities and the accelerations."""
    for order in range(len(values)):
        getattr(point, FIELDS[order])[:] = array("d", values[order].tobytes())


def _fill_time(message: Duration | Time, seconds: float) -> None:
    message.sec, message.nanosec = divmod(round(seconds * 1e9), 10**9)


def _efforts_at(times: Array, message: JointTrajectory) -> Array | None:
    points = message.points
    if not points or not points[0].effort:
        return None
    if any(len(point.effort) != len(message.joint_names) for point in points):
        return None
    given_times = np.array([seconds_of(point.time_from_start) for point in points])
    places = times * given_times[-1] / max(times[-1], 1e-9)
    efforts = np.array([point.effort for point in points])
    return np.column_stack([np.interp(places, given_times, each) for each in efforts.T])


def trajectory_message(trajectory: Trajectory, joint_names: Sequence[str]) -> JointTrajectory:
    """Given no accelerations, a controller joins points with the cubics that were checked."""
    return message_of(Command(tuple(joint_names), curve_of(trajectory)))


def accepted_curve(message: JointTrajectory, joint_names: Sequence[str]) -> Curve:
    """The motion in a message, if ros2_control's joint trajectory controller would accept it."""
    if sorted(message.joint_names) != sorted(joint_names):
        raise JointError(
            f"it names {listed(message.joint_names) or 'no joints'}, not {listed(joint_names)}"
        )
    names, curve, _ = request_of(message)
    if curve is None:
        raise InputError("it has no points")
    if not (np.diff(curve.times) > 0).all():
        raise InputError("its times do not increase")
    if not np.isfinite(curve.values).all():
        raise InputError("it holds NaN or infinity")
    if np.abs(curve.values[1:2, -1]).max(initial=0.0) > 1e-7:
        raise InputError("it does not end at rest")
    return curve.joints(np.array([names.index(name) for name in joint_names]))


def trajectory_of(message: JointTrajectory, joint_names: Sequence[str]) -> Trajectory:
    """The reverse of `trajectory_message`."""
    return trajectory_of_curve(accepted_curve(message, joint_names))


def matrix_of(pose: Pose) -> Array:
    """To MoveIt, a quaternion of zeros is no rotation."""
    values = pose_values(pose)
    return to_matrices(as_poses(values if any(values[3:]) else values[:3])[0])
