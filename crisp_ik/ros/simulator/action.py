"""The simulator's FollowJointTrajectory action. Importing this needs control_msgs."""

from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from crisp_ik.errors import InputError
from crisp_ik.ros.messages import accepted_curve, seconds_of, stamp_at
from crisp_ik.ros.ticker import Ticker
from crisp_ik.sim.arm import SimulatedArm

Result = FollowJointTrajectory.Result


class ControllerAction:
    """As ros2_control's: a new command ends the running goal, and a cancel holds at once."""

    def __init__(self, node: Node, name: str, arm: SimulatedArm) -> None:
        self._arm = arm
        self._tick = Ticker(node).tick
        self._logger = node.get_logger()
        self._server = ActionServer(
            node,
            FollowJointTrajectory,
            name,
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            goal_callback=self._on_goal,
            cancel_callback=lambda _goal: CancelResponse.ACCEPT,
            result_timeout=10,
        )

    def _on_goal(self, request: FollowJointTrajectory.Goal) -> GoalResponse:
        message = request.trajectory
        arm = self._arm
        try:
            trajectory = accepted_curve(message, arm.controlled)
        except InputError as error:
            self._logger.error(f"rejecting a trajectory: {error}")
            return GoalResponse.REJECT
        arm.follow(trajectory, seconds_of(message.header.stamp) or arm.time)
        return GoalResponse.ACCEPT

    async def _execute(self, goal: ServerGoalHandle) -> FollowJointTrajectory.Result:
        arm = self._arm
        number = self._arm.commands
        while arm.commands == number:
            if goal.is_cancel_requested:
                arm.hold()
                goal.canceled()
                return Result(error_string="cancelled")
            if arm.has_finished:
                goal.succeed()
                return Result()
            goal.publish_feedback(self._feedback())
            await self._tick()
        goal.abort()
        return Result(error_code=Result.INVALID_GOAL, error_string="a newer command replaced it")

    def _feedback(self) -> FollowJointTrajectory.Feedback:
        arm = self._arm
        feedback = FollowJointTrajectory.Feedback(joint_names=list(arm.controlled))
        actual = dict(zip(arm.joint_names, arm.joint_states()[0], strict=True))
        feedback.header.stamp = stamp_at(arm.time)
        feedback.desired.positions = arm.command.tolist()
        feedback.actual.positions = [actual[name] for name in arm.controlled]
        return feedback
