"""The arm that has the URDF's structure, and comes nearest to a learned one."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.forward.approach import unknown_approach
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.poses import pose_difference, rigid, twist_per_frame_change, twist_per_local_change


def nearest_alike(urdf: Chain, learned: Hybrid, joints: Array) -> tuple[Chain, float]:
    """Only the base, the tool and the joints' zeros move, so parallel axes stay parallel.

    Also returns the most that is left at `joints`, in arm lengths.
    """
    wanted = learned.forward(joints, unknown_approach(joints))
    chain = urdf
    weights = np.repeat([1 / urdf.length, 0.3], 3)
    for _ in range(3):
        poses = chain.forward(joints)
        columns = np.dstack(
            [
                twist_per_frame_change(poses),
                twist_per_local_change(poses),
                chain.jacobian(joints)[..., 1:-1],
            ]
        )
        misses = pose_difference(poses, wanted) * weights
        step = np.linalg.lstsq(
            (columns * weights[:, None]).reshape(misses.size, -1), misses.ravel(), rcond=1e-6
        )[0]
        base, tool = rigid(
            step[:12].reshape(2, 6)[:, :3], Rotation.from_rotvec(step[:12].reshape(2, 6)[:, 3:])
        )
        zeros = rigid(
            np.zeros((len(step) - 12, 3)), Rotation.from_rotvec(np.outer(step[12:], [0, 0, 1]))
        )
        frames = [
            base @ chain.frames[0],
            *chain.frames[1:-2] @ zeros,
            chain.frames[-2],
            chain.frames[-1] @ tool,
        ]
        chain = replace(chain, frames=np.array(frames))
    return chain, float(
        np.linalg.norm(pose_difference(chain.forward(joints), wanted) * weights, axis=1).max()
    )
