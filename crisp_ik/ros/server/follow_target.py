"""Following a topic of poses. Everything here runs on the arm's thread, and never blocks it."""

import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy

from crisp_ik.arrays import Array
from crisp_ik.differential.ik import DifferentialIK
from crisp_ik.differential.stream import HEADROOM, PERIOD, Stream
from crisp_ik.errors import CrispError, MotionError
from crisp_ik.model import Model
from crisp_ik.motion.control.commander import Commander
from crisp_ik.msg import IKOptions
from crisp_ik.poses import as_poses
from crisp_ik.ros.messages import seconds_of
from crisp_ik.ros.server.backend import Backend
from crisp_ik.ros.server.parameters import Parameters
from crisp_ik.ros.ticker import wall_timer

_NEWEST_ONLY = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_PATIENCE = 5.0  # s for the arm to come to rest, or for its nodes to be found
_WARNING_PERIOD = 2.0  # s
_STANDING_STILL = 1e-3  # rad that the arm may move while a solver is made


@dataclass
class Turns:
    """Who moves the arm. A path goes before a target."""

    paths: int = 0  # goals that move it, or wait to
    is_streaming: bool = False


class FollowTarget:
    def __init__(self, node: Node, backend: Backend, turns: Turns) -> None:
        self._node = node
        self._backend = backend
        self._turns = turns
        self._worker = ThreadPoolExecutor(1)
        self._target: Array | None = None
        self._heard_at = -math.inf
        self._ticks_waited = 0
        self._is_shutting_down = False
        # What the stream, or the solver that is being made, is for.
        self._setting: tuple[object, ...] | None = None
        self._coming: tuple[Future[DifferentialIK], Array] | None = None
        self._stream: Stream | None = None
        self._timer = wall_timer(node, PERIOD, self._tick)
        self._timer.cancel()
        node.create_subscription(PoseStamped, "~/target", self._hear, _NEWEST_ONLY)

    def stop(self) -> None:
        """Brake, because the node is shutting down."""
        self._is_shutting_down = True

    def _hear(self, message: PoseStamped) -> None:
        backend = self._backend
        parameters = backend.parameters
        if not parameters.follow_target:
            self._warn("targets are ignored until the parameter follow_target is true")
            return
        stamp = seconds_of(message.header.stamp)
        age = backend.arm.now() - stamp
        if stamp and abs(age) > parameters.target_timeout:
            self._warn(f"a target was ignored, since its stamp is {abs(age):.2f} s off this clock")
            return
        asked = IKOptions(position_only=parameters.target_goal == "position_only")
        try:
            poses = backend.targets(backend.model, message.header, [message.pose], asked)
            self._target = as_poses(poses, "target")[0]
        except CrispError as error:
            self._warn(f"a target was ignored: {error}")
            return
        self._heard_at = time.monotonic()
        if self._timer.is_canceled():
            self._timer.reset()

    def _wanted(self) -> Array | None:
        """The target, if it is to be followed now."""
        parameters = self._backend.parameters
        is_fresh = time.monotonic() - self._heard_at < parameters.target_timeout
        may_move = parameters.follow_target and not (self._turns.paths or self._is_shutting_down)
        return self._target if is_fresh and may_move else None

    def _tick(self) -> None:
        target = self._wanted()
        is_as_set_up = self._setting == _setting_of(self._backend.model, self._backend.parameters)
        try:
            if self._stream is not None:
                self._stream.update(target if is_as_set_up else None)
            elif target is None:
                self._coming = None
                self._ticks_waited = 0
                self._timer.cancel()
            else:
                self._coming = self._coming if is_as_set_up else None
                self._begin()
        except Exception as error:  # Whatever went wrong, the arm is stopped first.
            self._give_up(error)
        if self._stream is not None and self._stream.is_over:
            self._stream = None
        self._turns.is_streaming = self._stream is not None

    def _begin(self) -> None:
        backend = self._backend
        model = backend.model
        parameters = backend.parameters
        ready = self._standing(model, parameters)
        if ready is None:
            return
        commander, standing = ready
        if self._coming is None:
            self._setting = _setting_of(model, parameters)
            solver = self._worker.submit(self._solver, model, parameters, standing)
            self._coming = solver, standing
        solver, made_for = self._coming
        if not solver.done():
            return
        self._coming = None
        if standing.shape != made_for.shape or np.abs(standing - made_for).max() > _STANDING_STILL:
            return
        limits = parameters.motion_limits(model.robot)
        timeout = parameters.joint_state_timeout
        controller = backend.arm.controller
        self._stream = Stream(solver.result(), made_for, limits, controller, commander, timeout)
        self._stream.update(self._target)

    def _standing(self, model: Model, parameters: Parameters) -> tuple[Commander, Array] | None:
        """None while there is hope that the arm will be ready."""
        arm = self._backend.arm
        try:
            commander = arm.connect(model.robot, "topic", parameters.named_controller_joints)
            standing = arm.standing(commander, parameters.joint_state_timeout)
        except MotionError:
            self._ticks_waited += 1
            if self._ticks_waited * PERIOD > _PATIENCE:
                raise
            return None
        self._ticks_waited = 0
        arm.controller.max_points = parameters.max_points
        return commander, standing

    def _solver(self, model: Model, parameters: Parameters, standing: Array) -> DifferentialIK:
        """This may read meshes or ask for the planning scene, so it runs on the worker."""
        robot = model.robot
        limits = parameters.motion_limits(robot)
        return DifferentialIK(
            model,
            standing[: robot.dof],
            PERIOD,
            HEADROOM * limits.velocity,
            HEADROOM * limits.acceleration,
            position_only=parameters.target_goal == "position_only",
            free_axis=parameters.target_goal == "free_axis",
            checker=self._backend.checker(model) if parameters.avoid_collisions else None,
            frame=robot.base,
            link=robot.tip,
        )

    def _give_up(self, error: Exception) -> None:
        """Going on by itself after a fault would surprise whoever has come to look."""
        if self._stream is not None:
            self._stream.stop()
        self._coming = None
        self._node.set_parameters([Parameter("follow_target", value=False)])
        self._node.get_logger().error(
            f"the target is no longer followed: {error}. To go on, run: "
            f"ros2 param set {self._node.get_fully_qualified_name()} follow_target true"
        )

    def _warn(self, words: str) -> None:
        self._node.get_logger().warning(words, throttle_duration_sec=_WARNING_PERIOD)


def _setting_of(model: Model, parameters: Parameters) -> tuple[object, ...]:
    """When this changes, the arm brakes and starts anew. Another arm that moves is no reason to."""
    return model.robot, model.payload, parameters
