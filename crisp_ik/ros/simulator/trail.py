"""The line that the true tip leaves behind it, for RViz."""

import math
from collections import deque

from geometry_msgs.msg import Point
from rclpy.node import Node
from visualization_msgs.msg import Marker

from crisp_ik.ros.markers import LATCHED, marker

_MOST_POINTS = 1500
_SPACING = 0.002  # m
_PERIOD = 0.2  # s
_REST_TIME = 1.0  # s


class Trail:
    """It starts afresh when the tip moves again after a rest."""

    def __init__(self, node: Node, frame: str) -> None:
        self._publisher = node.create_publisher(Marker, "~/trail", LATCHED)
        self._frame = frame
        self._points: deque[Point] = deque(maxlen=_MOST_POINTS)
        self._last = [math.inf] * 3
        self._moved_at = self._published_at = -math.inf

    def extend(self, position: list[float], time: float) -> None:
        if math.dist(position, self._last) > _SPACING:
            if time - self._moved_at > _REST_TIME:
                self._points.clear()
            self._points.append(Point(x=position[0], y=position[1], z=position[2]))
            self._last = position
            self._moved_at = time
        if self._published_at < min(self._moved_at, time - _PERIOD):
            self._publisher.publish(marker("true tip", self._frame, list(self._points)))
            self._published_at = time
