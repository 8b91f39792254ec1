"""The relay's FollowJointTrajectory action. Importing this needs control_msgs.

It only converts messages. `motion/relaying/goal.py` decides.
"""

import copy
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectoryPoint

from crisp_ik.errors import CrispError
from crisp_ik.motion.control.controller import Command, Ending
from crisp_ik.motion.relaying.goal import RelayedGoal
from crisp_ik.motion.relaying.request import columns_of
from crisp_ik.ros.messages import FIELDS, fill_point, message_of, request_of
from crisp_ik.ros.names import ACTION
from crisp_ik.ros.relay.arm import RelayedArm
from crisp_ik.ros.relay.layout import Link
from crisp_ik.ros.relay.wiring import Wiring
from crisp_ik.ros.remote_goal import RemoteGoal
from crisp_ik.ros.ticker import Ticker

Result = FollowJointTrajectory.Result


class RelayAction:
    """A rejection carries no reason, so a goal that the relay refuses is accepted and aborted."""

    def __init__(self, node: Node, arm: RelayedArm, link: Link, wiring: Wiring) -> None:
        self._node = node
        self._arm = arm
        self._controller = arm.controllers[link]
        self._wiring = wiring
        self._tick = Ticker(node).tick
        # Both are keyed by the id of the planner's request.
        self.goals: dict[int, RelayedGoal] = {}
        self._handles: dict[int, ServerGoalHandle] = {}
        group = ReentrantCallbackGroup()
        name = f"~/{link.prefix}{ACTION}"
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
            if self._arm.obstacle:
                return self._arm.obstacle
            if absence := self._controller.action_absence():
                return f"{absence}; has it gone away?"
            return "the planner has gone away" if had_a_planner and not has_a_planner else ""

        def send(corrected: Command) -> RemoteGoal:
            real = copy.copy(request)
            real.trajectory = message_of(corrected, request.trajectory)
            self._arm.alert_watchdog(self._controller, True)
            return self._controller.send_goal(real, partial(self._on_feedback, id(request)))

        read = partial(request_of, request.trajectory)
        goal = RelayedGoal(self._arm.relay, read, self._controller, send, obstacle)
        self.goals[id(request)] = goal
        self._arm.report_miss("a goal", goal.miss)
        while goal.awaits_answer:
            await self._tick()
            goal.update()
        if goal.outcome is not None and goal.outcome.end is Ending.REJECTED:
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
        if end is Ending.SUCCEEDED:
            handle.succeed()
        elif end is Ending.CANCELED and handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        if code is None:
            self._arm.report_refusal(text)
        return Result(error_code=Result.INVALID_GOAL if code is None else code, error_string=text)

    def _on_feedback(self, key: int, feedback: Any) -> None:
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
