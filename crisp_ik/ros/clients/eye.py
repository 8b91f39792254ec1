"""A camera's topic, as a calibration uses it."""

from importlib.util import find_spec
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from crisp_ik.calibration.station import Exposure
from crisp_ik.data.frames_file import transforms_in
from crisp_ik.description.camera_frames import Transforms
from crisp_ik.errors import RosError
from crisp_ik.measurements.lens import Lens
from crisp_ik.ros.clients.instruments import CameraTopics
from crisp_ik.ros.clients.recorder import Recorder


class TopicEye:
    def __init__(self, recorder: Recorder, topic: str) -> None:
        self._recorder = recorder
        self._camera = CameraTopics(recorder.client, topic)
        self.source = self._camera.topic
        self._static: list[Any] = []
        if find_spec("tf2_msgs"):
            from tf2_msgs.msg import TFMessage

            latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            node = recorder.client.node
            node.create_subscription(
                TFMessage, "/tf_static", lambda each: self._static.append(each), latched
            )

    @property
    def frame(self) -> str:
        return self._camera.frame

    def static_transforms(self) -> Transforms:
        return transforms_in(self._static)

    def lens(self) -> Lens | None:
        return self._camera.lens()

    def expose(self) -> Exposure:
        joints = self._recorder.measure(self._camera)
        if joints is None:
            raise RosError(f"no fresh picture arrived on {self.source}")
        return Exposure(joints, self._camera.picture())
