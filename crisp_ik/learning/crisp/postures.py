"""How wrong crisp is likely to be in a posture unlike its samples', which it cannot see."""

import numpy as np
from scipy.spatial import cKDTree

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.engine.chain import Chain
from crisp_ik.measurements.point import Points


class Postures:
    """The URDF's miss is put down to errors of its joints, whose effect varies with posture."""

    def __init__(self, chain: Chain, data: Points, held_out_error: float) -> None:
        self._chain = chain
        self._joints = data.joints
        self._floor = held_out_error
        self._tree = cKDTree(data.joints, balanced_tree=False)
        rows = some_rows(len(data), 1000)
        spacing = np.quantile(self._tree.query(data.joints[rows], 2)[0][:, 1], 0.99)
        self._radius = float(np.clip(2 * spacing, 0.1, 1.0))
        misses = data.poses[rows, :3] - chain.forward(data.joints[rows])[:, :3, 3]
        typical_lever = rms(chain.jacobian(data.joints[rows])[:, :3])
        self._joint_error = rms(misses) / typical_lever / np.sqrt(chain.dof)

    def uncertainty(self, joints: Array) -> Array:
        """Rows of the expected error, and the distance from the samples in their own spacing."""
        distances, nearest = self._tree.query(joints)
        rows = np.column_stack([np.full(len(joints), self._floor), distances / self._radius])
        is_far = rows[:, 1] > 1
        if is_far.any():
            here = self._chain.jacobian(joints[is_far])
            at_the_sample = self._chain.jacobian(self._joints[nearest[is_far]])
            unseen = self._joint_error * np.linalg.norm((here - at_the_sample)[:, :3], axis=(1, 2))
            fading = np.sqrt(1 - rows[is_far, 1] ** -2)
            rows[is_far, 0] = np.hypot(np.nan_to_num(self._floor), unseen * fading)
        return rows
