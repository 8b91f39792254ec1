"""The relay's FollowJointTrajectory action. Importing this needs control_msgs.

It only converts messages. `motion/relaying/goal.py` decides.
"""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from action_msgs.msg import GoalStatus
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionClient, ActionServer, CancelResponse, GoalResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from trajectory_msgs.msg import JointTrajectoryPoint

from crisp_ik.errors import CrispError
from crisp_ik.motion.relaying.goal import End, Outcome, RelayedGoal
from crisp_ik.motion.relaying.request import Request, columns_of
from crisp_ik.ros.relay.arm import RelayedArm, TopicRoute
from crisp_ik.ros.relay.conversion import FIELDS, fill_point, message_of, request_of
from crisp_ik.ros.relay.layout import ACTION
from crisp_ik.ros.relay.wiring import Wiring
from crisp_ik.ros.ticker import Ticker

Result = FollowJointTrajectory.Result
_ENDS = {GoalStatus.STATUS_SUCCEEDED: End.SUCCEEDED, GoalStatus.STATUS_CANCELED: End.CANCELED}


class _RemoteGoal:
    def __init__(self, client: ActionClient, goal: Any, on_feedback: Callable[[Any], None]) -> None:
        self.is_accepted = False
        self.outcome: Outcome | None = None
        self._is_unwanted = False
        self._handle: Any = None
        client.send_goal_async(goal, on_feedback).add_done_callback(self._on_answer)

    def cancel(self) -> None:
        self._is_unwanted = True
        if self.is_accepted:
            self._handle.cancel_goal_async()

    def _on_answer(self, future: Future) -> None:
        self._handle = future.result()
        if not self._handle.accepted:
            self.outcome = Outcome(End.REJECTED)
            return
        self.is_accepted = True
        self._handle.get_result_async().add_done_callback(self._on_result)
        if self._is_unwanted:
            self._handle.cancel_goal_async()

    def _on_result(self, future: Future) -> None:
        status = future.result().status
        result = future.result().result
        self.outcome = Outcome(
            _ENDS.get(status, End.ABORTED), result.error_string, result.error_code
        )


class RelayAction:
    """A rejection carries no reason, so a goal that the relay refuses is accepted and aborted."""

    def __init__(self, node: Node, arm: RelayedArm, route: TopicRoute, wiring: Wiring) -> None:
        self._node = node
        self._arm = arm
        self._route = route
        self._wiring = wiring
        self._tick = Ticker(node).tick
        self.is_shutting_down = False
        # Both are keyed by the id of the planner's request.
        self.goals: dict[int, RelayedGoal] = {}
        self._handles: dict[int, ServerGoalHandle] = {}
        group = ReentrantCallbackGroup()
        name = f"~/{route.link.prefix}{ACTION}"
        self._client = ActionClient(node, FollowJointTrajectory, route.action, callback_group=group)
        self._server = ActionServer(
            node,
            FollowJointTrajectory,
            name,
            self._execute,
            callback_group=group,
            goal_callback=self._on_goal,
            cancel_callback=self._on_cancel,
            result_timeout=10,
        )
        self._feedback_topic = node.resolve_topic_name(f"{name}/_action/feedback")

    async def _on_goal(self, request: FollowJointTrajectory.Goal) -> GoalResponse:
        # A planner that has just started may not have been checked. A stop does not wait for that.
        while not self._arm.relay.is_commanded() and not self._wiring.is_settled():
            await self._tick()
        had_a_planner = False

        def obstacle() -> str:
            nonlocal had_a_planner
            has_a_planner = self._node.count_subscribers(self._feedback_topic) > 0
            had_a_planner |= has_a_planner
            if self.is_shutting_down:
                return "the relay is shutting down"
            if not self._client.server_is_ready():
                return f"no controller offers {self._route.action}; has it gone away?"
            return "the planner has gone away" if had_a_planner and not has_a_planner else ""

        def send(corrected: Request) -> _RemoteGoal:
            real = copy.copy(request)
            real.trajectory = message_of(corrected, request.trajectory)
            return _RemoteGoal(self._client, real, partial(self._on_feedback, id(request)))

        read = partial(request_of, request.trajectory)
        goal = RelayedGoal(self._arm.relay, read, self._route, send, obstacle)
        self.goals[id(request)] = goal
        self._arm.report_miss("a goal", goal.miss)
        while goal.awaits_answer:
            await self._tick()
            goal.update()
        if goal.outcome is not None and goal.outcome.end is End.REJECTED:
            del self.goals[id(request)]
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    def _on_cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if id(handle.request) in self.goals:
            self.goals[id(handle.request)].cancel()
        return CancelResponse.ACCEPT

    async def _execute(self, handle: ServerGoalHandle) -> FollowJointTrajectory.Result:
        key = id(handle.request)
        goal = self.goals[key]
        self._handles[key] = handle
        try:
            while goal.outcome is None:
                await self._tick()
                goal.update()
        finally:
            del self.goals[key], self._handles[key]
        end, text, code = goal.outcome
        if end is End.SUCCEEDED:
            handle.succeed()
        elif end is End.CANCELED and handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        if code is None:
            self._arm.report_refusal(text)
        return Result(error_code=Result.INVALID_GOAL if code is None else code, error_string=text)

    def _on_feedback(self, key: int, message: Any) -> None:
        feedback = message.feedback
        handle = self._handles.get(key)
        if handle is None or not handle.is_active:
            return
        desired = feedback.desired
        actual = feedback.actual
        error = feedback.error
        with suppress(CrispError):
            for point in (desired, actual):
                self._restate(point, tuple(feedback.joint_names))
            if len(desired.positions) == len(actual.positions) == len(error.positions):
                error.positions = np.subtract(desired.positions, actual.positions).tolist()
            handle.publish_feedback(feedback)

    def _restate(self, point: JointTrajectoryPoint, names: tuple[str, ...]) -> None:
        """Put a point of the feedback in the planner's terms."""
        columns = columns_of(names, self._arm.names)
        values = np.zeros((len(FIELDS), len(names)))
        orders = 0
        while orders < len(FIELDS) and len(getattr(point, FIELDS[orders])) == len(names):
            values[orders] = getattr(point, FIELDS[orders])
            orders += 1
        if columns is not None and orders:
            correction = self._arm.relay.corrector.correction
            values[:, columns] = correction.motion_to_planned(*values[:, columns])
            fill_point(point, values[:orders])
