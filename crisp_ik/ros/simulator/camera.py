"""The simulator's wrist camera: real Image and CameraInfo messages of a rendered board."""

from array import array
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image

from crisp_ik.arrays import Array
from crisp_ik.poses import as_poses, to_matrices, to_poses
from crisp_ik.ros.declaring import declare
from crisp_ik.ros.messages import stamp_at
from crisp_ik.sim.camera_rig import BOARD_IN_BASE, CAMERA_IN_TIP
from crisp_ik.sim.worn_cell import WornCell
from crisp_ik.vision.board import Board
from crisp_ik.vision.rendering import Renderer

_PERIOD, _FRAME = 0.2, "camera"


class WristCamera:
    """It renders on a thread of its own, so that joint states keep their rate."""

    def __init__(self, node: Node, cell: WornCell | None) -> None:
        self._mount, self._board = (
            to_matrices(as_poses(declare(node, name, to_poses(usual).tolist(), about), name))[0]
            for name, usual, about in (
                ("camera_mount", CAMERA_IN_TIP, "The camera's pose in the tip: x y z qx qy qz qw."),
                ("board_pose", BOARD_IN_BASE, "The default board's pose in the base."),
            )
        )
        if cell is None:
            self._renderer = Renderer(Board())
        else:
            self._renderer = Renderer(Board(), scale=cell.scale, lift=cell.lift)
        self._images = node.create_publisher(Image, "camera/image_raw", 2)
        self._infos = node.create_publisher(CameraInfo, "camera/camera_info", 2)
        lens = self._renderer.lens if cell is None else cell.factory_lens(self._renderer.lens)
        self._info = CameraInfo(
            width=lens.width,
            height=lens.height,
            distortion_model=lens.model,
            d=lens.distortion.tolist(),
        )
        self._info.k, self._info.r, self._info.p = (
            each.ravel() for each in (lens.matrix, np.eye(3), lens.matrix @ np.eye(3, 4))
        )
        self._worker = ThreadPoolExecutor(1)
        self._taken_at = -np.inf
        self._pending: Future[Array] | None = None

    def update(self, tip: list[float], time: float) -> None:
        if self._pending is not None and self._pending.done():
            self._publish(self._pending.result())
            self._pending = None
        watched = self._images.get_subscription_count() or self._infos.get_subscription_count()
        if self._pending is None and abs(time - self._taken_at) > _PERIOD and watched:
            board = np.linalg.inv(to_matrices(np.array(tip)) @ self._mount) @ self._board
            self._pending = self._worker.submit(self._renderer.picture, board)
            self._taken_at = time

    def _publish(self, grey: Array) -> None:
        height, width = grey.shape
        self._info.header.stamp = stamp_at(self._taken_at)
        self._info.header.frame_id = _FRAME
        image = Image(
            header=self._info.header, height=height, width=width, step=width, encoding="mono8"
        )
        image.data = array("B", grey.tobytes())
        self._infos.publish(self._info)
        self._images.publish(image)
