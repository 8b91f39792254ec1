"""Measurements from a ROS 1 or ROS 2 bag. ROS itself is not needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.bag_files import Bag, opened
from crisp_ik.data.joining import rows_at_stops
from crisp_ik.data.stillness import STILL_TIME
from crisp_ik.data.table import Table
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import listed
from crisp_ik.errors import CrispError, DataError
from crisp_ik.files import PathLike

_JOINT_TYPES = ("JointState",)
POSE_TYPES = (
    "PoseStamped",
    "PointStamped",
    "TransformStamped",
    "PoseWithCovarianceStamped",
    "Odometry",
)


def read_bag(
    path: PathLike, robot: Robot, joint_topic: str | None = None, pose_topic: str | None = None
) -> Table:
    """Read joints and measured poses from a ROS 1 or ROS 2 bag.

    Args:
        path: A ROS 2 bag's folder, one of its .mcap or .db3 files, or a ROS 1 .bag.
        robot: The arm, whose joints the joint states name.
        joint_topic: Needed only if the bag has several topics of joint states.
        pose_topic: Needed only if it has several topics of poses or points.

    Returns:
        One row for each stop of the arm, in time order.

    Raises:
        DataError: If the bag cannot be read, a topic is missing or empty, or the arm never stops.
    """
    with reading_bag(path) as bag:
        joints = joint_stream(bag, robot, joint_topic)
        pose_topic = bag.choose_topic(pose_topic, POSE_TYPES, "--pose-topic")
        rows = []
        frames = set()
        for _, time, message in bag.messages(pose_topic):
            pose = _pose_of(message)
            if pose[3:] != [0.0] * 4:
                rows.append([time, *pose])
                frames.add(message.header.frame_id)
        poses = _usable(rows, pose_topic)
    if len(frames) > 1:
        raise DataError(
            f"the poses on {pose_topic} are in several frames: {listed(sorted(frames))}"
        )
    stops, measured = rows_at_stops(joints[:, 0], joints[:, 1:], poses[:, 0], poses[:, 1:])
    if not len(stops):
        raise DataError(
            f"{path}: no pose was measured while the arm stood still for {STILL_TIME} s. Joint "
            f"states run from {joints[0, 0]:.1f} to {joints[-1, 0]:.1f} s, and poses from "
            f"{poses[0, 0]:.1f} to {poses[-1, 0]:.1f} s",
            path=path,
        )
    return Table(stops, measured, frame=frames.pop() or None)


@contextmanager
def reading_bag(path: PathLike) -> Iterator[Bag]:
    """The open bag. Whatever goes wrong in it becomes a `DataError`."""
    try:
        with opened(path) as bag:
            yield bag
    except CrispError:
        raise
    except Exception as error:  # Each storage format's library has errors of its own.
        raise DataError(f"cannot read the bag {path}: {error}", path=path) from error


def is_bag(path: PathLike) -> bool:
    return Path(path).is_dir() or Path(path).suffix in (".bag", ".db3", ".mcap")


def joint_stream(bag: Bag, robot: Robot, topic: str | None) -> Array:
    """Rows of the time and the joints, sorted by time."""
    joint_topic = bag.choose_topic(topic, _JOINT_TYPES, "--joint-topic")
    joints = []
    latest: dict[str, float] = {}
    for _, time, message in bag.messages(joint_topic):
        latest.update(zip(message.name, message.position, strict=False))
        if all(name in latest for name in robot.joint_names):
            joints.append([time, *(latest[name] for name in robot.joint_names)])
    missing = [name for name in robot.joint_names if name not in latest]
    if missing:
        raise DataError(
            f"{joint_topic} never gives {listed(missing)}; it has {listed(latest) or 'nothing'}"
        )
    return _usable(joints, joint_topic)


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
        p = message.transform.translation
        q = message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        p = pose.position
        q = pose.orientation
    return [p.x, p.y, p.z, q.x, q.y, q.z, q.w]
