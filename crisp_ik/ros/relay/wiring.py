"""Finding, in the ROS graph, the ways of wiring a planner that go round the relay."""

import re
from collections.abc import Iterator
from typing import Any

from rclpy.node import Node

from crisp_ik.ros.names import action_beside

_PLANNERS = re.compile(r"move_group|moveit|servo")


def faults(node: Node, real_states: str, own_states: str, real_topic: str) -> Iterator[str]:
    """A sentence on each. The arguments are full topic names."""

    def named(infos: list[Any], pattern: re.Pattern[str] = _PLANNERS) -> list[str]:
        return sorted({info.node_name for info in infos if pattern.search(info.node_name)})

    own_action = node.resolve_topic_name("~/follow_joint_trajectory")
    real_action = action_beside(real_topic)
    for name in named(node.get_subscriptions_info_by_topic(real_states)):
        yield f"{name} hears the real joints on {real_states}; remap them to {own_states}"
    for name in named(node.get_subscriptions_info_by_topic(f"{real_action}/_action/feedback")):
        yield (
            f"{name} is a client of {real_action}, and so can go round the relay; remap the five "
            f"names under its _action/ to those of {own_action}"
        )
    for name in named(node.get_publishers_info_by_topic(real_topic)):
        yield f"{name} publishes on {real_topic}, and so goes round the relay"
    for topic in (own_states, f"{own_action}/_action/status"):
        if len(infos := node.get_publishers_info_by_topic(topic)) > 1:
            others = ", ".join(sorted(info.node_name for info in infos))
            yield (
                f"{topic} has a second publisher ({others}); does the planner's remap reach the "
                "controller too?"
            )


def doubts(node: Node, real_states: str, own_states: str) -> Iterator[str]:
    """Sentences on what is safe, but shows the arm in the wrong place."""
    for info in node.get_subscriptions_info_by_topic(real_states):
        if info.node_name == "robot_state_publisher":
            yield (
                f"robot_state_publisher hears {real_states}, so TF and RViz miss the real tip; "
                f"remap it to {own_states}"
            )
