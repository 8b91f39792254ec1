"""A simulated real arm. It shares no error terms with the model that has to learn it."""

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.independent import link_poses, urdf_forward
from crisp_ik import Robot
from crisp_ik.arrays import Array
from crisp_ik.data.sampling import with_noise
from crisp_ik.description.urdf_text import with_origins
from crisp_ik.poses import rigid

# Errors that none of the hybrid model's physical terms describes, each about 0.5 mm at the tip.
UNDESCRIBED = ("drag", "coupling", "warp")


class ImperfectArm:
    """Geometry errors of 1 mm and 2 mrad, elastic joints under gravity, and eccentric encoders.

    drag: the tip is pulled aside by cables, by an amount that depends on pairs of joints.
    coupling: turning one joint also turns the next a little.
    warp: the error is a smooth field over the workspace.
    """

    def __init__(self, robot: Robot, undescribed: str | None = None, seed: int = 0) -> None:
        rng = np.random.default_rng(seed)
        origins = {
            joint.name: joint.origin
            @ rigid(rng.normal(0, 1e-3, 3), Rotation.from_rotvec(rng.normal(0, 2e-3, 3)))
            for joint in robot.joints
        }
        self._robot = Robot(with_origins(robot.urdf, origins), robot.tip, robot.base)
        self._undescribed = undescribed
        self._masses = np.linspace(4.0, 1.5, robot.dof)  # kg
        self._centres = rng.normal(0, 0.04, (robot.dof, 3))
        self._stiffness = np.linspace(12_000, 3_000, robot.dof)  # Nm/rad
        self._encoder = rng.normal(0, 1e-3, (2, 2, robot.dof)) * np.array([1.0, 0.5])[:, None, None]

    def forward(self, joints: Array) -> Array:
        actual = joints + self.sag(joints)
        for order, (sine, cosine) in enumerate(self._encoder, 1):
            actual = actual + sine * np.sin(order * joints) + cosine * np.cos(order * joints)
        if self._undescribed == "coupling":
            actual[:, 1:] += 6e-4 * np.sin(joints[:, :-1])
        poses = urdf_forward(self._robot, actual)
        if self._undescribed == "drag":
            poses[:, :3] += 4e-4 * np.sin(joints[:, :3] + joints[:, 1:4])
        if self._undescribed == "warp":
            poses[:, :3] += 4e-4 * np.sin(4 * poses[:, [1, 2, 0]])
        return poses

    def sag(self, joints: Array) -> Array:
        """How far gravity turns each joint."""
        return self._gravity_torques(joints) / self._stiffness

    def measure(self, joints: Array, rng: np.random.Generator) -> Array:
        """With noise of 0.1 mm and 0.2 mrad on each axis."""
        return with_noise(self.forward(joints), 1e-4, 2e-4, rng)

    def _gravity_torques(self, joints: Array) -> Array:
        poses = link_poses(self._robot, joints)
        links = [poses[joint.child] for joint in self._robot.joints]
        centres = np.array(
            [
                link[:, :3, 3] + link[:, :3, :3] @ c
                for link, c in zip(links, self._centres, strict=True)
            ]
        )
        torques = []
        for j, (joint, link) in enumerate(zip(self._robot.joints, links, strict=True)):
            moment = np.cross(
                np.tensordot(self._masses[j:], centres[j:] - link[:, :3, 3], 1), (0, 0, -9.81)
            )
            torques.append(np.sum(moment * (link[:, :3, :3] @ joint.axis), axis=1))
        return np.column_stack(torques)
