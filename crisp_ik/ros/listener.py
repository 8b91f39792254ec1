"""A thread that serves a few busy subscriptions, with no executor in between."""

import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription

_POLL = 100_000_000  # ns; this often the thread looks whether it should end


@contextmanager
def listening(lane: Node, subscriptions: Sequence[Subscription]) -> Iterator[None]:
    """Call the subscriptions' callbacks as their messages come. Nothing else may spin `lane`.

    rclpy's executors build their wait set and a task anew for each message. That takes longer than
    correcting it, and a planner that steers by the joint states is slowed by any delay in them.
    """
    stop = threading.Event()

    def serve() -> None:
        waiting = rclpy_implementation.WaitSet(
            len(subscriptions), 0, 0, 0, 0, 0, lane.context.handle
        )
        while not stop.is_set():
            waiting.clear_entities()
            for each in subscriptions:
                waiting.add_subscription(each.handle)
            waiting.wait(_POLL)
            ready = waiting.get_ready_entities("subscription")
            for each in subscriptions:
                if each.handle.pointer in ready:
                    _take(lane, each)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _take(lane: Node, subscription: Subscription) -> None:
    try:
        taken = subscription.handle.take_message(subscription.msg_type, False)
        if taken is not None:
            subscription.callback(taken[0])
    except Exception:  # The thread must outlive a fault of ours: the next message may be a stop.
        lane.get_logger().error(traceback.format_exc(), throttle_duration_sec=1.0)
