"""The URDF that a running robot publishes."""

import os
import time

from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_msgs.msg import String

from crisp_ik.errors import RosError
from crisp_ik.ros.markers import LATCHED
from crisp_ik.ros.names import require_ros_name

_PATIENCE = 10.0


def published_description(topic: str) -> str:
    """In a ROS context of its own, so that it works before, inside or without another."""
    require_ros_name(topic, "the description's topic")
    context = Context()
    heard = list[String]()
    context.init(args=[])
    try:
        node = Node(f"_crisp_ik_description_{os.getpid()}", context=context)
        node.create_subscription(String, topic, heard.append, LATCHED)
        executor = SingleThreadedExecutor(context=context)
        deadline = time.monotonic() + _PATIENCE
        executor.add_node(node)
        while not heard and time.monotonic() < deadline:
            executor.spin_once(timeout_sec=0.1)
        node.destroy_node()
    finally:
        context.shutdown()
    if not heard:
        raise RosError(
            f"no URDF came on the topic {topic} in {_PATIENCE:g} s, and no file has that name; is "
            "robot_state_publisher running?"
        )
    return heard[0].data
