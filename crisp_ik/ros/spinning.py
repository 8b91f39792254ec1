"""Spinning a node, through whatever its clients do."""

import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node


class Spinner:
    def __init__(self, node: Node) -> None:
        self._logger, self._executor = node.get_logger(), SingleThreadedExecutor()
        self._executor.add_node(node)

    def until(self, done: Callable[[], bool], poll: float | None = 0.1) -> None:
        """`done` is asked after each callback, and every `poll` seconds."""
        while not done():
            try:
                self._executor.spin_once(timeout_sec=poll)
            except Exception:  # Sending to a client that has vanished can raise.
                self._logger.error(traceback.format_exc(), throttle_duration_sec=1.0)

    @contextmanager
    def in_thread(self) -> Iterator[None]:
        """Without polling, which costs rclpy a new timer for each callback."""
        stop = threading.Event()
        thread = threading.Thread(target=self.until, args=(stop.is_set, None))
        thread.start()
        try:
            yield
        finally:
            stop.set()
            self._executor.shutdown()
            thread.join()
