"""The FollowPath action. Everything here runs on one thread, and never blocks it."""

import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from sensor_msgs.msg import JointState

from crisp_ik.action import FollowPath
from crisp_ik.arrays import Array
from crisp_ik.motion.trajectory import Trajectory
from crisp_ik.ros.arm import Reading
from crisp_ik.ros.codes import Code, Refusal, code_of_status, outcome_of
from crisp_ik.ros.messages import stamp_at
from crisp_ik.ros.server.backend import Backend
from crisp_ik.ros.server.markers import Markers
from crisp_ik.ros.server.path_request import PathRequest
from crisp_ik.ros.ticker import Ticker

T = TypeVar("T")
# Waits a tick, and raises if the goal should end.
Pause = Callable[[], Awaitable[None]]

_FEEDBACK_PERIOD = 0.1
_DISCOVERY_TIME = 5.0  # s; a controller that has just started may not have been found yet
_STANDING_STILL = 5e-3  # rad; the arm must stay this near to where its motion was planned from


class FollowAction:
    def __init__(self, node: Node, backend: Backend) -> None:
        self._backend, self._arm = backend, backend.arm
        self._tick, self._markers = Ticker(node).tick, Markers(node)
        # Two workers, so that a replaced goal's planning does not hold up the new one's.
        self._workers = ThreadPoolExecutor(2)
        self._received = 0  # goals so far
        self._newest = 0  # the number of the goal that may move the arm
        self._driving = self._stopping = False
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
            await self._plan(request, start, result, pause)
            return
        self._newest = number
        while self._driving:
            await pause()
        self._driving = True
        try:
            await self._drive(goal, request, result, pause)
        except Exception:
            self._arm.brake()
            await self._come_to_rest(request)
            raise
        finally:
            self._driving = False

    async def _drive(
        self, goal: ServerGoalHandle, request: PathRequest, result: FollowPath.Result, pause: Pause
    ) -> None:
        start = await self._standstill(request, pause)
        trajectory = await self._plan(request, start, result, pause)
        if np.abs((await self._standstill(request, pause)) - start).max() > _STANDING_STILL:
            raise Refusal(
                Code.CONTROL_FAILED,
                "the arm moved while the path was planned; is something else commanding it?",
            )
        if np.abs(trajectory.positions[0] - start).max() > request.parameters.tracking_tolerance:
            raise Refusal(
                Code.INVALID_ROBOT_STATE, "the arm stands outside the joint limits of the model"
            )
        started = self._arm.send(trajectory, result.trajectory, request.acceleration)
        await self._watch(goal, request, trajectory, started, result.path_start, pause)
        result.message = f"followed {len(request.targets)} poses in {trajectory.duration:.2f} s"

    async def _watch(
        self,
        goal: ServerGoalHandle,
        request: PathRequest,
        trajectory: Trajectory,
        started: float,
        path_start: int,
        pause: Pause,
    ) -> None:
        """Return once the arm has arrived; raise if it will not."""
        parameters, names = request.parameters, request.model.robot.joint_names
        next_feedback, silent_ticks = 0.0, 0
        while True:
            await pause()
            reading = self._arm.reading(names)
            # After a stall of this very thread, the waiting states get a tick's time to be read.
            silent = reading is None or reading.age > parameters.joint_state_timeout
            silent_ticks = silent_ticks + 1 if silent else 0
            if reading is None or silent_ticks > 2:
                raise Refusal(
                    Code.ROBOT_STATE_STALE,
                    "joint states stopped; the arm was told to stop and hold",
                )
            elapsed = reading.stamp - started
            errors = np.abs(reading.joints - trajectory.at(elapsed))
            arrived = elapsed >= trajectory.duration and errors.max() <= parameters.goal_tolerance
            if arrived or time.monotonic() > next_feedback:
                next_feedback = time.monotonic() + _FEEDBACK_PERIOD
                goal.publish_feedback(
                    _feedback(names, reading, elapsed / trajectory.duration, errors)
                )
            if elapsed >= trajectory.times[path_start]:
                self._markers.extend(request, reading.joints, flush=arrived)
            if arrived:
                return
            late = self._arm.now() - started > trajectory.duration + parameters.goal_timeout
            if late or errors.max() > parameters.tracking_tolerance:
                self._arm.hold(reading.joints)
                fault = "did not arrive" if late else "fell behind"
                raise Refusal(
                    Code.CONTROL_FAILED,
                    f"the arm {fault}: {names[errors.argmax()]} is {errors.max():.4f} from the "
                    "trajectory; it was told to hold",
                )

    async def _plan(
        self, request: PathRequest, start: Array | None, result: FollowPath.Result, pause: Pause
    ) -> Trajectory:
        motion, result.trajectory = await self._work(lambda: request.plan(start), pause)
        result.message = motion.message
        result.fraction = motion.fraction
        result.path_start = motion.path_start
        result.failed_index = -1 if motion.failed_index is None else motion.failed_index
        self._markers.show(request, motion.failed_index)
        if motion.trajectory is None:
            raise Refusal(code_of_status(motion.status), motion.message)
        return motion.trajectory

    async def _standstill(self, request: PathRequest, pause: Pause) -> Array:
        """The joints, once the arm is listening and two fresh states agree."""
        names, patience = request.model.robot.joint_names, time.monotonic() + _DISCOVERY_TIME
        earlier = None
        while True:
            refusal = self._arm.not_ready(names, request.parameters.joint_state_timeout)
            reading = self._arm.reading(names)
            if refusal is None and reading is not None:
                earlier = earlier or reading
                if reading.stamp - earlier.stamp > 0.03:
                    if np.abs(reading.joints - earlier.joints).max() < _STANDING_STILL / 5:
                        return reading.joints
                    earlier = reading
            if time.monotonic() > patience:
                raise refusal or Refusal(
                    Code.CONTROL_FAILED,
                    "the arm does not stand still; is something else commanding it?",
                )
            await pause()

    async def _come_to_rest(self, request: PathRequest) -> None:
        """Wait out the braking, unless the arm has gone silent."""
        while self._arm.moving:
            reading = self._arm.reading(request.model.robot.joint_names)
            if reading is None or reading.age > request.parameters.joint_state_timeout:
                return
            await self._tick()

    async def _work(self, job: Callable[[], T], pause: Pause) -> T:
        future = self._workers.submit(job)
        try:
            await pause()
            while not future.done():
                await pause()
        finally:
            future.cancel()
        return future.result()


def _feedback(
    names: tuple[str, ...], reading: Reading, progress: float, errors: Array
) -> FollowPath.Feedback:
    actual = JointState(name=list(names), position=reading.joints.tolist())
    actual.header.stamp = stamp_at(reading.stamp)
    return FollowPath.Feedback(
        progress=min(max(progress, 0.0), 1.0), actual=actual, tracking_error=float(errors.max())
    )
