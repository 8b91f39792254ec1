"""A joint trajectory controller: its command topic and, with control_msgs, its action and state."""

import math
import re
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
from rclpy.action import ActionClient
from rclpy.callback_groups import CallbackGroup, ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.motion.control.controller import Command, Ending, Outcome, Reference
from crisp_ik.motion.curve import Curve
from crisp_ik.ros.messages import message_of, seconds_of, stamp_at
from crisp_ik.ros.names import ACTION, STATE, beside, is_bare_action, trajectory_topic
from crisp_ik.ros.remote_goal import RemoteGoal

# Nodes that subscribe to anything, and control nothing.
ONLOOKERS = re.compile(r"_ros2cli|rosbag2|rqt|rviz|foxglove|plotjuggler|rosbridge", re.IGNORECASE)
# ros2_control subscribes best-effort, and loses a message that overflows a socket's buffer.
MOST_TOPIC_BYTES = 200_000
QUEUE_DEPTH = 5000
_MOTOROS_POINTS = 200  # Yaskawa's driver, the one with a bare action name, takes no more.
_NEWEST_ONLY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class _NeverCalled(CallbackGroup):
    """A controller's state comes 500 times a second, and is wanted only at a stop."""

    def can_execute(self, _entity: object) -> bool:
        return False


class RosController:
    """Safe to call from one thread at a time.

    Args:
        node: Whose executor serves the action.
        controller: The controller's name, or its action's.
        lane: The node that publishes on the topic, if another.

    Attributes:
        by_action: Whether `send` uses the action.
        max_points: Of one command. 0 for what the controller is taken to allow.
        may_be_late: Set it if the controller may not have found this node yet. DDS then delivers a
            command late, and a controller jumps to catch up with a stamp that has passed. So the
            next command has no stamp, and starts when it arrives.
        joint_names: Empty until somebody has asked the controller.
    """

    def __init__(self, node: Node, controller: str, lane: Node | None = None) -> None:
        self._node = node
        self.topic: str = node.resolve_topic_name(trajectory_topic(controller))
        self.action = beside(self.topic, ACTION)
        self.name = self.topic
        self.by_action = False
        self.max_points = 0
        self.may_be_late = False
        self.joint_names: Sequence[str] = ()
        self._usual_max_points = _MOTOROS_POINTS if is_bare_action(controller) else math.inf
        self._publisher = (lane or node).create_publisher(JointTrajectory, self.topic, QUEUE_DEPTH)
        self._last_goal: RemoteGoal | None = None
        self._goals: list[RemoteGoal] = []
        self._prepared: list[tuple[Curve, JointTrajectory]] = []
        self._said: tuple[float, dict[str, float]] = -math.inf, {}
        self._client: ActionClient | None = None
        self._states: Any = None
        if find_spec("control_msgs"):
            from control_msgs.action import FollowJointTrajectory
            from control_msgs.msg import JointTrajectoryControllerState as State

            self._goal_type = FollowJointTrajectory.Goal
            group = ReentrantCallbackGroup()
            self._client = ActionClient(
                node, FollowJointTrajectory, self.action, callback_group=group
            )
            self._states = node.create_subscription(
                State, beside(self.topic, STATE), id, _NEWEST_ONLY, callback_group=_NeverCalled()
            )

    @property
    def can_use_action(self) -> bool:
        return self._client is not None

    def use_action(self, by_action: bool) -> None:
        self.by_action = by_action
        self.name = self.action if by_action else self.topic

    def action_absence(self) -> str | None:
        """Why no controller can be taken to offer the action, if so."""
        if self._client is not None and self._client.server_is_ready():
            return None
        return f"no controller offers {self.action}"

    def topic_absence(self) -> str | None:
        """Why no controller can be taken to listen on the topic, if so."""
        listeners = self._node.get_subscriptions_info_by_topic(self.topic)
        onlookers = sorted(filter(ONLOOKERS.search, (info.node_name for info in listeners)))
        if self._publisher.get_subscription_count() > len(onlookers):
            return None
        only = f", only {', '.join(onlookers)}" if onlookers else ""
        return f"no controller listens on {self.topic}{only}"

    @property
    def goal(self) -> RemoteGoal | None:
        goal = self._last_goal
        if goal is not None and goal.outcome is None and self.action_absence():
            goal.outcome = Outcome(Ending.ABORTED, "has gone away")
        return goal

    def most_points(self, joint_count: int) -> float:
        most = self.point_limit
        return most if self.by_action else min(most, MOST_TOPIC_BYTES / (32 + 16 * joint_count))

    @property
    def point_limit(self) -> float:
        """Of the controller itself, whichever way a command goes."""
        return self.max_points or self._usual_max_points

    def reference(self, names: tuple[str, ...]) -> Reference | None:
        if self._states is not None:
            taken = self._states.handle.take_message(self._states.msg_type, False)
            if taken is not None:
                self._note(taken[0], taken[0].reference)
        time, positions = self._said
        if not positions.keys() >= set(names):
            return None
        return Reference(time, np.array([positions[name] for name in names]))

    def prepare(self, names: tuple[str, ...], curves: list[Curve]) -> list[JointTrajectory]:
        """A long message is slow to build, so that is done before its start is set."""
        self._prepared = [(curve, message_of(Command(names, curve))) for curve in curves]
        return [message for _, message in self._prepared]

    def send(self, command: Command) -> None:
        if self.by_action:
            self.send_goal(self._goal_type(trajectory=self._message_of(command)))
        else:
            self.publish(command)

    def send_goal(self, goal: Any, on_feedback: Callable[[Any], object] = id) -> RemoteGoal:
        def hear(message: Any) -> None:
            self._note(message.feedback, message.feedback.desired)
            on_feedback(message.feedback)

        self._last_goal = RemoteGoal(self._client, goal, hear)
        self._goals = [each for each in (*self._goals, self._last_goal) if each.outcome is None]
        return self._last_goal

    def publish(self, command: Command) -> None:
        self.publish_message(self._message_of(command))

    def publish_message(self, message: JointTrajectory) -> None:
        self._last_goal = None
        self._publisher.publish(message)

    def cancel(self) -> None:
        for goal in self._goals:
            if goal.outcome is None:
                goal.cancel()

    def _message_of(self, command: Command) -> JointTrajectory:
        built = (message for curve, message in self._prepared if curve is command.curve)
        message = next(built, None) or message_of(command)
        message.header.stamp = stamp_at(0.0 if self.may_be_late else command.stamp)
        self.may_be_late = False
        return message

    def _note(self, message: Any, point: Any) -> None:
        time = seconds_of(message.header.stamp)
        was_overtaken = 0 < self._said[0] - time < 1
        if not was_overtaken:
            self._said = time, dict(zip(message.joint_names, point.positions, strict=False))
