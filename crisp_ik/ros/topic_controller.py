"""A joint trajectory controller, reached through its command topic."""

import re

from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.motion.following.controller import Verdict
from crisp_ik.motion.gate import Command
from crisp_ik.motion.readings import Reading
from crisp_ik.ros.command_messages import Messages

# Nodes that subscribe to anything, and control nothing.
ONLOOKERS = re.compile(r"_ros2cli|rosbag2|rqt|rviz|foxglove|plotjuggler|rosbridge", re.IGNORECASE)


class TopicController:
    """The topic gives no answer, so only the arm's motion shows that a command was taken."""

    gives_verdicts = has_accepted = False
    verdict: Verdict | None = None
    reference: Reading | None = None
    # ros2_control subscribes best-effort, and loses a message that overflows a socket's buffer.
    most_bytes = 200_000.0

    def __init__(self, node: Node, topic: str, messages: Messages) -> None:
        self._node = node
        self._messages = messages
        self._publisher = node.create_publisher(JointTrajectory, topic, 10)
        self.name: str = self._publisher.topic_name

    def absence(self) -> str | None:
        """Why no controller can be taken to listen, if so."""
        listeners = [
            info.node_name for info in self._node.get_subscriptions_info_by_topic(self.name)
        ]
        onlookers = sorted(filter(ONLOOKERS.search, listeners))
        if self._publisher.get_subscription_count() > len(onlookers):
            return None
        only = f", only {', '.join(onlookers)}" if onlookers else ""
        return f"no controller listens on {self.name}{only}"

    def send(self, command: Command) -> None:
        self._publisher.publish(self._messages.of(command))

    def cancel(self) -> bool:
        return False
