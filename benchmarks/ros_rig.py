"""The two nodes on a private domain of this machine, and a way to call them."""

import os
import random
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile

from crisp_ik.ros.clients.client import STARTUP_TIME
from crisp_ik.ros.process import node_process, parameter_arguments, ros_running

# Fast DDS delivers every client's replies to every client of a service. With the default depth of
# 10, the others' replies can push a waiting client's own out of its queue.
_REPLIES = QoSProfile(depth=1000)


@contextmanager
def running_nodes(model: str) -> Iterator["subprocess.Popen[bytes]"]:
    """Yields the IK node's process."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(random.randint(1, 101))
    with (
        node_process("sim_node", quiet=True),
        node_process("ik_node", parameter_arguments(model=model), quiet=True) as solver,
        ros_running(),
    ):
        yield solver


class Caller:
    """A client with a node of its own, so that no service's timing pays for another's."""

    def __init__(self, kind: Any, service: str) -> None:
        node = Node(
            f"caller_{os.getpid()}_{service.replace('/', '_')}", start_parameter_services=False
        )
        self._client = node.create_client(kind, service, qos_profile=_REPLIES)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        if not self._client.wait_for_service(STARTUP_TIME):
            raise TimeoutError(service)

    def call(self, request: Any) -> Any:
        """The response, or None if there is none within ten seconds."""
        future = self._client.call_async(request)
        self._executor.spin_until_future_complete(future, 10.0)
        return future.result()
