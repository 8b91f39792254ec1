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

_PERIOD = 0.2  # s
_FRAME = "camera"


class WristCamera:
    """It renders on a thread of its own, so that joint states keep their rate."""

    def __init__(self, node: Node, cell: WornCell | None) -> None:
        about_the_mount = "The camera's pose in the tip: x y z qx qy qz qw."
        self._mount = _declared_pose(node, "camera_mount", CAMERA_IN_TIP, about_the_mount)
        about_the_board = "The default board's pose in the base."
        self._board = _declared_pose(node, "board_pose", BOARD_IN_BASE, about_the_board)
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
        self._info.k = lens.matrix.ravel()
        self._info.r = np.eye(3).ravel()
        self._info.p = (lens.matrix @ np.eye(3, 4)).ravel()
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


def _declared_pose(node: Node, name: str, usual: Array, description: str) -> Array:
    values = declare(node, name, to_poses(usual).tolist(), description)
    return to_matrices(as_poses(values, name))[0]
