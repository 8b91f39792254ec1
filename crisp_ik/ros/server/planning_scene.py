"""move_group's planning scene. Importing this needs moveit_msgs.

The scene is asked for on every request that avoids collisions. Its topic would be quicker, but
sends only changes, and one that is still on its way would leave an obstacle out.
"""

import threading
from typing import TYPE_CHECKING, Any

import numpy as np
from moveit_msgs.msg import PlanningScene as SceneMessage, PlanningSceneComponents, RobotState
from moveit_msgs.srv import GetPlanningScene
from rclpy.node import Node
from std_msgs.msg import Header

from crisp_ik.arrays import Array
from crisp_ik.errors import CollisionShapeError, FrameError
from crisp_ik.model import Model
from crisp_ik.ros.server.frames import Frames

if TYPE_CHECKING:
    from crisp_ik.collision.checker import CollisionChecker

_PATIENCE = 2.0  # s
_WANTED = PlanningSceneComponents(
    components=PlanningSceneComponents.ROBOT_STATE_ATTACHED_OBJECTS
    | PlanningSceneComponents.WORLD_OBJECT_GEOMETRY
    | PlanningSceneComponents.OCTOMAP
    | PlanningSceneComponents.ALLOWED_COLLISION_MATRIX
    | PlanningSceneComponents.LINK_PADDING_AND_SCALING
)


class PlanningScene:
    """With no `service`, or none that has ever been offered, the scene is empty."""

    def __init__(self, lane: Node, service: str, frames: Frames) -> None:
        self._client = lane.create_client(GetPlanningScene, service) if service else None
        self._frames = frames
        self._was_offered = False
        self._last: tuple[object, CollisionChecker] | None = None

    def added_to(
        self, checker: "CollisionChecker", model: Model, asked: RobotState | None
    ) -> "CollisionChecker":
        """`checker` with the scene's objects, and those that the request's state attaches."""
        from crisp_ik.ros.server.scene_objects import allowed_by, obstacles_of

        scene = self._fetch()
        _require_checkable(scene)
        attached = _attached(scene.robot_state, asked)
        matrix = scene.allowed_collision_matrix
        things = scene.world.collision_objects
        padding = max((entry.padding for entry in scene.link_padding), default=0.0)
        key = (checker, things, attached, matrix, padding)
        last = self._last
        if last is not None and last[0] == key:
            return last[1]
        planning_frame = scene.robot_state.joint_state.header.frame_id
        obstacles = []
        for thing in things:
            in_base = self._in_base(model, thing.header, planning_frame)
            obstacles += obstacles_of(thing, in_base, model.robot.base)
        for held in attached:
            in_link = _frame_in_link(model, held.object.header.frame_id, held.link_name)
            obstacles += obstacles_of(held.object, in_link, held.link_name, held.touch_links)
        with_the_scene = checker.with_obstacles(obstacles, padding, allowed_by(matrix))
        self._last = key, with_the_scene
        return with_the_scene

    def _fetch(self) -> SceneMessage:
        client = self._client
        if client is None or not (self._was_offered or client.service_is_ready()):
            return SceneMessage()
        self._was_offered = True
        answered = threading.Event()
        future = client.call_async(GetPlanningScene.Request(components=_WANTED))
        future.add_done_callback(lambda _: answered.set())
        if not answered.wait(_PATIENCE):
            future.cancel()
            raise CollisionShapeError(
                f"the planning scene is unknown: {client.srv_name} no longer answers"
            )
        return future.result().scene

    def _in_base(self, model: Model, header: Header, planning_frame: str) -> Array:
        # Without the SRDF, the model does not know that the planning frame is the URDF's root.
        is_root = header.frame_id in ("", planning_frame) and header.frame_id not in model.frames
        return self._frames.in_base(
            model, model.robot.root if is_root else header.frame_id, Header().stamp
        )


def _require_checkable(scene: SceneMessage) -> None:
    if len(scene.world.octomap.octomap.data):
        raise CollisionShapeError(
            "the planning scene has an octomap, which cannot be checked", body="octomap"
        )
    for entry in scene.link_scale:
        if entry.scale != 1:
            raise CollisionShapeError(
                f"the planning scene scales the link {entry.link_name}, which cannot be checked",
                body=entry.link_name,
            )
    virtual = scene.robot_state.multi_dof_joint_state
    name = moved_base(virtual)
    if name:
        raise CollisionShapeError(
            f"the planning scene moves the robot's base by {name!r}, which cannot be checked"
        )


def moved_base(virtual: Any) -> str | None:
    """The name of a joint of a MultiDOFJointState that is away from its origin, if one is."""
    for name, transform in zip(virtual.joint_names, virtual.transforms, strict=False):
        p = transform.translation
        q = transform.rotation
        if any((p.x, p.y, p.z, q.x, q.y, q.z)):
            return name
    return None


def _attached(current: RobotState, asked: RobotState | None) -> list[Any]:
    """As in move_group, a request's attached objects replace the scene's, unless it is a diff."""
    held = {entry.object.id: entry for entry in current.attached_collision_objects}
    if asked is not None:
        if asked.joint_state.name and not asked.is_diff:
            held = {}
        held |= {entry.object.id: entry for entry in asked.attached_collision_objects}
    return [entry for entry in held.values() if entry.object.operation != entry.object.REMOVE]


def _frame_in_link(model: Model, frame: str, link: str) -> Array:
    fixed = model.robot.tree.fixed_to(link) | {"": np.eye(4)}
    if frame not in fixed:
        raise FrameError(
            f"an object attached to {link!r} is given in {frame!r}, which is not fixed to that "
            "link",
            frame=frame,
        )
    return fixed[frame]
