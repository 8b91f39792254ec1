"""A serial arm as its URDF describes it."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik import limits
from crisp_ik.arrays import Array, as_floats
from crisp_ik.description.chains import chain_of, limits_of, origins_for
from crisp_ik.description.joint_limits import Overrides, read_joint_limits
from crisp_ik.description.options import RobotOptions
from crisp_ik.description.srdf import Srdf
from crisp_ik.description.tips import obvious_ends, usual_base
from crisp_ik.description.tree import Tree
from crisp_ik.description.urdf_text import read_description, with_origins
from crisp_ik.engine.chain import Chain
from crisp_ik.errors import InputError, JointError, UrdfError
from crisp_ik.files import PathLike, shipped
from crisp_ik.poses import LARGEST_VALUE, rigid, to_poses

# Franka's "ready" posture: elbow up, tool pointing down.
PANDA_HOME = (0.0, -np.pi / 4, 0.0, -3 * np.pi / 4, 0.0, np.pi / 2, np.pi / 4)
_PANDA_JOINTS = tuple(f"panda_joint{number}" for number in range(1, 8))
# For joints whose URDF gives no velocity limit, in rad/s or m/s.
FALLBACK_VELOCITY = 0.5


class Robot:
    """The chain of joints from `base` to `tip` of a URDF. Units are metres and radians.

    Joints are always in order from the base. A mimic joint follows its leader, and is left out of
    every array. Most programs call `from_urdf`, not this constructor.

    Args:
        urdf: The text of a plain URDF.
        tip: The link that IK places. By default, the SRDF group's, or the obvious one.
        base: Where the chain starts: any link, such as a turntable's. By default, the SRDF group's
            base, or the root link.
        folder: Where relative mesh paths start, and where packages are looked for.
        package_paths: Further folders that are, or hold, ROS packages.
        srdf: The text of MoveIt's SRDF for this robot.
        group: A group of the SRDF, which gives `base` and `tip`.
        joint_limits: By joint name, any of `min_position`, `max_position`, `max_velocity` and
            `max_acceleration`.
        gravity: Its direction in the base frame, for an arm on a wall or a ceiling. By default it
            is down the z axis of the URDF's root.

    Attributes:
        dof (int): The number of free joints.
        joint_names (tuple[str, ...]): Their names.
        lower (Array): Each joint's lowest position, (dof,): the tighter of `<limit>` and
            `<safety_controller>`. Infinite for a continuous joint.
        upper (Array): Each joint's highest position.
        velocity (Array): Each joint's velocity limit, or 0.5 where none is given.
        acceleration (Array): Each joint's acceleration limit. Infinite where none is given.

    Raises:
        UrdfError: If the text is not a URDF, or has no usable chain between those links.
    """

    def __init__(
        self,
        urdf: str,
        tip: str | None = None,
        base: str | None = None,
        folder: str = "",
        *,
        package_paths: Sequence[str] = (),
        srdf: str | None = None,
        group: str | None = None,
        joint_limits: Overrides | None = None,
        gravity: ArrayLike | None = None,
    ) -> None:
        if not isinstance(tip, str | None):
            raise UrdfError(
                f"a Robot has one tip, not {tip!r}; make a model for each, as with `for_tip`, "
                "and give a list of those to DifferentialIK or solve_together"
            )
        self.urdf = urdf
        self.folder = folder
        self.package_paths = tuple(package_paths)
        self.tree = Tree(urdf)
        self.srdf = srdf
        self.joint_limits = joint_limits or {}
        self.semantics = None if srdf is None else Srdf(srdf, self.tree)
        if group and self.semantics is None:
            raise UrdfError(f"the group {group!r} needs an SRDF; give one with --srdf")
        if self.semantics is not None and group:
            ends = self.semantics.group(group)
            base = base or ends[0]
            tip = tip or ends[1]
        elif not tip:
            groups_base, tip = obvious_ends(self.tree, self.semantics)
            base = base or groups_base
        self._others: dict[tuple[str, str], Robot] = {}
        self._take_chain(base or usual_base(self.tree, tip), tip)
        self.gravity = None if gravity is None else _checked_gravity(gravity)

    def _take_chain(self, base: str | None, tip: str) -> None:
        self.tip: str = tip
        self._path = self.tree.path(tip) if base is None else self.tree.route(base, tip)
        self.axes = [joint for joint in self._path if joint.kind != "fixed"]
        if not self.axes:
            raise UrdfError(f"no joint moves between {base or 'the root'} and the tip {tip!r}")
        limits.require_at_most(len(self.axes), limits.MAX_JOINTS, "moving joints in the chain")
        drives = [self.tree.leader_of(axis) for axis in self.axes]
        self.joints = list(dict.fromkeys(leader for leader, _, _ in drives))
        self.base = self._path[0].parent
        self.dof = len(self.joints)
        self.joint_names = tuple(joint.name for joint in self.joints)
        self.axis_names = tuple(joint.name for joint in self.axes)  # mimic joints too
        self.prismatic = np.array([joint.kind == "prismatic" for joint in self.joints])
        bounds = [
            limits_of(joint, self.axes, self.tree, self.joint_limits) for joint in self.joints
        ]
        self.lower, self.upper, velocity, self.acceleration = np.array(bounds).T.copy()
        # A whole turn of such a joint changes nothing, so a driver may report it on any turn.
        is_unbounded = np.isinf(self.lower) & np.isinf(self.upper)
        self.continuous = is_unbounded & ~self.prismatic
        self.velocity = np.where(np.isfinite(velocity), velocity, FALLBACK_VELOCITY)
        coupling = [(self.joints.index(leader), *rest) for leader, *rest in drives]
        self.chain = chain_of(self._path, coupling if self.joint_names != self.axis_names else [])

    @classmethod
    def from_urdf(
        cls,
        path: PathLike,
        tip: str | None = None,
        base: str | None = None,
        *,
        xacro_args: Mapping[str, object] | None = None,
        package_paths: Sequence[PathLike] = (),
        srdf: PathLike | None = None,
        group: str | None = None,
        joint_limits: PathLike | None = None,
        gravity: ArrayLike | None = None,
    ) -> "Robot":
        """Read a robot from a URDF or xacro file.

        Args:
            path: The file.
            tip: The link that IK places. By default, the SRDF group's, or the obvious one.
            base: Where the chain starts: any link. By default, the SRDF group's base, or the root.
            xacro_args: Values for the xacro's arguments, by name.
            package_paths: Folders that are, or hold, the ROS packages that it names. A sourced
                workspace, and packages above and beside the file, are found without them.
            srdf: MoveIt's SRDF file, for its groups and the links that may touch.
            group: A group of the SRDF, which gives `base` and `tip`.
            joint_limits: MoveIt's joint_limits.yaml.
            gravity: Its direction in the base frame, if the URDF's root does not have z up.

        Returns:
            The chain from the base to the tip.

        Raises:
            UrdfError: If a file cannot be read, an argument or package is missing, or the tip is
                not obvious. The message says what to give.
            LimitError: If a file is too large, or takes too long to expand.
        """
        source = RobotOptions(
            tip, base, xacro_args or {}, package_paths, srdf, group, joint_limits, gravity
        )
        return cls.from_options(source.read(path), source, str(Path(path).resolve().parent))

    @classmethod
    def from_options(cls, urdf: str, options: RobotOptions, folder: str = "") -> "Robot":
        """Make a robot as `from_urdf` does, from a URDF that is already text.

        Args:
            urdf: The text of a plain URDF.
            options: The other arguments of `from_urdf`.
            folder: Where relative mesh paths start, and where packages are looked for.
        """
        limits_file = options.joint_limits
        srdf = options.srdf
        return cls(
            urdf,
            options.tip,
            options.base,
            folder,
            package_paths=options.folders,
            srdf=None if srdf is None else options.read(srdf, "SRDF"),
            group=options.group,
            joint_limits=read_joint_limits(limits_file, Tree(urdf).joints) if limits_file else None,
            gravity=options.gravity,
        )

    @classmethod
    def panda(cls) -> "Robot":
        """Return the Franka Emika Panda, from `panda_link0` to `panda_grasptarget`."""
        return cls(read_description(shipped("resource/panda.urdf")), "panda_grasptarget")

    @property
    def arguments(self) -> dict[str, Any]:
        """What the constructor needs to make this robot again."""
        names = ("urdf", "tip", "base", "folder", "package_paths", "srdf", "joint_limits")
        return {name: getattr(self, name) for name in (*names, "gravity")}

    def changed(self, **arguments: Any) -> "Robot":
        """Return a copy with another URDF, another tip or other limits.

        Args:
            **arguments: Those of the constructor that are to differ.
        """
        return Robot(**self.arguments | arguments)

    def between(self, base: str, tip: str) -> "Robot":
        """Return another chain of the same robot. It is far quicker than `changed`.

        Args:
            base: Any link.
            tip: Any link that moves against that.

        Raises:
            UrdfError: If no joint moves between them.
        """
        if (base, tip) == (self.base, self.tip):
            return self
        if (base, tip) not in self._others:
            other = copy(self)
            vars(other).pop("middle", None)
            other._take_chain(base, tip)
            if self.gravity is not None:
                in_root = self.tree.link_in_root(base, {})[:3, :3]
                other.gravity = tuple((self.gravity_in_root @ in_root).tolist())
            self._others[base, tip] = other
        return self._others[base, tip]

    @property
    def gravity_in_root(self) -> Array:
        """The direction of gravity in the URDF's root."""
        if self.gravity is None:
            return np.array([0.0, 0.0, -1.0])
        return self.tree.link_in_root(self.base, {})[:3, :3] @ self.gravity

    @property
    def links_on_chain(self) -> set[str]:
        """The base, the tip, and every link between them."""
        return {self.base, *(step.child for step in self._path)}

    @property
    def upward_axes(self) -> int:
        """How many of the first axes lead up the URDF's tree, since the base is on a branch."""
        return sum(axis.is_reversed for axis in self.axes)

    def __repr__(self) -> str:
        return f"<Robot {self.tree.name}: {self.dof} joints from {self.base} to {self.tip}>"

    @property
    def root(self) -> str:
        """The URDF's topmost link: `base`, or one above it."""
        return (self.tree.path(self.tip) or self.tree.path(self.base))[0].parent

    @property
    def span(self) -> tuple[Array, Array]:
        """Lower and upper limits, with one turn standing in where a joint has none."""
        return finite_span(self.lower, self.upper)

    @property
    def usual_scaling(self) -> tuple[float, float]:
        """The shares of the velocity and acceleration limits that a plan uses by default."""
        given = self.joint_limits.get(self.joint_names[0], {})
        return given.get("velocity_scaling", 1.0), given.get("acceleration_scaling", 1.0)

    @cached_property
    def middle(self) -> Array:
        """The middle of each joint's range."""
        middle = np.mean(self.span, axis=0)
        middle.flags.writeable = False
        return middle

    @property
    def home(self) -> Array:
        """The SRDF's posture "ready" or "home", or zero; or the middle if zero is out of range."""
        postures = {} if self.semantics is None else self.semantics.postures()
        named = postures.get("ready") or postures.get("home") or {}
        if not named and self.joint_names == _PANDA_JOINTS:
            named = dict(zip(_PANDA_JOINTS, PANDA_HOME, strict=True))
        if not named and ((self.lower > 0) | (self.upper < 0)).any():
            return self.middle
        return np.clip([named.get(name, 0.0) for name in self.joint_names], self.lower, self.upper)

    def random_joints(self, count: int, rng: np.random.Generator | int = 0) -> Array:
        """Draw configurations uniformly inside the limits.

        Args:
            count: How many.
            rng: A random generator, or the seed of one.

        Returns:
            Joint positions, (count, dof).
        """
        return np.random.default_rng(rng).uniform(*self.span, size=(count, self.dof))

    def as_joints(self, joints: ArrayLike | Mapping[str, float], what: str = "joints") -> Array:
        """Check joint positions, and return them as rows, (n, dof).

        Args:
            joints: One configuration or many, (dof,) or (n, dof); or one by joint name.
            what: Their name in an error.

        Raises:
            JointError: If the shape is wrong, a value is not finite, or a joint is missing.
        """
        if isinstance(joints, Mapping):
            missing = [name for name in self.joint_names if name not in joints]
            if missing:
                raise JointError(f"{what} has no position for {missing[0]}", joint=missing[0])
            joints = [joints[name] for name in self.joint_names]
        rows = np.atleast_2d(as_floats(joints, what))
        if rows.ndim != 2 or rows.shape[1] != self.dof or len(rows) == 0:
            raise JointError(
                f"{what} must hold {self.dof} values a configuration "
                f"({', '.join(self.joint_names)}), not an array of shape {np.shape(joints)}"
            )
        unusable = np.argwhere(~(np.abs(rows) < LARGEST_VALUE))
        if len(unusable):
            row, column = unusable[0]
            where = what if len(rows) == 1 else f"{what}, row {row + 1}"
            raise JointError(
                f"{where}: {self.joint_names[column]} is {rows[row, column]}; "
                f"it must be finite and below {LARGEST_VALUE:g}",
                joint=self.joint_names[column],
                value=rows[row, column],
            )
        return rows

    def require_inside_limits(self, joints: Array, what: str) -> None:
        """Refuse joint positions that the arm cannot take.

        Args:
            joints: Rows of joint positions, (n, dof).
            what: Their name in an error.

        Raises:
            JointError: For the first that is outside the limits, with its `joint` and `value`.
        """
        outside = np.argwhere((joints < self.lower) | (joints > self.upper))
        if len(outside):
            row, joint = outside[0]
            raise JointError(
                f"{what}, data row {row + 1}: {self.joint_names[joint]} is {joints[row, joint]:g}, "
                f"outside its limits {self.lower[joint]:g} to {self.upper[joint]:g}",
                joint=self.joint_names[joint],
                value=joints[row, joint],
            )

    def per_joint(self, values: ArrayLike, what: str, finite: bool = True) -> Array:
        """Check a setting that joints have, and return it for each of them, (dof,).

        Args:
            values: One value for all joints, or one for each.
            what: Its name in an error.
            finite: Whether to refuse infinity.

        Raises:
            JointError: If the count is wrong, or a value is not allowed.
        """
        given = as_floats(values, what).ravel()
        each = given.repeat(self.dof) if given.size == 1 else given
        self.as_joints(each if finite else np.where(np.isinf(each), 0.0, each), what)
        return each

    def forward(self, joints: ArrayLike) -> Array:
        """Compute where the URDF puts the tip.

        Args:
            joints: Joint positions, (dof,) or (n, dof).

        Returns:
            The tip's pose in the base frame as (x, y, z, qx, qy, qz, qw): (7,) or (n, 7).

        Raises:
            JointError: If the shape is wrong, or a value is not finite.
        """
        poses = to_poses(self.chain.forward(self.as_joints(joints)))
        return poses[0] if np.ndim(joints) == 1 else poses

    def jacobian(self, joints: ArrayLike) -> Array:
        """Compute how the tip moves with each joint.

        Args:
            joints: Joint positions, (dof,) or (n, dof).

        Returns:
            The tip's linear, then angular, velocity in the base frame for a unit velocity of each
            joint: (6, dof) or (n, 6, dof).

        Raises:
            JointError: If the shape is wrong, or a value is not finite.
        """
        jacobians = self.chain.jacobian(self.as_joints(joints))
        return jacobians[0] if np.ndim(joints) == 1 else jacobians

    def biased(self, joint_bias: ArrayLike = 0.0, link_bias: float = 0.0, seed: int = 0) -> "Robot":
        """Make a copy with a wrong URDF, as in the CRiSP paper, to stand in for a real arm.

        Args:
            joint_bias: Added to the joint positions, in radians: one value, or one for each joint.
            link_bias: Added to each coordinate of each moving joint's origin with a random sign,
                in metres.
            seed: Of those signs.

        Returns:
            The changed robot.

        Raises:
            InputError: If a bias is not finite, or has the wrong shape.
        """
        offsets = self.chain.gearing @ self.per_joint(joint_bias, "joint_bias")
        if not np.isfinite(link_bias):
            raise InputError(f"link_bias must be finite, not {link_bias}")
        shifts = link_bias * np.random.default_rng(seed).choice([-1.0, 1.0], (len(self.axes), 3))
        origins = {}
        for axis, offset, shift in zip(self.axes, offsets, shifts, strict=True):
            origins[axis.name] = rigid(shift) @ self.tree.joints[axis.name].transform(offset)
        return self._with_origins(origins)

    def with_chain(self, chain: Chain) -> "Robot":
        """Return a copy whose URDF has another geometry. Only joint origins change.

        A URDF cannot place the tip apart from its joint unless a fixed joint leads to it, so
        without one the last of the chain's frames is left out.

        Args:
            chain: A chain of the same joints, with fitted frames.
        """
        return self._with_origins(origins_for(self._path, self.chain, chain))

    def _with_origins(self, origins: dict[str, Array]) -> "Robot":
        return self.changed(urdf=with_origins(self.urdf, origins))


def _checked_gravity(gravity: ArrayLike) -> tuple[float, ...]:
    direction = as_floats(gravity, "gravity")
    if direction.shape != (3,) or not np.isfinite(direction).all() or not direction.any():
        raise InputError(
            f"gravity is a direction, such as (0, 0, -1), not {gravity!r}", argument="gravity"
        )
    return tuple((direction / np.linalg.norm(direction)).tolist())


def finite_span(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Limits with one turn standing in for any that is infinite."""
    lower = np.where(np.isfinite(lower), lower, np.minimum(upper, np.pi) - 2 * np.pi)
    return lower, np.where(np.isfinite(upper), upper, lower + 2 * np.pi)
