"""A serial arm as its URDF describes it."""

from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from crisp_ik import limits
from crisp_ik.arrays import Array, as_floats
from crisp_ik.description.tree import SINGLE_AXIS, Joint, Tree
from crisp_ik.description.urdf_text import read_description, with_origins
from crisp_ik.engine.chain import Chain
from crisp_ik.errors import InputError, JointError, UrdfError
from crisp_ik.files import PathLike, shipped
from crisp_ik.poses import LARGEST_VALUE, rigid, to_poses

# Franka's "ready" posture: elbow up, tool pointing down.
PANDA_HOME = (0.0, -np.pi / 4, 0.0, -3 * np.pi / 4, 0.0, np.pi / 2, np.pi / 4)
# For joints whose URDF gives no velocity limit, in rad/s or m/s.
FALLBACK_VELOCITY = 0.5


class Robot:
    """The chain from `base` to `tip` of a URDF, in metres and radians.

    `folder` is where the URDF's relative mesh paths start.
    """

    def __init__(self, urdf: str, tip: str, base: str | None = None, folder: str = "") -> None:
        self.urdf, self.tip, self.folder = urdf, tip, folder
        self.tree = Tree(urdf)
        self._path = self.tree.path(tip, base)
        self.joints = [joint for joint in self._path if joint.kind != "fixed"]
        if not self.joints:
            raise UrdfError(f"no joint moves between {base or 'the root'} and the tip {tip!r}")
        limits.require_at_most(len(self.joints), limits.MAX_JOINTS, "moving joints in the chain")
        for joint in self.joints:
            _require_usable(joint)
        self.base = self._path[0].parent
        self.dof = len(self.joints)
        self.joint_names = tuple(joint.name for joint in self.joints)
        self.lower = np.array([joint.lower for joint in self.joints])
        self.upper = np.array([joint.upper for joint in self.joints])
        self.velocity = np.array(
            [j.velocity if 0 < j.velocity < np.inf else FALLBACK_VELOCITY for j in self.joints]
        )
        self.chain = _chain_of(self._path)

    @classmethod
    def from_urdf(cls, path: PathLike, tip: str, base: str | None = None) -> "Robot":
        """Read a URDF or xacro file. The base defaults to the root link."""
        return cls(read_description(path), tip, base, str(Path(path).resolve().parent))

    @classmethod
    def panda(cls) -> "Robot":
        """The Franka Emika Panda, from `panda_link0` to `panda_grasptarget`."""
        return cls(read_description(shipped("resource/panda.urdf")), "panda_grasptarget")

    def __repr__(self) -> str:
        return f"<Robot {self.tree.name}: {self.dof} joints from {self.base} to {self.tip}>"

    @property
    def root(self) -> str:
        """The URDF's topmost link: `base`, or one above it."""
        return self.tree.path(self.tip)[0].parent

    @property
    def span(self) -> tuple[Array, Array]:
        """Lower and upper limits, with one turn standing in where a joint has none."""
        return finite_span(self.lower, self.upper)

    @cached_property
    def middle(self) -> Array:
        """The middle of each joint's range."""
        middle = np.mean(self.span, axis=0)
        middle.flags.writeable = False
        return middle

    def random_joints(self, count: int, rng: np.random.Generator | int = 0) -> Array:
        """Configurations drawn uniformly inside the limits."""
        return np.random.default_rng(rng).uniform(*self.span, size=(count, self.dof))

    def as_joints(self, joints: ArrayLike, what: str = "joints") -> Array:
        """One or many configurations as checked rows, (n, dof)."""
        rows = np.atleast_2d(as_floats(joints, what))
        if rows.ndim != 2 or rows.shape[1] != self.dof or len(rows) == 0:
            raise JointError(
                f"{what} must hold {self.dof} values a configuration "
                f"({', '.join(self.joint_names)}), not an array of shape {np.shape(joints)}"
            )
        for row, column in np.argwhere(~(np.abs(rows) < LARGEST_VALUE))[:1]:
            where = what if len(rows) == 1 else f"{what}, row {row}"
            raise JointError(
                f"{where}: {self.joint_names[column]} is {rows[row, column]}; "
                f"it must be finite and below {LARGEST_VALUE:g}",
                joint=self.joint_names[column],
                value=rows[row, column],
            )
        return rows

    def require_inside_limits(self, joints: Array, what: str) -> None:
        for row, joint in np.argwhere((joints < self.lower) | (joints > self.upper))[:1]:
            raise JointError(
                f"{what}, data row {row + 1}: {self.joint_names[joint]} is {joints[row, joint]:g}, "
                f"outside its limits {self.lower[joint]:g} to {self.upper[joint]:g}",
                joint=self.joint_names[joint],
                value=joints[row, joint],
            )

    def per_joint(self, values: ArrayLike, what: str, finite: bool = True) -> Array:
        """One value for all joints, or one for each, as a checked (dof,) array."""
        given = as_floats(values, what).ravel()
        each = given.repeat(self.dof) if given.size == 1 else given
        self.as_joints(each if finite else np.where(np.isinf(each), 0.0, each), what)
        return each

    def forward(self, joints: ArrayLike) -> Array:
        """The tip's pose in the base frame, (7,) or (n, 7)."""
        poses = to_poses(self.chain.forward(self.as_joints(joints)))
        return poses[0] if np.ndim(joints) == 1 else poses

    def jacobian(self, joints: ArrayLike) -> Array:
        """Linear, then angular, tip velocity in the base frame: (6, dof) or (n, 6, dof)."""
        jacobians = self.chain.jacobian(self.as_joints(joints))
        return jacobians[0] if np.ndim(joints) == 1 else jacobians

    def biased(self, joint_bias: ArrayLike = 0.0, link_bias: float = 0.0, seed: int = 0) -> "Robot":
        """A copy with a wrong URDF, as in the CRiSP paper.

        `joint_bias` (rad; one value, or one a joint) is added to the joint positions. `link_bias`
        (m) is added to each coordinate of each moving joint's origin, with random signs.
        """
        offsets = self.per_joint(joint_bias, "joint_bias")
        if not np.isfinite(link_bias):
            raise InputError(f"link_bias must be finite, not {link_bias}")
        shifts = link_bias * np.random.default_rng(seed).choice([-1.0, 1.0], (self.dof, 3))
        return self._with_origins(
            {
                joint.name: rigid(shift) @ joint.transform(offset)
                for joint, offset, shift in zip(self.joints, offsets, shifts, strict=True)
            }
        )

    def with_chain(self, chain: Chain) -> "Robot":
        """A copy whose URDF has the geometry of `chain`. Only joint origins change.

        A URDF cannot place the tip apart from its joint unless a fixed joint leads to it, so
        without one the last of the chain's frames is left out.
        """
        changes = np.linalg.inv(self.chain.frames) @ chain.frames
        origins = {}
        for joint, change in zip(self.joints, changes[:-1], strict=True):
            z_to_axis = _z_to(joint.axis)
            origins[joint.name] = joint.origin @ z_to_axis @ change @ z_to_axis.T
        if (last := self._path[-1]).kind == "fixed":
            origins[last.name] = last.origin @ changes[-1]
        return self._with_origins(origins)

    def _with_origins(self, origins: dict[str, Array]) -> "Robot":
        return Robot(with_origins(self.urdf, origins), self.tip, self.base, self.folder)


def finite_span(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Limits with one turn standing in for any that is infinite."""
    lower = np.where(np.isfinite(lower), lower, np.minimum(upper, np.pi) - 2 * np.pi)
    return lower, np.where(np.isfinite(upper), upper, lower + 2 * np.pi)


def _require_usable(joint: Joint) -> None:
    if joint.kind not in SINGLE_AXIS:
        raise UrdfError(
            f"joint {joint.name!r} is {joint.kind}, which a chain cannot hold", joint=joint.name
        )
    if joint.mimics is not None:
        raise UrdfError(
            f"joint {joint.name!r} is a mimic of {joint.mimics!r}; "
            "mimic joints between base and tip are not supported",
            joint=joint.name,
        )
    if np.isnan(joint.lower):
        raise UrdfError(f"{joint.kind} joint {joint.name!r} has no <limit>", joint=joint.name)
    if joint.lower > joint.upper:
        raise UrdfError(
            f"joint {joint.name!r}: the lower limit {joint.lower} is above the upper {joint.upper}",
            joint=joint.name,
        )


def _z_to(axis: Array) -> Array:
    """A 4x4 rotation that takes the z axis to `axis`."""
    normal = np.array([-axis[1], axis[0], 0.0])
    sine = np.linalg.norm(normal)
    turn = (normal / sine if sine > 0 else np.array([1.0, 0, 0])) * np.arctan2(sine, axis[2])
    return rigid(np.zeros(3), Rotation.from_rotvec(turn))


def _chain_of(path: list[Joint]) -> Chain:
    frames, prismatic = [np.eye(4)], []
    for joint in path:
        frames[-1] = frames[-1] @ joint.origin
        if joint.kind != "fixed":
            z_to_axis = _z_to(joint.axis)
            frames[-1] = frames[-1] @ z_to_axis
            frames.append(z_to_axis.T)
            prismatic.append(joint.kind == "prismatic")
    return Chain(np.array(frames), np.array(prismatic))
