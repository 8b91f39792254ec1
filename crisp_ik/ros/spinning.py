"""Spinning a node, through whatever its clients do."""

import threading
import traceback
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rclpy.action import ActionClient, ActionServer
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from crisp_ik.interrupts import raise_if_interrupted


class Spinner:
    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        # Left to the garbage collector, an executor can print a traceback as the process ends.
        weakref.finalize(self, self._executor.shutdown, 0.0)

    def until(self, done: Callable[[], bool], poll: float | None = 0.1) -> None:
        """`done` is asked after each callback, and every `poll` seconds."""
        while not done():
            raise_if_interrupted()
            try:
                self._executor.spin_once(timeout_sec=poll)
            except Exception:  # Sending to a client that has vanished can raise.
                raise_if_interrupted()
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


def lane_of(node: Node, name: str) -> Node:
    """A hidden node with a thread of its own.

    An rclpy executor pays for each of its entities on every call, and serves one call at a time.
    So work that must not wait, or must not hold others up, gets its own.
    """
    lane = Node(
        f"_{node.get_name()}_{name}",
        namespace=node.get_namespace(),
        use_global_arguments=False,
        enable_rosout=False,
        start_parameter_services=False,
    )
    for publisher in list(lane.publishers):  # Of parameter events, which a lane never has.
        lane.destroy_publisher(publisher)
    return lane


def destroy(*nodes: Node) -> None:
    """Take nodes off the network, with their actions.

    rclpy's `destroy_node` leaves those behind. Other nodes would see them until the DDS lease runs
    out, and a client would send its first goal for a restarted node to the dead one.
    """
    for node in nodes:
        for action in list(node.waitables):
            if isinstance(action, ActionServer | ActionClient):
                action.destroy()
        node.destroy_node()
