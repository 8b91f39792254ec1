"""What every interface of the IK node shares: the model, and how a request becomes a query."""

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import Pose, PoseStamped
from numpy.typing import ArrayLike
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from crisp_ik import limits
from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.entry import compile_rows
from crisp_ik.errors import InputError
from crisp_ik.model import Model
from crisp_ik.model.bearing import Bearing
from crisp_ik.msg import IKOptions
from crisp_ik.poses import as_poses, transform_poses
from crisp_ik.ros.arm import Arm
from crisp_ik.ros.declaring import declare_robot_options
from crisp_ik.ros.messages import named_positions, pose_values
from crisp_ik.ros.payloads import Payloads
from crisp_ik.ros.server.collisions import Collisions
from crisp_ik.ros.server.frames import Frames
from crisp_ik.ros.server.parameters import Parameters, ParameterServer
from crisp_ik.ros.server.statistics import Statistics
from crisp_ik.ros.sources import model_from
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.solution import Solution

if TYPE_CHECKING:
    from crisp_ik.collision.checker import CollisionChecker


class Backend:
    """A request takes `model` once and keeps it, since another may be loaded at any moment."""

    def __init__(self, node: Node, scene_lane: Node) -> None:
        self._robot_options = declare_robot_options(node)
        self._server = ParameterServer(node, lambda new: _require_fit(new, self._bearing.unloaded))
        if not self.parameters.model:
            raise InputError("the parameter `model` must name a model file, a URDF or a xacro")
        self.arm = Arm(node, self.parameters.controller)
        self.frames = Frames(node)
        self.statistics = Statistics()
        self._previous: tuple[Model, Array] | None = None
        self._collisions = Collisions(node, scene_lane, self.parameters, self.frames)
        self._serve(self._proved(self.parameters.model), self.parameters.model)
        self._payloads = Payloads(node, lambda: [self._bearing.unloaded])

    @property
    def model(self) -> Model:
        """Under the payload, and with the robot's other branches where they were last heard."""
        return self._bearing.under(self._payloads.held_by(0))

    @property
    def parameters(self) -> Parameters:
        return self._server.current

    def load(self, path: str) -> None:
        """Serve another model, once it has proved that it can answer under the payload."""
        model = self._proved(path)
        model.given(self._payloads.held_by(0))
        self._serve(model, path)

    def _serve(self, model: Model, path: str) -> None:
        self._bearing = Bearing(model, lambda: self.arm.positions)
        self.model_path = path

    def _proved(self, path: str) -> Model:
        model = model_from(path, self._robot_options)
        robot = model.robot
        _require_fit(self.parameters, model)
        pose = robot.forward(robot.middle)
        model.solve(pose, frame=robot.base, link=robot.tip).uncertainty()
        model.forward(robot.middle, frame=robot.base, link=robot.tip)
        compile_rows()
        return model

    def options(self, model: Model, asked: IKOptions, default_timeout: float) -> dict[str, Any]:
        """Keywords for a query on targets in the base frame."""
        limits.require_at_most(asked.timeout, limits.MAX_REQUEST_SECONDS, "timeout in seconds")
        parameters = self.parameters
        angle = asked.orientation_tolerance or parameters.orientation_tolerance
        return {
            "position_tolerance": asked.position_tolerance or parameters.position_tolerance,
            "orientation_tolerance": angle or None,
            "position_only": asked.position_only,
            "free_axis": asked.free_axis,
            "time_limit": asked.timeout or default_timeout,
            "frame": model.robot.base,
            "link": asked.link or model.robot.tip,
        }

    def targets(
        self, model: Model, header: Header, poses: Sequence[Pose], asked: IKOptions
    ) -> Array:
        """Poses in the base frame, (n, 7). In that frame already, checking is left to the query."""
        limits.require_at_most(len(poses), limits.MAX_REQUEST_POSES, "poses in the request")
        rows = np.array([pose_values(pose) for pose in poses]).reshape(-1, 7)
        if asked.position_only:
            rows[:, 3:] = 0.0, 0.0, 0.0, 1.0
        if header.frame_id in ("", model.robot.base):
            return rows
        frame_in_base = self.frames.in_base(model, header.frame_id, header.stamp)
        return transform_poses(frame_in_base, as_poses(rows))

    def seed(self, model: Model, given: JointState, what: str = "the seed") -> Array | None:
        """The request's joints, laid over the arm's state or the previous solution."""
        names = model.robot.joint_names
        last = self._previous
        own = last[1] if last is not None and last[0].robot is model.robot else None
        if own is None or self.parameters.seed_source == "joint_states":
            state = self.arm.joints(names)
            own = own if state is None else state
        if not (given.name or given.position):
            return own
        positions = named_positions(given, model.robot, what)
        if own is None:
            own = model.robot.middle
        return np.array(
            [positions.get(name, default) for name, default in zip(names, own, strict=True)]
        )

    def collision_check(
        self,
        model: Model,
        asked: IKOptions,
        state: JointState | None = None,
        robot_state: Any = None,
    ) -> IsClear | None:
        """None unless collisions are to be avoided. `state` places fingers and the like."""
        parameters = self.parameters
        if not (asked.avoid_collisions or parameters.avoid_collisions):
            return None
        given = {} if state is None else named_positions(state, model.robot, "the seed")
        others = self.arm.positions | given
        return self._collisions.checker(model, parameters, others, robot_state).is_clear

    def checker(self, model: Model) -> "CollisionChecker":
        """Of the cell as it is now."""
        return self._collisions.checker(model, self.parameters, self.arm.positions)

    def solve(
        self,
        model: Model,
        target: PoseStamped,
        seed: JointState,
        asked: IKOptions,
        is_clear: IsClear | None,
        count: int = 1,
    ) -> tuple[list[Solution], float, bool]:
        """Solutions of one pose, or one failure; and the first one's uncertainty."""
        began = time.perf_counter()
        limits.require_at_most(count, limits.MAX_SOLUTIONS, "max_solutions")
        pose: ArrayLike = pose_values(target.pose)
        if asked.position_only or target.header.frame_id not in ("", model.robot.base):
            pose = self.targets(model, target.header, [target.pose], asked)[0]
        start = self.seed(model, seed)
        options = self.options(model, asked, self.parameters.timeout)
        options["max_step"] = asked.max_step or math.inf
        if count > 1:
            solutions = list(
                model.solve_all(pose, start, count=count, is_clear=is_clear, **options)
            )
        else:
            solutions = [model.solve(pose, start, is_clear=is_clear, **options)]
        best = solutions[0]
        ok = best.ok
        expected, extrapolated = best.uncertainty()
        if ok:
            self._previous = model, best.joints
        self.statistics.add(1, ok, ok and extrapolated, time.perf_counter() - began)
        return solutions, expected, extrapolated


def _require_fit(parameters: Parameters, model: Model) -> None:
    model.robot.per_joint(parameters.acceleration_limits, "the parameter acceleration_limits")
