"""A marker at the tip that a user drags in RViz, and that becomes the IK node's target."""

import math
import time

from geometry_msgs.msg import PoseStamped, Quaternion, Vector3
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import (
    InteractiveMarker,
    InteractiveMarkerControl as Control,
    InteractiveMarkerFeedback as Feedback,
    InteractiveMarkerPose,
    InteractiveMarkerUpdate,
    Marker,
)
from visualization_msgs.srv import GetInteractiveMarkers

from crisp_ik.interrupts import stop_event
from crisp_ik.ros.messages import pose_values
from crisp_ik.ros.spinning import Spinner, destroy
from crisp_ik.ros.ticker import wall_timer

_NAME = "target"
_SIZE = 0.15  # m
_PERIOD = 0.02  # s between targets
# The arm may be behind the marker, so a target is repeated this long (s) after the last drag.
_FOLLOW_THROUGH = 3.0
_MOVED = 1e-4


class Handle(Node):
    """While nobody drags it, it stays with the tip and publishes no target."""

    def __init__(self) -> None:
        super().__init__("crisp_ik_handle")
        self._place: PoseStamped | None = None
        self._dragged_at = -math.inf
        self._updates_sent = 0
        self._updates = self.create_publisher(InteractiveMarkerUpdate, "~/update", 100)
        self._targets = self.create_publisher(PoseStamped, "crisp_ik/target", 1)
        self.create_subscription(PoseStamped, "crisp_ik/tip_pose", self._on_tip, 1)
        self.create_subscription(Feedback, "~/feedback", self._on_feedback, 10)
        self.create_service(GetInteractiveMarkers, "~/get_interactive_markers", self._describe)
        self._timer = wall_timer(self, _PERIOD, self._publish_target)

    @property
    def _is_in_use(self) -> bool:
        return time.monotonic() < self._dragged_at + _FOLLOW_THROUGH

    def _on_tip(self, tip: PoseStamped) -> None:
        before = self._place
        has_moved = (
            not before or math.dist(pose_values(tip.pose), pose_values(before.pose)) > _MOVED
        )
        if self._is_in_use or not has_moved:
            return
        self._place = PoseStamped(pose=tip.pose)  # With no stamp, RViz takes the newest TF.
        self._place.header.frame_id = tip.header.frame_id
        self._updates_sent += 1
        update = InteractiveMarkerUpdate(server_id=self.get_name(), seq_num=self._updates_sent)
        update.type = InteractiveMarkerUpdate.UPDATE
        if before is None:
            update.markers = [_marker_at(self._place)]
        else:
            header = self._place.header
            update.poses = [InteractiveMarkerPose(header=header, pose=tip.pose, name=_NAME)]
        self._updates.publish(update)

    def _on_feedback(self, feedback: Feedback) -> None:
        if feedback.event_type != Feedback.POSE_UPDATE or feedback.marker_name != _NAME:
            return
        self._place = PoseStamped(pose=feedback.pose)
        self._place.header.frame_id = feedback.header.frame_id
        self._dragged_at = time.monotonic()
        if self._timer.is_canceled():
            self._timer.reset()

    def _publish_target(self) -> None:
        if self._is_in_use:
            self._targets.publish(self._place)
        else:
            self._timer.cancel()

    def _describe(
        self, _request: GetInteractiveMarkers.Request, response: GetInteractiveMarkers.Response
    ) -> GetInteractiveMarkers.Response:
        response.sequence_number = self._updates_sent
        response.markers = [_marker_at(self._place)] if self._place else []
        return response


def _marker_at(place: PoseStamped) -> InteractiveMarker:
    """A ball to drag, and an arrow and a ring for each axis, which RViz draws by itself."""
    diameter = _SIZE / 3
    ball = Marker(type=Marker.SPHERE, scale=Vector3(x=diameter, y=diameter, z=diameter))
    ball.color = ColorRGBA(r=0.2, g=0.6, b=1.0, a=0.6)
    controls = [Control(interaction_mode=Control.MOVE_3D, always_visible=True, markers=[ball])]
    half = math.sqrt(0.5)
    for axis in "xyz":
        quarter_turn = Quaternion(w=half, **{axis: half})
        for mode in (Control.MOVE_AXIS, Control.ROTATE_AXIS):
            name = f"{axis}{mode}"
            controls.append(Control(name=name, orientation=quarter_turn, interaction_mode=mode))
    return InteractiveMarker(
        header=place.header, pose=place.pose, name=_NAME, scale=_SIZE, controls=controls
    )


def run() -> None:
    node = Handle()
    Spinner(node).until(stop_event().is_set)
    destroy(node)
