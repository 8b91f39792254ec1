"""Lets a coroutine wait without blocking its executor."""

from collections.abc import Callable

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future
from rclpy.timer import Timer

_PERIOD = 0.01


def wall_timer(node: Node, period: float, callback: Callable[[], None]) -> Timer:
    """A timer that goes on when simulated time stands still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


class Ticker:
    """It runs on wall time, so that a goal still ends when a simulator's clock has stopped."""

    def __init__(self, node: Node) -> None:
        self._waiting: list[Future] = []
        self._node = node
        self._timer = wall_timer(node, _PERIOD, self._wake)

    async def tick(self) -> None:
        future = Future(executor=self._node.executor)
        self._waiting.append(future)
        if self._timer.is_canceled():
            self._timer.reset()
        await future

    def _wake(self) -> None:
        waiting = self._waiting
        self._waiting = []
        for future in waiting:
            future.set_result(None)
        if not waiting:
            self._timer.cancel()
