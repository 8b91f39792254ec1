"""A joint trajectory controller, reached through its action. Importing this needs control_msgs."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionClient
from rclpy.node import Node
from rclpy.task import Future

from crisp_ik.motion.following.controller import Verdict
from crisp_ik.motion.gate import Command
from crisp_ik.motion.readings import Reading
from crisp_ik.ros.command_messages import Messages
from crisp_ik.ros.messages import seconds_of


@dataclass
class _Goal:
    joint_names: tuple[str, ...] = ()
    accepted: bool = False
    unwanted: bool = False
    verdict: Verdict | None = None
    reference: Reading | None = None


class ActionController:
    """Its cancel holds the arm at once, so a moving arm is first sent a brake as a new goal."""

    gives_verdicts = True
    most_bytes = math.inf

    def __init__(self, node: Node, action: str, messages: Messages) -> None:
        self.name = action
        self._messages = messages
        self._client = ActionClient(node, FollowJointTrajectory, action)
        self._goal = _Goal()
        self._handle: Any = None  # of the last goal that was accepted

    def absence(self) -> str | None:
        """Why no controller can be taken to listen, if so."""
        return None if self._client.server_is_ready() else f"no controller offers {self.name}"

    @property
    def has_accepted(self) -> bool:
        return self._goal.accepted

    @property
    def reference(self) -> Reading | None:
        return self._goal.reference

    @property
    def verdict(self) -> Verdict | None:
        if self._goal.verdict is None and not self._client.server_is_ready():
            return Verdict(False, "has gone away")
        return self._goal.verdict

    def send(self, command: Command) -> None:
        self._goal = goal = _Goal(command.joint_names)
        request = FollowJointTrajectory.Goal(trajectory=self._messages.of(command))
        sent = self._client.send_goal_async(request, partial(self._on_feedback, goal))
        sent.add_done_callback(partial(self._on_answer, goal))

    def cancel(self) -> bool:
        self._goal.unwanted = True
        if self._handle is not None:
            self._handle.cancel_goal_async()
            self._handle = None
        return True

    def _on_answer(self, goal: _Goal, future: Future) -> None:
        handle = future.result()
        if not handle.accepted:
            goal.verdict = Verdict(
                False, "rejected the trajectory: is it active, and are its joints the arm's?"
            )
            return
        goal.accepted = True
        handle.get_result_async().add_done_callback(partial(self._on_result, goal))
        if goal.unwanted:
            handle.cancel_goal_async()
        elif goal is self._goal:
            self._handle = handle

    def _on_result(self, goal: _Goal, future: Future) -> None:
        status = future.result().status
        result = future.result().result
        # Some controllers end a goal as succeeded, with an error code.
        succeeded = status == GoalStatus.STATUS_SUCCEEDED and result.error_code == result.SUCCESSFUL
        reason = result.error_string or "it gave no reason"
        goal.verdict = Verdict(succeeded, f"ended the goal with code {result.error_code}: {reason}")

    def _on_feedback(self, goal: _Goal, message: Any) -> None:
        feedback = message.feedback
        desired = dict(zip(feedback.joint_names, feedback.desired.positions, strict=False))
        if desired.keys() >= set(goal.joint_names):
            joints = np.array([desired[name] for name in goal.joint_names])
            goal.reference = Reading(joints, seconds_of(feedback.header.stamp), 0.0)
