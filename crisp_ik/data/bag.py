"""Measurements from a ROS 1 or ROS 2 bag. ROS itself is not needed."""

from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from crisp_ik.arrays import Array
from crisp_ik.data.stillness import STILL_TIME, still_spans, typical_pose
from crisp_ik.data.table import Table
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import listed
from crisp_ik.errors import CrispError, DataError
from crisp_ik.files import PathLike
from crisp_ik.limits import MAX_TABLE_ROWS, require_at_most

_JOINT_TYPES = ("JointState",)
_POSE_TYPES = (
    "PoseStamped",
    "PointStamped",
    "TransformStamped",
    "PoseWithCovarianceStamped",
    "Odometry",
)


def read_bag(
    path: PathLike, robot: Robot, joint_topic: str | None = None, pose_topic: str | None = None
) -> Table:
    """One row for each stop of the arm, in time order. A topic can be left out if only one fits."""
    try:
        with AnyReader([Path(path)], default_typestore=get_typestore(Stores.LATEST)) as bag:
            joint_topic = _choose_topic(bag, joint_topic, _JOINT_TYPES, "--joint-topic")
            pose_topic = _choose_topic(bag, pose_topic, _POSE_TYPES, "--pose-topic")
            joints, poses, frames = _read_streams(bag, robot, joint_topic, pose_topic)
    except CrispError:
        raise
    except Exception as error:  # Each storage format's library has errors of its own.
        raise DataError(f"cannot read the bag {path}: {error}", path=path) from error
    if len(frames) > 1:
        raise DataError(
            f"the poses on {pose_topic} are in several frames: {listed(sorted(frames))}"
        )
    rows = []
    for span in still_spans(joints[:, 0], joints[:, 1:]):
        readings, measured = (
            stream[slice(*np.searchsorted(stream[:, 0], span)), 1:] for stream in (joints, poses)
        )
        if len(readings) and len(measured):
            rows.append(np.append(readings.mean(axis=0), typical_pose(measured)))
    if not rows:
        raise DataError(
            f"{path}: no pose was measured while the arm stood still for {STILL_TIME} s. Joint "
            f"states run from {joints[0, 0]:.1f} to {joints[-1, 0]:.1f} s, and poses from "
            f"{poses[0, 0]:.1f} to {poses[-1, 0]:.1f} s",
            path=path,
        )
    table = np.array(rows)
    return Table(table[:, : robot.dof], table[:, robot.dof :], frame=frames.pop() or None)


def _choose_topic(bag: AnyReader, wanted: str | None, types: tuple[str, ...], option: str) -> str:
    fitting = sorted({c.topic for c in bag.connections if c.msgtype.rpartition("/")[2] in types})
    chosen = [
        topic for topic in fitting if wanted is None or topic.lstrip("/") == wanted.lstrip("/")
    ]
    if len(chosen) != 1:
        raise DataError(
            f"{option} must name a topic of type {' or '.join(types)}; the bag has "
            f"{listed(fitting) or 'none'}"
        )
    return chosen[0]


def _read_streams(
    bag: AnyReader, robot: Robot, joint_topic: str, pose_topic: str
) -> tuple[Array, Array, set[str]]:
    """Rows that start with their time, sorted by it; and the poses' frames."""
    connections = [c for c in bag.connections if c.topic in (joint_topic, pose_topic)]
    require_at_most(sum(c.msgcount for c in connections), 5 * MAX_TABLE_ROWS, "messages in the bag")
    joints, poses, frames = [], [], set()
    latest: dict[str, float] = {}
    for connection, received, raw in bag.messages(connections):
        message: Any = bag.deserialize(raw, connection.msgtype)
        time = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec or 1e-9 * received
        if connection.topic == joint_topic:
            latest.update(zip(message.name, message.position, strict=False))
            if all(name in latest for name in robot.joint_names):
                joints.append([time, *(latest[name] for name in robot.joint_names)])
        elif (pose := _pose_of(message))[3:] != [0.0] * 4:
            poses.append([time, *pose])
            frames.add(message.header.frame_id)
    if missing := [name for name in robot.joint_names if name not in latest]:
        raise DataError(
            f"{joint_topic} never gives {listed(missing)}; it has {listed(latest) or 'nothing'}"
        )
    return _usable(joints, joint_topic), _usable(poses, pose_topic), frames


def _usable(rows: list[list[float]], topic: str) -> Array:
    """Trackers report NaN while the marker is hidden."""
    finite = np.array([row for row in rows if np.isfinite(sum(row))])
    if len(finite) == 0:
        raise DataError(f"{topic} has no usable message")
    return finite[np.argsort(finite[:, 0], kind="stable")]


def _pose_of(message: Any) -> list[float]:
    if hasattr(message, "point"):
        return [message.point.x, message.point.y, message.point.z]
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        p, q = pose.position, pose.orientation
    return [p.x, p.y, p.z, q.x, q.y, q.z, q.w]
