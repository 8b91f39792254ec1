"""A camera's topic, as a calibration uses it."""

from crisp_ik.calibration.station import Exposure
from crisp_ik.errors import RosError
from crisp_ik.measurements.lens import Lens
from crisp_ik.ros.clients.instruments import Camera
from crisp_ik.ros.clients.recorder import Recorder


class TopicEye:
    def __init__(self, recorder: Recorder, topic: str) -> None:
        self._recorder = recorder
        self._camera = Camera(recorder.client, topic)
        self.source = self._camera.topic

    @property
    def frame(self) -> str:
        return self._camera.frame

    def lens(self) -> Lens | None:
        return self._camera.lens()

    def expose(self) -> Exposure:
        joints = self._recorder.measure(self._camera)
        if joints is None:
            raise RosError(f"no fresh picture arrived on {self.source}")
        return Exposure(joints, self._camera.picture())
