"""Bringing a request's poses into a frame that the model knows."""

import numpy as np
from builtin_interfaces.msg import Time as Stamp
from rclpy.node import Node
from rclpy.time import Time

from crisp_ik.arrays import Array
from crisp_ik.description.tree import listed
from crisp_ik.errors import FrameError
from crisp_ik.model import Model
from crisp_ik.poses import to_matrices

try:
    import tf2_ros
except ImportError:
    tf2_ros = None


class Frames:
    """The model's own frames always work. Others come from tf2, where that is installed."""

    def __init__(self, node: Node) -> None:
        self._buffer = None if tf2_ros is None else tf2_ros.Buffer()
        self._listener = None if tf2_ros is None else tf2_ros.TransformListener(self._buffer, node)

    def in_base(self, model: Model, frame: str, stamp: Stamp) -> Array:
        """The 4x4 pose of a frame in the base frame. A zero stamp is the latest transform."""
        frame = frame.lstrip("/") or model.robot.base
        if frame in model.frames:
            return model.frames[frame]
        reason = "tf2 is not installed"
        if self._buffer is not None:
            try:
                found = self._buffer.lookup_transform(
                    model.robot.base, frame, Time.from_msg(stamp)
                ).transform
            except (tf2_ros.TransformException, ValueError) as error:
                reason = f"tf2 says: {str(error)[:300]}"
            else:
                p = found.translation
                q = found.rotation
                return to_matrices(np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w]))
        raise FrameError(
            f"unknown frame {frame[:200]!r}: the model has {listed(model.frames)}, and {reason}",
            frame=frame,
        )
