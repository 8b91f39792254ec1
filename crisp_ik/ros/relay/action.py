"""The relay's FollowJointTrajectory action. Importing this needs control_msgs."""

import copy
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionClient, ActionServer, CancelResponse, GoalResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from crisp_ik.errors import CrispError, MotionError
from crisp_ik.ros.relay.bridge import Bridge
from crisp_ik.ros.relay.conversion import columns_of, fill_values
from crisp_ik.ros.ticker import Ticker

Result = FollowJointTrajectory.Result
_ANSWER_TIME, _STOP_TIME, _SILENCE = 5.0, 3.0, 2.0  # s


@dataclass
class _Forwarded:
    """One goal, on both sides."""

    refusal: str = ""
    real: Any = None
    planners: ServerGoalHandle | None = None


class RelayAction:
    """A rejection carries no reason, so a goal that the relay refuses is accepted and aborted."""

    def __init__(self, node: Node, bridge: Bridge, real_action: str) -> None:
        self._node = node
        self._bridge = bridge
        self._tick = Ticker(node).tick
        group = ReentrantCallbackGroup()
        self._real_name, self._goals, self.stopping = real_action, dict[int, _Forwarded](), False
        self._client = ActionClient(node, FollowJointTrajectory, real_action, callback_group=group)
        self._server = ActionServer(
            node,
            FollowJointTrajectory,
            "~/follow_joint_trajectory",
            self._execute,
            callback_group=group,
            goal_callback=self._on_goal,
            cancel_callback=self._on_cancel,
            result_timeout=10,
        )
        self._feedback_topic = node.resolve_topic_name("~/follow_joint_trajectory/_action/feedback")

    async def _on_goal(self, request: FollowJointTrajectory.Goal) -> GoalResponse:
        forwarded, bridge = _Forwarded(), self._bridge
        bridge.goals += 1
        try:
            if self.stopping or not self._client.server_is_ready():
                raise MotionError(
                    "the relay is shutting down"
                    if self.stopping
                    else f"no controller offers {self._real_name}"
                )
            goal = copy.copy(request)
            goal.trajectory = bridge.corrected(request.trajectory)
            sent = self._client.send_goal_async(goal, partial(self._on_feedback, forwarded))
            deadline = time.monotonic() + _ANSWER_TIME
            while not sent.done() and time.monotonic() < deadline:
                await self._tick()
            if not sent.done():
                sent.add_done_callback(
                    lambda late: late.result().accepted and late.result().cancel_goal_async()
                )
                raise MotionError(f"{self._real_name} did not answer")
            forwarded.real = sent.result()
        except CrispError as error:
            forwarded.refusal = bridge.refuse("a goal", error)
        if forwarded.real is not None and not forwarded.real.accepted:
            bridge.end_goal()
            return GoalResponse.REJECT
        self._goals[id(request)] = forwarded
        return GoalResponse.ACCEPT

    def _on_cancel(self, goal: ServerGoalHandle) -> CancelResponse:
        if (forwarded := self._goals.get(id(goal.request))) and forwarded.real is not None:
            forwarded.real.cancel_goal_async()
        return CancelResponse.ACCEPT

    async def _execute(self, goal: ServerGoalHandle) -> FollowJointTrajectory.Result:
        forwarded = self._goals[id(goal.request)]
        forwarded.planners = goal
        try:
            if forwarded.refusal:
                goal.abort()
                return Result(error_code=Result.INVALID_GOAL, error_string=forwarded.refusal)
            return await self._mirror(goal, forwarded.real)
        finally:
            del self._goals[id(goal.request)]
            self._bridge.end_goal()

    async def _mirror(self, goal: ServerGoalHandle, real: Any) -> FollowJointTrajectory.Result:
        outcome, watched, fault, deadline = real.get_result_async(), False, "", float("inf")
        while not outcome.done() and time.monotonic() < deadline:
            await self._tick()
            watched |= self._node.count_subscribers(self._feedback_topic) > 0
            if not (fault or outcome.done()) and (fault := self._fault(watched)):
                real.cancel_goal_async()
                deadline = time.monotonic() + _STOP_TIME * self._client.server_is_ready()
        if fault:
            self._node.get_logger().error(f"ended a goal: {fault}")
            goal.abort()
            return Result(error_code=Result.INVALID_GOAL, error_string=fault)
        status, result = outcome.result().status, outcome.result().result
        if status == GoalStatus.STATUS_CANCELED and goal.is_cancel_requested:
            goal.canceled()
        elif status == GoalStatus.STATUS_SUCCEEDED and result.error_code == Result.SUCCESSFUL:
            goal.succeed()
        else:  # MoveIt takes a goal that succeeds with an error code for a success.
            goal.abort()
        return result

    def _fault(self, watched: bool) -> str:
        reading = self._bridge.readings.latest
        if self.stopping:
            return "the relay is shutting down"
        if not self._client.server_is_ready():
            return f"the controller {self._real_name} has gone away"
        if reading is not None and reading.age > _SILENCE:
            return "the joint states have stopped; has the controller gone away?"
        gone = watched and not self._node.count_subscribers(self._feedback_topic)
        return "the planner has gone away" * gone

    def _on_feedback(self, forwarded: _Forwarded, message: Any) -> None:
        feedback, goal = message.feedback, forwarded.planners
        if goal is None or not goal.is_active:
            return
        with suppress(CrispError):
            columns = columns_of(tuple(feedback.joint_names), self._bridge.names)
            count = len(feedback.joint_names)
            for point in (feedback.desired, feedback.actual) * (columns is not None):
                if values := [
                    np.array([each])
                    for each in takewhile(
                        lambda each: len(each) == count,
                        (point.positions, point.velocities, point.accelerations),
                    )
                ]:
                    own = [each[:, columns] for each in (*values, 0 * values[0])][:3]
                    for whole, part in zip(
                        values, self._bridge.relay.correction.motion_to_planned(*own), strict=False
                    ):
                        whole[:, columns] = part
                    fill_values([point], values)
            if (
                len(feedback.desired.positions)
                == len(feedback.actual.positions)
                == len(feedback.error.positions)
            ):
                feedback.error.positions = np.subtract(
                    feedback.desired.positions, feedback.actual.positions
                ).tolist()
            goal.publish_feedback(feedback)
