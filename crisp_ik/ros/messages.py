"""Between ROS messages and arrays."""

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
from crisp_ik.motion.trajectory import Trajectory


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


def trajectory_message(trajectory: Trajectory, joint_names: Sequence[str]) -> JointTrajectory:
    """Given no accelerations, a controller joins points with the cubics that were checked."""
    rows = zip(
        trajectory.times.tolist(),
        trajectory.positions.tolist(),
        trajectory.velocities.tolist(),
        strict=True,
    )
    points = []
    for time, positions, velocities in rows:
        sec, nanosec = divmod(round(time * 1e9), 10**9)
        points.append(
            JointTrajectoryPoint(
                positions=positions,
                velocities=velocities,
                time_from_start=Duration(sec=sec, nanosec=nanosec),
            )
        )
    return JointTrajectory(joint_names=list(joint_names), points=points)


def trajectory_of(message: JointTrajectory, joint_names: Sequence[str]) -> Trajectory:
    """The motion in a message, if ros2_control's joint trajectory controller would accept it."""
    if sorted(message.joint_names) != sorted(joint_names):
        raise JointError(
            f"it names {listed(message.joint_names) or 'no joints'}, not {listed(joint_names)}"
        )
    if not message.points:
        raise InputError("it has no points")
    order = [message.joint_names.index(name) for name in joint_names]
    count = len(joint_names)
    timed = len(message.points[0].velocities) > 0
    for index, point in enumerate(message.points):
        if len(point.positions) != count or len(point.velocities) != (count if timed else 0):
            raise InputError(
                f"point {index} does not have a position, and a velocity or none, for each joint"
            )
    times = np.array([seconds_of(point.time_from_start) for point in message.points])
    positions = np.array([point.positions for point in message.points])[:, order]
    velocities = np.zeros_like(positions)
    if not (np.diff(times) > 0).all():
        raise InputError("its times do not increase")
    if timed:
        velocities = np.array([point.velocities for point in message.points])[:, order]
    elif len(times) > 2:
        velocities[1:-1] = np.gradient(positions, times, axis=0)[1:-1]
    if not np.isfinite([positions, velocities]).all():
        raise InputError("it holds NaN or infinity")
    if np.abs(velocities[-1]).max() > 1e-7:
        raise InputError("it does not end at rest")
    return Trajectory(times, positions, velocities)
