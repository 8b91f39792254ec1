"""The calibrated tool and camera on TF. Importing this needs tf2_msgs."""

from collections.abc import Sequence

from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from crisp_ik.motion.control.readings import Reading
from crisp_ik.ros.messages import stamp_at
from crisp_ik.ros.relay.arm import RelayedArm

_PERIOD = 0.05  # s


class CalibratedFrames:
    """`calibrated_NAME` is where the model puts the tip, or a measured marker, of that name.

    They hang from the base, so they are right whichever joints robot_state_publisher hears.
    """

    def __init__(self, node: Node, arms: Sequence[RelayedArm]) -> None:
        self._arms = arms
        self._published: dict[RelayedArm, Reading] = {}
        self._publisher = node.create_publisher(TFMessage, "/tf", 100)
        self._timer = node.create_timer(_PERIOD, self._publish)
        self._timer.cancel()

    def publish_while(self, is_needed: bool) -> None:
        if not is_needed:
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()

    def _publish(self) -> None:
        transforms = []
        for arm in self._arms:
            reading = arm.relay.readings.latest
            if reading is None or reading is self._published.get(arm):
                continue
            self._published[arm] = reading
            model, joints = arm.loaded_at(reading.joints)
            markers = [
                end.name
                for setup in model.contents.setups
                for end in setup.ends(model.robot)
                if end.carrier == model.robot.tip
            ]
            for link in dict.fromkeys([model.robot.tip, *markers]):
                pose = model.forward(joints, frame=model.robot.base, link=link).tolist()
                each = TransformStamped(child_frame_id=f"calibrated_{link}")
                each.header.frame_id = model.robot.base
                each.header.stamp = stamp_at(reading.stamp)
                each.transform.translation = Vector3(**dict(zip("xyz", pose[:3], strict=True)))
                each.transform.rotation = Quaternion(**dict(zip("xyzw", pose[3:], strict=True)))
                transforms.append(each)
        if transforms:
            self._publisher.publish(TFMessage(transforms=transforms))
