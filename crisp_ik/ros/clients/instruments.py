"""What `record` listens to: a tracker's poses, or a camera's pictures."""

from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, PoseStamped
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from crisp_ik.arrays import Array
from crisp_ik.data.images import grey_of
from crisp_ik.data.pictures import info_topic, lens_of
from crisp_ik.data.stillness import typical_pose
from crisp_ik.errors import RosError
from crisp_ik.measurements.lens import Lens
from crisp_ik.poses import POSE_FIELDS
from crisp_ik.ros.arm import NEWEST
from crisp_ik.ros.clients.client import Client
from crisp_ik.ros.messages import pose_values, seconds_of

_TIMEOUT = 10.0
# A picture stamped longer ago than this (s) is stamped by the camera's own clock.
_LONGEST_DELAY = 60.0


class Instrument:
    """`heard` fills with what arrives after `forget`. A row waits `patience` seconds for that."""

    patience = 3.0

    def __init__(self, client: Client, topic: str, types: tuple[Any, ...], wanted: int) -> None:
        node = client.node
        self.heard: deque[Any] = deque(maxlen=wanted)
        self.frame = ""
        self.topic = node.resolve_topic_name(topic)
        client.wait(
            lambda: node.get_publishers_info_by_topic(topic), _TIMEOUT, f"a publisher on {topic}"
        )
        self._publisher = node.get_publishers_info_by_topic(topic)[0]
        by_name = {kind.__name__: kind for kind in types}
        name = self._publisher.topic_type.rpartition("/")[2]
        if name not in by_name:
            raise RosError(f"{topic} carries {name}, not {' or '.join(by_name)}")
        self._type = by_name[name]

    def forget(self) -> None:
        self.heard.clear()


class Tracker(Instrument):
    def __init__(self, client: Client, topic: str) -> None:
        super().__init__(client, topic, (PoseStamped, PointStamped), 3)
        self.columns = POSE_FIELDS[: 7 if self._type is PoseStamped else 3]
        client.node.create_subscription(self._type, topic, self._on_pose, NEWEST)

    def pose(self) -> Array:
        return typical_pose(np.array(self.heard))

    def _on_pose(self, message: Any) -> None:
        if self._type is PoseStamped:
            pose = pose_values(message.pose)
            is_lost = not any(pose[3:])  # Some trackers then send a quaternion of zeros.
        else:
            pose = message.point.x, message.point.y, message.point.z
            is_lost = False
        if np.isfinite(pose).all() and not is_lost:
            self.heard.append(pose)
            self.frame = message.header.frame_id


class CameraTopics(Instrument):
    """The first picture after `forget` may have been on its way already, so the second is used."""

    patience = 6.0

    def __init__(self, client: Client, topic: str) -> None:
        super().__init__(client, topic, (Image, CompressedImage), 2)
        self._client = client
        self._forgotten_at = 0.0
        self._infos: deque[CameraInfo] = deque(maxlen=1)
        # Pictures are large, and best effort loses many of them.
        qos = QoSProfile(depth=1, reliability=self._publisher.qos_profile.reliability)
        client.node.create_subscription(self._type, topic, self._on_picture, qos)
        client.node.create_subscription(
            CameraInfo,
            info_topic(self.topic),
            lambda info: self._infos.append(info),
            qos_profile_sensor_data,
        )

    def forget(self) -> None:
        super().forget()
        self._forgotten_at = self._now()

    def picture(self) -> Array:
        return grey_of(self.heard[-1])

    def lens(self) -> Lens | None:
        """That of the CameraInfo beside the topic, unless its pictures are rectified."""
        with suppress(RosError):
            self._client.wait(lambda: self._infos, 4.0, "CameraInfo")
        return lens_of(self._infos[0]) if self._infos and "rect" not in self.topic else None

    def _now(self) -> float:
        return self._client.node.get_clock().now().nanoseconds * 1e-9

    def _on_picture(self, message: Any) -> None:
        stamp = seconds_of(message.header.stamp)
        if stamp >= self._forgotten_at or self._now() - stamp > _LONGEST_DELAY:
            self.heard.append(message)
            self.frame = message.header.frame_id
