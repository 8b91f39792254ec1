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

    They are fitted by Gauss-Newton steps. Also returns the most that is left at `joints`, in arm
    lengths.
    """
    wanted = learned.forward(joints, unknown_approach(joints))
    chain = urdf
    weights = np.repeat([1 / urdf.length, 0.3], 3)
    for _ in range(3):
        poses = chain.forward(joints)
        by_base = twist_per_frame_change(poses)
        by_tool = twist_per_local_change(poses)
        by_zeros = chain.jacobian(joints)[..., 1:-1]  # The base and the tool stand for the others.
        jacobian = np.dstack([by_base, by_tool, by_zeros]) * weights[:, None]
        misses = (pose_difference(poses, wanted) * weights).ravel()
        step = np.linalg.lstsq(jacobian.reshape(len(misses), -1), misses, rcond=1e-6)[0]
        chain = _moved(chain, *np.split(step, [6, 12]))
    left = pose_difference(chain.forward(joints), wanted) * weights
    return chain, float(np.linalg.norm(left, axis=1).max())


def _moved(chain: Chain, base_twist: Array, tool_twist: Array, zeros: Array) -> Chain:
    about_z = Rotation.from_rotvec(np.outer(zeros, [0, 0, 1]))
    frames = chain.frames.copy()
    frames[0] = rigid(base_twist[:3], Rotation.from_rotvec(base_twist[3:])) @ frames[0]
    frames[1:-2] = frames[1:-2] @ rigid(np.zeros((len(zeros), 3)), about_z)
    frames[-1] = frames[-1] @ rigid(tool_twist[:3], Rotation.from_rotvec(tool_twist[3:]))
    return replace(chain, frames=frames)
