"""A simulated robot of any tree, which bends under its own branches and under a payload.

It shares no code with the model. Its masses are its own, and its joints stiffen under load.
"""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik import Payload, Robot
from crisp_ik.arrays import Array
from crisp_ik.poses import rigid

_GRAVITY = np.array([0.0, 0.0, -9.81])
_STIFFENING = 0.25  # the share of its compliance that a joint loses under a very large torque
_KNEE = 3e-3  # rad; a torque that would wind a joint up this far takes half of that
_BENDING_SHARE = 0.2  # of a joint's compliance, across its axis
_EMPTY = Payload(0.0)


class ElasticRobot:
    """Each turning joint is 1 mm and 2 mrad off, and has an eccentric encoder.

    Args:
        robot: Any chain of the tree.
        stiffness: Of each turning joint in Nm/rad, by name. Those that are left out are rigid.
        masses: Of the link after each joint in kg, by the joint's name.
        seed: Of the errors.
        stiffens: False makes each joint a linear spring.
    """

    def __init__(
        self,
        robot: Robot,
        stiffness: Mapping[str, float],
        masses: Mapping[str, float],
        seed: int = 0,
        stiffens: bool = True,
    ) -> None:
        rng = np.random.default_rng(seed)
        self._tree = tree = robot.tree
        self._joints = sorted(tree.joints.values(), key=lambda joint: len(tree.path(joint.child)))
        self._stiffness = stiffness
        self._masses = masses
        self._stiffening = _STIFFENING if stiffens else 0.0
        self._origins = {}
        self._encoders = {}
        self._centres = {}
        for joint in self._joints:
            error = rigid(rng.normal(0, 1e-3, 3), Rotation.from_rotvec(rng.normal(0, 2e-3, 3)))
            self._origins[joint.name] = (
                joint.origin @ error if joint.kind != "fixed" else joint.origin
            )
            self._encoders[joint.name] = rng.normal(0, 5e-4, 2)
            self._centres[joint.name] = np.append(rng.normal(0, 0.03, 3), 1.0)

    def poses(
        self, joints: Mapping[str, Array], payload: Payload = _EMPTY, hand: str | None = None
    ) -> dict[str, Array]:
        """The true 4x4 poses of every link in the root. The link `hand` holds the payload."""
        rigid_poses = self._placed(joints, {})
        weights = [
            (joint.child, self._masses[joint.name], self._centres[joint.name])
            for joint in self._joints
            if joint.name in self._masses
        ]
        if hand is not None:
            weights.append((hand, payload.mass, np.array([*(payload.centre or (0, 0, 0)), 1.0])))
        moments = dict.fromkeys(self._stiffness, 0.0)
        for link, mass, centre in weights:
            for joint in self._tree.path(link):
                if joint.name in moments:
                    lever = (rigid_poses[link] @ centre - rigid_poses[joint.child][..., 3])[:, :3]
                    moments[joint.name] = moments[joint.name] + mass * np.cross(lever, _GRAVITY)
        bends = {name: self._bend(name, rigid_poses, moment) for name, moment in moments.items()}
        return self._placed(joints, bends)

    def _bend(self, name: str, poses: Mapping[str, Array], moment: Array) -> Array:
        """In the joint's own link."""
        joint = self._tree.joints[name]
        linear = (
            np.einsum("nij,ni->nj", poses[joint.child][:, :3, :3], moment) / self._stiffness[name]
        )
        about = linear @ joint.axis
        across = linear - np.outer(about, joint.axis)
        wind_up = about * (1 - self._stiffening * np.abs(about) / (np.abs(about) + _KNEE))
        return np.outer(wind_up, joint.axis) + _BENDING_SHARE * across

    def _placed(self, joints: Mapping[str, Array], bends: Mapping[str, Array]) -> dict[str, Array]:
        count = len(next(iter(joints.values())))
        poses = {self._joints[0].parent: np.tile(np.eye(4), (count, 1, 1))}
        for joint in self._joints:
            pose = poses[joint.parent] @ self._origins[joint.name]
            if joint.name in joints:
                read = joints[joint.name]
                sine, cosine = self._encoders[joint.name]
                angles = read + sine * np.sin(read) + cosine * np.cos(read)
                turn = Rotation.from_rotvec(np.outer(angles, joint.axis))
                if joint.name in bends:
                    turn = turn * Rotation.from_rotvec(bends[joint.name])
                pose = pose @ rigid(np.zeros((count, 3)), turn)
            poses[joint.child] = pose
        return poses


def by_name(robot: Robot, joints: Array) -> dict[str, Array]:
    return dict(zip(robot.joint_names, joints.T, strict=True))
