"""What RViz shows of a path: the target, what the tip did, and a pose that was refused."""

import time

import numpy as np
from geometry_msgs.msg import Point
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from crisp_ik.arrays import Array
from crisp_ik.ros.markers import LATCHED, marker
from crisp_ik.ros.server.path_request import PathRequest

_MOST_POINTS = 1000
_PERIOD = 0.25  # s


class PathMarkers:
    """The followed path is the model's estimate from the joint states."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(MarkerArray, "~/markers", LATCHED)
        self._points: dict[str, list[Point]] = {}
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
            every_second_one = self._pending[::-2][::-1]  # It ends with the newest.
            poses = model.forward(every_second_one, frame=model.robot.base, link=request.link)
            followed = self._points["followed"] + _points(poses)
            self._points["followed"] = followed[:: 1 + len(followed) // _MOST_POINTS]
            self._pending = []
            self._publish(request)

    def _publish(self, request: PathRequest) -> None:
        frame = request.model.robot.base
        markers = [marker(name, frame, points) for name, points in self._points.items()]
        self._publisher.publish(MarkerArray(markers=markers))
        self._published = time.monotonic()


def _points(rows: Array) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y, z in rows[:, :3].tolist()]
