"""The FollowPath action. Everything here runs on one thread, and never blocks it."""

import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numpy as np
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from crisp_ik.action import FollowPath
from crisp_ik.arrays import Array
from crisp_ik.errors import MotionError
from crisp_ik.motion.control.commander import Commander
from crisp_ik.motion.curve import Curve
from crisp_ik.motion.following.follower import Follower
from crisp_ik.motion.following.parts import parts_for
from crisp_ik.motion.trajectory import Trajectory
from crisp_ik.ros.codes import Code, Refusal, code_of_status, outcome_of
from crisp_ik.ros.messages import stamp_at, trajectory_message
from crisp_ik.ros.server.backend import Backend
from crisp_ik.ros.server.follow_target import Turns
from crisp_ik.ros.server.markers import PathMarkers
from crisp_ik.ros.server.path_request import PathRequest
from crisp_ik.ros.ticker import Ticker

T = TypeVar("T")
# Waits a tick, and raises if the goal should end.
Pause = Callable[[], Awaitable[None]]

_FEEDBACK_PERIOD = 0.1
_DISCOVERY_TIME = 5.0  # s; a controller that has just started may not have been found yet
_STANDING_STILL = 5e-3  # rad; the arm must stay this near to where its motion was planned from


class FollowAction:
    def __init__(self, node: Node, backend: Backend, turns: Turns) -> None:
        self._turns = turns
        self._backend = backend
        self._arm = backend.arm
        self._tick = Ticker(node).tick
        self._markers = PathMarkers(node)
        # Two workers, so that a replaced goal's planning does not hold up the new one's.
        self._workers = ThreadPoolExecutor(2)
        self._received = 0  # goals so far
        self._newest = 0  # the number of the goal that may move the arm
        self._driving = False
        self._stopping = False
        self.running = 0
        self._server = ActionServer(
            node,
            FollowPath,
            "~/follow_path",
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            cancel_callback=lambda _goal: CancelResponse.ACCEPT,
            result_timeout=10,
        )

    def stop(self) -> None:
        """End every goal, because the node is shutting down."""
        self._stopping = True

    async def _execute(self, goal: ServerGoalHandle) -> FollowPath.Result:
        self._received += 1
        self.running += 1
        result = FollowPath.Result()
        try:
            await self._run(goal, self._received, result)
            result.code = Code.SUCCESS
        except Exception as error:
            result.code, result.message = outcome_of(error)
        self.running -= 1
        if result.code == Code.SUCCESS:
            goal.succeed()
        elif goal.is_cancel_requested:
            goal.canceled()
        else:
            goal.abort()
        return result

    async def _run(self, goal: ServerGoalHandle, number: int, result: FollowPath.Result) -> None:
        async def pause() -> None:
            await self._tick()
            if goal.is_cancel_requested:
                raise Refusal(Code.PREEMPTED, "the goal was cancelled")
            if self._stopping:
                raise Refusal(Code.PREEMPTED, "the node is shutting down")
            if self._newest > number and not goal.request.plan_only:
                raise Refusal(Code.PREEMPTED, "a newer goal replaced this one")

        request = await self._work(lambda: PathRequest(self._backend, goal.request), pause)
        if goal.request.plan_only:
            reading = self._arm.reading(request.model.robot.joint_names)
            start = reading.joints if request.start is None and reading else request.start
            trajectory = await self._plan(request, start, result, pause)
            build = partial(trajectory_message, trajectory, request.model.robot.joint_names)
            result.trajectory = await self._work(build, pause)
            return
        self._newest = max(self._newest, number)
        self._turns.paths += 1
        try:
            await self._take_turn(goal, request, result, pause)
        finally:
            self._turns.paths -= 1

    async def _take_turn(
        self, goal: ServerGoalHandle, request: PathRequest, result: FollowPath.Result, pause: Pause
    ) -> None:
        while self._driving or self._turns.is_streaming:
            await pause()
        self._driving = True
        try:
            await self._drive(goal, request, result, pause)
        finally:
            self._driving = False

    async def _drive(
        self, goal: ServerGoalHandle, request: PathRequest, result: FollowPath.Result, pause: Pause
    ) -> None:
        arm = self._arm
        limits = request.limits
        robot = limits.robot
        parameters = request.parameters
        joints = parameters.named_controller_joints

        def ready() -> tuple[Commander, Array]:
            commander = arm.connect(robot, parameters.controller_interface, joints)
            return commander, arm.standing(commander, parameters.joint_state_timeout)

        commander, standing = await self._patiently(ready, pause)
        names = commander.joints.names
        start = standing - commander.readings.turns
        trajectory = await self._plan(request, start[: robot.dof], result, pause)

        def prepared() -> tuple[list[Curve], JointTrajectory]:
            arm.controller.max_points = parameters.max_points
            parts = parts_for(arm.controller, names, start, trajectory, limits)
            messages = arm.controller.prepare(names, parts)
            if len(parts[0].times) == len(trajectory.times):
                return parts, messages[0]
            return parts, trajectory_message(trajectory, robot.joint_names)

        parts, result.trajectory = await self._work(prepared, pause)
        still_commander, after_planning = await self._patiently(ready, pause)
        is_the_same = still_commander is commander
        if not is_the_same or np.abs(after_planning - standing).max() > _STANDING_STILL:
            raise MotionError(
                "the arm moved while the path was planned; is something else commanding it?"
            )
        follower = Follower(parts, limits, parameters.tolerances, arm.controller, commander)
        result.trajectory.header.stamp = stamp_at(follower.started)
        path_begins = trajectory.times[result.path_start] / trajectory.duration
        next_feedback = 0.0
        while not follower.done:
            try:
                await (pause() if follower.fault is None else self._tick())
                follower.update(time.monotonic())
                if follower.done or time.monotonic() > next_feedback:
                    next_feedback = time.monotonic() + _FEEDBACK_PERIOD
                    goal.publish_feedback(_feedback(robot.joint_names, follower))
                if follower.fault is None and follower.fraction >= path_begins:
                    reached = follower.progress.reading.joints[: robot.dof]
                    self._markers.extend(request, reached, follower.done)
            except Exception as error:  # Whatever ends the goal, the arm is stopped first.
                if follower.fault is not None:
                    raise follower.fault from error
                follower.stop(error)
        if follower.fault is not None:
            raise follower.fault
        result.message = _success(request, follower)

    async def _plan(
        self, request: PathRequest, start: Array | None, result: FollowPath.Result, pause: Pause
    ) -> Trajectory:
        motion = await self._work(lambda: request.plan(start), pause)
        result.message = motion.message
        result.fraction = motion.fraction
        result.path_start = motion.path_start
        result.failed_index = -1 if motion.failed_index is None else motion.failed_index
        if not (request.plan_only and self._driving):
            self._markers.show(request, motion.failed_index)
        if motion.trajectory is None:
            raise Refusal(code_of_status(motion.status), motion.message)
        return motion.trajectory

    async def _patiently(self, attempt: Callable[[], T], pause: Pause) -> T:
        """Try again for a while, since the arm may be coming to rest or its nodes starting."""
        patience = time.monotonic() + _DISCOVERY_TIME
        while True:
            try:
                return attempt()
            except MotionError:
                if time.monotonic() > patience:
                    raise
            await pause()

    async def _work(self, job: Callable[[], T], pause: Pause) -> T:
        future = self._workers.submit(job)
        try:
            await pause()
            while not future.done():
                await pause()
        finally:
            future.cancel()
        return future.result()


def _feedback(names: tuple[str, ...], follower: Follower) -> FollowPath.Feedback:
    progress = follower.progress
    joints = progress.reading.joints[: len(names)]
    actual = JointState(name=list(names), position=joints.tolist())
    actual.header.stamp = stamp_at(progress.reading.stamp)
    error = float(np.abs(progress.errors).max())
    return FollowPath.Feedback(progress=follower.fraction, actual=actual, tracking_error=error)


def _success(request: PathRequest, follower: Follower) -> str:
    progress = follower.progress
    seconds = progress.reading.stamp - follower.started
    gap = progress.gaps_to_end.max()
    message = f"followed {len(request.targets)} poses in {seconds:.2f} s"
    if gap > request.parameters.goal_tolerance:
        message += f"; the arm settled {gap:.4f} from the end, which its controller accepts"
    return message
