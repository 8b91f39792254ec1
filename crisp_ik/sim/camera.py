"""A picture of an arm, from PyBullet's software renderer."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.sim.bullet import BulletRobot

_SIZE = 900


class Photograph:
    """`image` is RGBA, with a clear background."""

    def __init__(
        self, robot: Robot, joints: Array, eye: tuple[float, ...], target: tuple[float, ...]
    ) -> None:
        bullet = BulletRobot(robot, visuals=True)
        bullet.place(dict(zip(robot.joint_names, joints, strict=True)))
        view = bullet.client.computeViewMatrix(eye, target, (0, 0, 1))
        lens = bullet.client.computeProjectionMatrixFOV(26, 1, 0.1, 10)
        _, _, pixels, _, bodies = bullet.client.getCameraImage(
            _SIZE, _SIZE, view, lens, lightDirection=(1, -2, 3)
        )
        self.image = np.array(pixels, dtype=np.uint8).reshape(_SIZE, _SIZE, 4)
        self.image[..., 3] = 255 * (np.reshape(bodies, (_SIZE, _SIZE)) >= 0)
        self._camera = np.reshape(view, (4, 4)) @ np.reshape(lens, (4, 4))

    def project(self, points: Array) -> Array:
        """Pixel coordinates, (2, n), of points in the world."""
        clip = np.column_stack([points, np.ones(len(points))]) @ self._camera
        return ((clip[:, :2] / clip[:, 3:] * (1, -1) + 1) * _SIZE / 2).T
