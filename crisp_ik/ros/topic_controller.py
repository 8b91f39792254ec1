"""A joint trajectory controller, reached through its command topic."""

import re
from weakref import WeakKeyDictionary

from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.motion.controller import Verdict
from crisp_ik.motion.gate import Command
from crisp_ik.motion.readings import Reading
from crisp_ik.motion.trajectory import Trajectory
from crisp_ik.ros.messages import stamp_at, trajectory_message

# Nodes that subscribe to anything, and control nothing.
_ONLOOKERS = re.compile(r"_ros2cli|rosbag2|rqt|rviz|foxglove|plotjuggler|rosbridge", re.IGNORECASE)


class Messages:
    """A long trajectory's message is slow to build, so it is built before the start time is set."""

    def __init__(self) -> None:
        self._built: WeakKeyDictionary[Trajectory, JointTrajectory] = WeakKeyDictionary()

    def prepare(self, trajectory: Trajectory, joint_names: tuple[str, ...]) -> JointTrajectory:
        if trajectory not in self._built:
            self._built[trajectory] = trajectory_message(trajectory, joint_names)
        return self._built[trajectory]

    def of(self, command: Command) -> JointTrajectory:
        message = self.prepare(command.trajectory, command.joint_names)
        message.header.stamp = stamp_at(command.start)
        return message


class TopicController:
    """The topic gives no answer, so only the arm's motion shows that a command was taken."""

    gives_verdicts = has_accepted = False
    verdict: Verdict | None = None
    reference: Reading | None = None
    # ros2_control subscribes best-effort, and loses a message that overflows a socket's buffer.
    most_bytes = 200_000.0

    def __init__(self, node: Node, topic: str, messages: Messages) -> None:
        self._node, self._messages = node, messages
        self._publisher = node.create_publisher(JointTrajectory, topic, 10)
        self.name: str = self._publisher.topic_name

    def absence(self) -> str | None:
        """Why no controller can be taken to listen, if so."""
        listeners = [
            info.node_name for info in self._node.get_subscriptions_info_by_topic(self.name)
        ]
        onlookers = sorted(filter(_ONLOOKERS.search, listeners))
        if self._publisher.get_subscription_count() > len(onlookers):
            return None
        only = f", only {', '.join(onlookers)}" if onlookers else ""
        return f"no controller listens on {self.name}{only}"

    def send(self, command: Command) -> None:
        self._publisher.publish(self._messages.of(command))

    def cancel(self) -> bool:
        return False
