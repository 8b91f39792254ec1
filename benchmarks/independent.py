"""Forward kinematics in plain NumPy, to check the compiled code's answers against."""

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik import Model, Robot
from crisp_ik.arrays import Array
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.poses import rigid, to_poses


def _moved(axis: Array, positions: Array, sliding: bool) -> Array:
    motion = np.outer(positions, axis)
    return rigid(motion) if sliding else rigid(0 * motion, Rotation.from_rotvec(motion))


def link_poses(robot: Robot, joints: Array) -> dict[str, Array]:
    """4x4 poses of each link from the base to the tip, straight from the URDF's joints."""
    poses = {robot.base: np.tile(np.eye(4), (len(joints), 1, 1))}
    for joint in robot.tree.path(robot.tip, robot.base):
        poses[joint.child] = poses[joint.parent] @ joint.origin
        if joint.kind != "fixed":
            leader, multiplier, offset = robot.tree.leader_of(joint)
            positions = joints[:, robot.joint_names.index(leader.name)] * multiplier + offset
            poses[joint.child] = poses[joint.child] @ _moved(
                joint.axis, positions, joint.kind == "prismatic"
            )
    return poses


def urdf_forward(robot: Robot, joints: Array) -> Array:
    return to_poses(link_poses(robot, joints)[robot.tip])


def model_forward(model: Model, joints: Array) -> Array:
    """A hybrid model by the formulas of docs/method.md, or the URDF alone."""
    fit = model.contents.estimator
    if not isinstance(fit, Hybrid):
        return urdf_forward(model.robot, joints)
    positions_of_joints = joints
    joints = fit.chain.axis_positions(joints)
    frames = [np.tile(fit.frames[0], (len(joints), 1, 1))]
    for positions, sliding, frame in zip(joints.T, fit.prismatic, fit.frames[1:], strict=True):
        frames.append(frames[-1] @ _moved(np.eye(3)[2], positions, sliding) @ frame)
    origins = np.array(frames)[..., :3, 3]
    middles = (origins[:-1] + origins[1:]) / 2
    twist = np.zeros((len(joints), 6))
    for j, terms in enumerate(fit.terms):
        axis = frames[j][:, :3, 2]
        lever = origins[-1] - origins[j]
        weight = np.tensordot(fit.mass_share[j:], middles[j:] - origins[j], 1)
        moments = np.cross([weight, lever], (0, 0, -1))
        torques = np.sum(moments * axis, axis=2)
        bend = np.tensordot(terms[2:4], moments - torques[..., None] * axis, 1)
        offsets, harmonics = np.split(terms[7:], [3 * len(fit.terms)])
        sines, cosines = harmonics.reshape(-1, 2).T
        phases = np.outer(joints[:, j] * fit.phase_rate[j], np.arange(1, len(sines) + 1))
        off_centre = np.einsum(
            "knab,kb->na", np.array(frames)[j + 1 :, :, :3, :3], offsets.reshape(-1, 3)[j:]
        )
        error = terms[:2] @ torques + np.sin(phases) @ sines + np.cos(phases) @ cosines
        error += np.sum(np.cross(off_centre, (0, 0, -1)) * axis, axis=1)
        turn = bend + error[:, None] * axis * (not fit.prismatic[j])
        twist += np.hstack([np.cross(turn, lever) + error[:, None] * axis * fit.prismatic[j], turn])
    for centre, weights in zip(fit.centres, fit.weights, strict=True):
        closeness = np.exp(
            -np.sum((fit.phases(positions_of_joints) * fit.scale - centre) ** 2, axis=1)
        )
        twist[:, : len(weights)] += np.outer(closeness, weights)
    setup = model.contents.setup
    turn = Rotation.from_quat(np.column_stack([twist[:, 3:], np.full(len(joints), 2.0)]))
    real = rigid(origins[-1] + twist[:, :3], turn * Rotation.from_matrix(frames[-1][:, :3, :3]))
    return to_poses(
        setup.base_in_frame @ real @ np.linalg.solve(model.contents.end, setup.marker_in_tip)
    )
