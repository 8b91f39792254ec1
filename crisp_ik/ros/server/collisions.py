"""The node's collision checker: the arm, a floor, obstacles from a file, and MoveIt's scene."""

import os
from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from rclpy.node import Node

from crisp_ik.model import Model
from crisp_ik.ros.server.frames import Frames
from crisp_ik.ros.server.parameters import Parameters

if TYPE_CHECKING:  # Imported on first use, since plain IK needs neither FCL nor its compiled code.
    from crisp_ik.collision.bodies import Obstacle
    from crisp_ik.collision.checker import CollisionChecker
    from crisp_ik.ros.server.planning_scene import PlanningScene


class Collisions:
    """`lane` must be spun by a thread of its own, since requests wait for answers on it."""

    def __init__(self, node: Node, lane: Node, parameters: Parameters, frames: Frames) -> None:
        self._logger = node.get_logger()
        self._obstacles: list[Obstacle] = []
        self._own: tuple[object, CollisionChecker] | None = None
        self._scene: PlanningScene | None = None
        if parameters.obstacles:
            from crisp_ik.collision.obstacle_file import read_obstacles

            self._obstacles = read_obstacles(os.path.expanduser(parameters.obstacles))
        if find_spec("moveit_msgs"):
            from crisp_ik.ros.server import planning_scene

            name = parameters.planning_scene
            service = node.resolve_service_name(name) if name else ""
            self._scene = planning_scene.PlanningScene(lane, service, frames)

    def checker(
        self,
        model: Model,
        parameters: Parameters,
        others: Mapping[str, float],
        robot_state: Any = None,
    ) -> "CollisionChecker":
        """`others` places fingers and the like. A MoveIt `robot_state` may attach objects."""
        from crisp_ik.collision.checker import CollisionChecker

        floor = parameters.floor_height if parameters.floor else None
        key = (model.robot, floor, parameters.collision_margin)
        own = self._own
        if own is None or own[0] != key:
            checker = CollisionChecker(
                model.geometry, floor, obstacles=self._obstacles, margin=parameters.collision_margin
            )
            own = key, checker
            self._own = own
            inferred = checker.describe_inferred()
            if inferred:
                self._logger.info(inferred)
        _, checker = own
        if self._scene is not None:
            checker = self._scene.added_to(checker, model, robot_state)
        return checker.with_joints(others)
