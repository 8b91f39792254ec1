"""What RViz shows of a path: the target, what the tip did, and a pose that was refused."""

import time

import numpy as np
from geometry_msgs.msg import Point, Vector3
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from crisp_ik.arrays import Array
from crisp_ik.ros.server.path_request import PathRequest

_MOST_POINTS, _PERIOD = 1000, 0.25
# Namespace: shape, size in m, colour.
_STYLES = {
    "target": (Marker.LINE_STRIP, 0.001, (0.2, 0.6, 1.0)),
    "followed": (Marker.LINE_STRIP, 0.0015, (1.0, 0.6, 0.1)),
    "failed": (Marker.SPHERE_LIST, 0.02, (1.0, 0.1, 0.1)),
}


class Markers:
    """The followed path is the model's estimate from the joint states."""

    def __init__(self, node: Node) -> None:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publisher = node.create_publisher(MarkerArray, "~/markers", latched)
        self._points: dict[str, list[Point]] = {name: [] for name in _STYLES}
        self._pending: list[Array] = []
        self._published = 0.0

    def show(self, request: PathRequest, failed_index: int | None) -> None:
        positions = request.targets[:, :3]
        chosen = np.unique(np.linspace(0, len(positions) - 1, _MOST_POINTS).astype(int))
        failed = positions[[] if failed_index is None else [failed_index]]
        self._points = {
            "target": _points(positions[chosen]),
            "followed": [],
            "failed": _points(failed),
        }
        self._pending = []
        self._publish(request)

    def extend(self, request: PathRequest, joints: Array, flush: bool) -> None:
        self._pending.append(joints)
        if flush or time.monotonic() > self._published + _PERIOD:
            model = request.model
            poses = model.forward(
                self._pending[::-2][::-1], frame=model.robot.base, link=request.link
            )
            followed = self._points["followed"] + _points(poses)
            self._points["followed"] = followed[:: 1 + len(followed) // _MOST_POINTS]
            self._pending = []
            self._publish(request)

    def _publish(self, request: PathRequest) -> None:
        markers = [
            Marker(
                header=Header(frame_id=request.model.robot.base),
                ns=name,
                type=shape,
                action=Marker.ADD
                if len(self._points[name]) > (shape == Marker.LINE_STRIP)
                else Marker.DELETE,
                scale=Vector3(x=size, y=size, z=size),
                color=ColorRGBA(r=red, g=green, b=blue, a=1.0),
                points=self._points[name],
            )
            for name, (shape, size, (red, green, blue)) in _STYLES.items()
        ]
        self._publisher.publish(MarkerArray(markers=markers))
        self._published = time.monotonic()


def _points(rows: Array) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y, z in rows[:, :3].tolist()]
