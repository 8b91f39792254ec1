"""The weights of the objects that are attached in MoveIt's scene. Importing this needs moveit_msgs.

move_group keeps no weights, so they are heard on their way to it. Its own scene shows only when an
object is gone.
"""

from collections.abc import Callable, Sequence

import numpy as np
from moveit_msgs.msg import AttachedCollisionObject, PlanningScene
from rclpy.node import Node

from crisp_ik.arrays import Array
from crisp_ik.description.payload import Payload
from crisp_ik.errors import CrispError
from crisp_ik.model import Model
from crisp_ik.ros.messages import matrix_of

_QUEUE_DEPTH = 20


class AttachedWeights:
    """Calls `report` with what each arm holds, or None where no attached object has a weight."""

    def __init__(
        self,
        node: Node,
        models: Callable[[], Sequence[Model]],
        report: Callable[[list[Payload | None]], None],
    ) -> None:
        self._logger = node.get_logger()
        self._models = models
        self._report = report
        self._weighed: dict[str, AttachedCollisionObject] = {}
        self._confirmed: set[str] = set()  # those that a scene has shown
        topic = "attached_collision_object"
        node.create_subscription(AttachedCollisionObject, topic, self._on_object, _QUEUE_DEPTH)
        for topic in ("planning_scene", "monitored_planning_scene"):
            node.create_subscription(PlanningScene, topic, self._on_scene, _QUEUE_DEPTH)

    def _on_object(self, attached: AttachedCollisionObject) -> None:
        self._take(attached)
        self._weigh()

    def _on_scene(self, scene: PlanningScene) -> None:
        state = scene.robot_state
        shown = {attached.object.id for attached in state.attached_collision_objects}
        if not state.is_diff and (state.joint_state.name or not scene.is_diff):
            # A whole state that was sent just before an object was attached does not detach it.
            for name in self._confirmed - shown:
                self._weighed.pop(name, None)
        for attached in state.attached_collision_objects:
            self._take(attached)
        self._confirmed = (self._confirmed | shown) & self._weighed.keys()
        self._weigh()

    def _take(self, attached: AttachedCollisionObject) -> None:
        thing = attached.object
        if thing.operation != thing.REMOVE:
            if attached.weight:
                self._weighed[thing.id] = attached
            return
        for name, held in list(self._weighed.items()):
            is_on_the_link = attached.link_name in ("", held.link_name)
            if name == thing.id or (not thing.id and is_on_the_link):
                del self._weighed[name]
                self._confirmed.discard(name)

    def _weigh(self) -> None:
        self._report([self._payload_of(model) for model in self._models()])

    def _payload_of(self, model: Model) -> Payload | None:
        robot = model.robot
        fixed = robot.tree.fixed_to(robot.tip)
        masses = []
        centres = []
        for name, attached in list(self._weighed.items()):
            link = attached.link_name
            above = robot.tree.path(link) if link in robot.tree.links else []
            if link not in fixed and not any(joint.parent in fixed for joint in above):
                continue
            centre = _centre_of(attached, fixed)
            try:
                Payload(attached.weight, tuple(centre)).require_plausible(robot.chain.length)
            except CrispError as error:
                self._logger.error(f"the weight of the attached object {name} is ignored: {error}")
                del self._weighed[name]
                continue
            masses.append(attached.weight)
            centres.append(centre)
        if not masses:
            return None
        together = Payload(sum(masses), tuple(np.average(centres, axis=0, weights=masses)))
        try:
            together.require_plausible(robot.chain.length)
        except CrispError as error:
            self._logger.error(f"the weights of the attached objects are ignored: {error}")
            return None
        return together


def _centre_of(attached: AttachedCollisionObject, fixed: dict[str, Array]) -> Array:
    """The middle of its shapes in the tip; or the tip itself, if their frame is not fixed to it."""
    thing = attached.object
    frame = thing.header.frame_id or attached.link_name
    poses = [*thing.primitive_poses, *thing.mesh_poses]
    if frame not in fixed or not poses:
        return np.zeros(3)
    try:
        middle = np.mean([matrix_of(pose)[:, 3] for pose in poses], axis=0)
        return (fixed[frame] @ matrix_of(thing.pose) @ middle)[:3]
    except CrispError:
        return np.zeros(3)
