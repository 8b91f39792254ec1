"""Spinning a node, through whatever its clients do."""

import traceback
from collections.abc import Callable

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node


class Spinner:
    def __init__(self, node: Node) -> None:
        self._logger, self._executor = node.get_logger(), SingleThreadedExecutor()
        self._executor.add_node(node)

    def until(self, done: Callable[[], bool]) -> None:
        while not done():
            try:
                self._executor.spin_once(timeout_sec=0.1)
            except Exception:  # Sending to a client that has vanished can raise.
                self._logger.error(traceback.format_exc(), throttle_duration_sec=1.0)
