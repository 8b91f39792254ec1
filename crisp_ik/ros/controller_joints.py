"""Asking a controller which joints it has, since it takes only a trajectory that names them all."""

import time

from rcl_interfaces.srv import GetParameters
from rclpy.client import Client
from rclpy.node import Node
from rclpy.task import Future

from crisp_ik.errors import MotionError

_DISCOVERY_TIME = 1.0  # s; a listener whose service is not found by then has none
_PATIENCE = 2.0  # s for which an answer is awaited
_FRESH = 10.0  # s for which an answer is kept


class ControllerJoints:
    """ros2_control's controllers are nodes with a parameter `joints`. So is the simulator."""

    def __init__(self, node: Node, topic: str) -> None:
        self._node = node
        self._topic = topic
        self._asked_at = -_FRESH
        self._clients: dict[str, tuple[Client, float]] = {}
        self._answers: dict[str, list[str] | None] = {}

    def get(self) -> list[str]:
        """Empty if no listener on the command topic says. Raises while an answer is awaited."""
        node = self._node
        now = time.monotonic()
        if now > self._asked_at + _FRESH:
            self._asked_at = now
            self._answers = {}
        for info in node.get_subscriptions_info_by_topic(self._topic):
            service = f"{info.node_namespace.rstrip('/')}/{info.node_name}/get_parameters"
            if service not in self._answers and info.node_name != "_NODE_NAME_UNKNOWN_":
                self._ask(service)
        listed = next(filter(None, self._answers.values()), None)
        if listed is None and now < self._asked_at + _PATIENCE and None in self._answers.values():
            raise MotionError(f"the controller on {self._topic} has not said which joints it has")
        return listed or []

    def _ask(self, service: str) -> None:
        if service not in self._clients:
            new_client = self._node.create_client(GetParameters, service)
            self._clients[service] = new_client, time.monotonic()
        client, born = self._clients[service]
        if not client.service_is_ready():
            if time.monotonic() < born + _DISCOVERY_TIME:
                raise MotionError(f"{service} has not been found yet")
            return

        def on_answer(future: Future) -> None:
            values = future.result().values
            self._answers[service] = list(values[0].string_array_value) if values else []

        self._answers[service] = None
        request = GetParameters.Request(names=["joints"])
        client.call_async(request).add_done_callback(on_answer)
