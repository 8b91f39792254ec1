"""Algorithm 1 of the CRiSP paper, as written: the oracle for tests and the baseline for speed."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.poses import rotation_of


def circle_distance_squared(first: Array, second: Array) -> Array:
    """Summed squared distance between angles, each taken the short way round."""
    gap = np.abs(first - second) % (2 * np.pi)
    return np.sum(np.minimum(gap, 2 * np.pi - gap) ** 2, axis=-1)


class ReferenceCrisp:
    """Minimises sum_i alpha_i(x) loss(y, y_i) inside the joint limits with L-BFGS-B.

    `alpha` maps a pose to (K + n lambda I)^-1 k(x), as `Model.alpha` of an exact fit does. The loss
    compares the URDF's poses (CRiSP-FK), or with `joint_space_loss` the joints (CRiSP-R).
    """

    def __init__(
        self,
        robot: Robot,
        joints: Array,
        alpha: Callable[[Array], Array],
        joint_space_loss: bool = False,
    ) -> None:
        self._robot = robot
        self._joints = joints
        self._alpha = alpha
        self._positions, self._angles = self._forward(joints)
        self._loss = self._joint_loss if joint_space_loss else self._pose_loss

    def solve(self, pose: Array, seed: Array) -> Array:
        alpha = self._alpha(pose)
        return minimize(
            lambda joints: alpha @ self._loss(joints),
            seed,
            method="L-BFGS-B",
            jac="3-point",
            bounds=list(zip(self._robot.lower, self._robot.upper, strict=True)),
            options={"ftol": 1e-15, "gtol": 1e-8},
        ).x

    def _forward(self, joints: Array) -> tuple[Array, Array]:
        poses = self._robot.chain.forward(joints)
        return poses[:, :3, 3], rotation_of(poses).as_euler("xyz")

    def _pose_loss(self, joints: Array) -> Array:
        position, angles = self._forward(joints[None])
        distance_squared = np.sum((position - self._positions) ** 2, axis=1)
        return distance_squared + circle_distance_squared(angles, self._angles)

    def _joint_loss(self, joints: Array) -> Array:
        return circle_distance_squared(joints, self._joints)
