"""Finding, in the ROS graph, the URDFs that the planners have."""

import re
from collections import deque

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from crisp_ik.ros.remote_parameters import RemoteParameters

_MOVEIT_NODES = re.compile(r"move_group|moveit|servo")
# MoveIt hears the joint states on a helper node of this name, which has none of its parameters.
_HELPER_SUFFIX = re.compile(r"_private_\d+$")
_MOST_PUBLISHERS = 8


def is_moveit(full_name: str) -> bool:
    return bool(_MOVEIT_NODES.search(full_name.rpartition("/")[2]))


class Descriptions:
    """A planner has its URDF in a parameter, or else reads the topic."""

    def __init__(self, node: Node, parameters: RemoteParameters) -> None:
        self._node = node
        self._parameters = parameters
        self._heard: deque[str] = deque(maxlen=_MOST_PUBLISHERS)
        qos = QoSProfile(depth=_MOST_PUBLISHERS, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        subscription = node.create_subscription(String, "robot_description", self._hear, qos)
        self._topic = subscription.topic_name

    def published(self) -> list[str]:
        """The newest texts on the topic, one for each publisher. A driver and MoveIt may differ."""
        count = max(self._node.count_publishers(self._topic), 1)
        return [text for text in list(self._heard)[-count:] if text]

    def of(self, planners: set[str], running: set[str]) -> dict[str, str]:
        """By who has it. Both sets hold full names of nodes."""
        owners = {_owner_of(name, running) for name in planners}
        asked = {name: self._parameters.get(name, "robot_description") for name in owners}
        urdfs = {name: text for name, text in asked.items() if text and isinstance(text, str)}
        if any(map(is_moveit, urdfs)):
            return urdfs
        # Nothing shows which publisher a planner has heard, so all of them must agree.
        published = self.published()
        if not planners:
            published = published[-1:]
        for number, text in enumerate(published, 1):
            holder = "the topic" if len(published) == 1 else f"publisher {number} of"
            urdfs[f"{holder} {self._topic}"] = text
        return urdfs

    def _hear(self, message: String) -> None:
        self._heard.append(message.data)


def _owner_of(name: str, running: set[str]) -> str:
    owner = _HELPER_SUFFIX.sub("", name)
    return owner if is_moveit(name) and owner in running else name
