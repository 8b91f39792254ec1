"""The paper's estimator, in the form that needs one kernel row a query."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpptrs
from scipy.spatial import cKDTree

from crisp_ik.arrays import Array, blocks
from crisp_ik.engine import packed as keys
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.forward.kernel_sum import MEASURED_POSE, URDF_POSE, kernel_sections
from crisp_ik.learning.kernels import kernel_matrix
from crisp_ik.measurements.point import Points
from crisp_ik.poses import from_columns, to_columns, to_matrices


@dataclass(frozen=True, eq=False)
class Crisp:
    """k(x)^T weights holds the alpha-weighted sums of `outputs_of`."""

    kernel: str
    width: float
    regularisation: float
    exact: bool
    scale: Array  # turns `pose_features` into the kernel's input
    centres: Array  # (m, features), scaled
    weights: Array  # (m, outputs)
    # The lower triangle, column by column, of the Cholesky factor of K + n lambda I; or for a
    # Nystrom fit, of K_mn K_nm + n lambda K_mm.
    factor: Array
    trust: Array  # how well the weights must give back a query (m, rad); the samples' box

    @property
    def oriented(self) -> bool:
        return len(self.scale) == 12

    def sections(self) -> keys.Sections:
        kernel = kernel_sections(self.kernel, self.scale, self.centres, self.weights)
        return kernel | {keys.TRUST: self.trust}

    def features(self, matrices: Array) -> Array:
        return pose_features(matrices, self.oriented) * self.scale

    def alpha(self, pose: Array, samples: Array) -> Array:
        """The weight of each sample's pose in the answer for `pose`."""
        row = kernel_matrix(self.kernel, self.features(to_matrices(pose[None])), self.centres)[0]
        solved = dpptrs(len(row), self.factor, row[:, None], lower=True)[0][:, 0]
        if self.exact:
            return solved
        features = self.features(to_matrices(samples))
        parts = (
            kernel_matrix(self.kernel, features[rows], self.centres)
            for rows in blocks(len(samples))
        )
        return np.concatenate([part @ solved for part in parts])

    def means(self, matrices: Array) -> tuple[Array, Array]:
        """The alpha-weighted means of the URDF's poses and of the measured poses, as matrices."""
        sums = kernel_matrix(self.kernel, self.features(matrices), self.centres) @ self.weights
        return mean_pose(sums, URDF_POSE), mean_pose(sums, MEASURED_POSE)

    def forward(self, chain: Chain, data: Points, joints: Array) -> Array:
        """The real poses that this estimator maps to the URDF's poses of `joints`.

        They are found by fixed-point iteration. Where there is none near the samples, the nearest
        sample's error stands in.
        """
        nearest = cKDTree(data.joints, balanced_tree=False).query(joints)[1]
        believed = chain.forward(joints)
        start = self._moved(
            believed, chain.forward(data.joints[nearest]), to_matrices(data.poses[nearest])
        )
        for rows in blocks(len(joints)):
            guess = start[rows]
            for _ in range(30):
                previous = guess
                guess = self._moved(guess, self.means(guess)[0], believed[rows])
                change = np.abs(guess - previous).max(axis=(1, 2))
                if change.max() < 1e-8:
                    break
            echo_error = np.linalg.norm((self.means(guess)[1] - guess)[:, :3, 3], axis=1)
            settled = (change < 1e-5) & (echo_error <= self.trust[0])
            start[rows][settled] = guess[settled]
        return start

    def _moved(self, poses: Array, start: Array, end: Array) -> Array:
        """`poses`, shifted and turned by what takes `start` to `end`."""
        moved = poses.copy()
        moved[:, :3, 3] += (end - start)[:, :3, 3]
        if self.oriented:
            turn = end[:, :3, :3] @ start[:, :3, :3].transpose(0, 2, 1)
            moved[:, :3, :3] = turn @ poses[:, :3, :3]
        return moved


def pose_features(matrices: Array, oriented: bool) -> Array:
    """The rotation's axes and the position; or the position alone."""
    return to_columns(matrices) if oriented else matrices[:, :3, 3]


def outputs_of(chain: Chain, data: Points) -> Array:
    """For each sample: one, the URDF's pose, the measured pose, and the joints."""
    believed = to_columns(chain.forward(data.joints))
    measured = to_columns(to_matrices(data.poses))
    return np.column_stack([np.ones(len(data)), believed, measured, data.joints])


def mean_pose(sums: Array, first: int) -> Array:
    """The poses nearest to weighted sums of poses, which start at column `first`.

    The rotation is the chordal mean: U V^T, from the singular value decomposition of the sum.
    """
    mass = np.where(np.abs(sums[:, :1]) > 1e-12, sums[:, :1], 1.0)
    means = from_columns(sums[:, first : first + 12] / mass)
    left, _, right = np.linalg.svd(means[:, :3, :3])
    left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]
    means[:, :3, :3] = left @ right
    return means
