"""The constraints of a MoveIt request, as move_group judges them."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.errors import InputError, JointError
from crisp_ik.model import Model
from crisp_ik.poses import as_poses, rotation_of

# The 4x4 pose of a link in a header's frame, for given joints.
Placer = Callable[[str, Any, Array], Array]
_ROTATION_VECTOR = 1


def within_joint_constraints(model: Model, constraints: Any, state: dict[str, float]) -> Model:
    """The model, with its limits narrowed. `state` has the joints that IK does not move."""
    if not constraints.joint_constraints:
        return model
    names = model.robot.joint_names
    lower = model.lower.copy()
    upper = model.upper.copy()
    for constraint in constraints.joint_constraints:
        name = constraint.joint_name
        low = constraint.position - constraint.tolerance_below
        high = constraint.position + constraint.tolerance_above
        if name not in state:
            raise InputError(f"a joint constraint names the unknown joint {name[:200]!r}")
        leader, multiplier, offset = model.robot.tree.leader_of(model.robot.tree.joints[name])
        if leader.name in names and multiplier:
            joint = names.index(leader.name)
            ends = (np.array([low, high]) - offset) / multiplier
            low, high = ends if multiplier > 0 else ends[::-1]
            lower[joint] = np.maximum(lower[joint], low)
            upper[joint] = np.minimum(upper[joint], high)
        elif not low <= state[name] <= high:
            raise InputError(
                f"the constraint on {name} is not met, and IK does not move that joint"
            )
    try:
        return model.within(lower, upper)
    except JointError as error:
        raise InputError(f"joint_constraints: {error}") from error


class PoseConstraints:
    """The position and orientation constraints, on any links."""

    def __init__(self, constraints: Any, place: Placer) -> None:
        if constraints.visibility_constraints:
            raise InputError("visibility_constraints are not supported")
        self._place = place
        self._orientations = constraints.orientation_constraints
        self._positions = [(each, _region(each)) for each in constraints.position_constraints]

    def __bool__(self) -> bool:
        return bool(self._positions or self._orientations)

    def broken(self, joints: Array) -> str | None:
        """The first constraint that these joints break, in words, if there is one."""
        for constraint, region in self._positions:
            offset = constraint.target_point_offset
            pose = self._place(constraint.link_name, constraint.header, joints)
            point = pose @ (offset.x, offset.y, offset.z, 1.0)
            if not any(shape.contains((inverse @ point)[:3]) for shape, inverse in region):
                return f"the position constraint on {constraint.link_name}"
        for constraint in self._orientations:
            pose = self._place(constraint.link_name, constraint.header, joints)
            if not _is_oriented(constraint, rotation_of(pose)):
                return f"the orientation constraint on {constraint.link_name}"
        return None


def _region(constraint: Any) -> list[tuple[Any, Array]]:
    from crisp_ik.ros.server.scene_objects import shapes_of

    region = list(shapes_of(constraint.constraint_region, "position_constraints"))
    if not region:
        raise InputError("one of the position_constraints has no region")
    return [(shape, np.linalg.inv(pose)) for shape, pose in region]


def _is_oriented(constraint: Any, actual: Rotation) -> bool:
    q = constraint.orientation
    (pose,) = as_poses((0, 0, 0, q.x, q.y, q.z, q.w), "orientation constraint")
    wanted = Rotation.from_quat(pose[3:])
    allowed = [abs(getattr(constraint, f"absolute_{axis}_axis_tolerance")) for axis in "xyz"]
    error = wanted.inv() * actual
    if constraint.parameterization == _ROTATION_VECTOR:
        return bool((np.abs(wanted.apply(error.as_rotvec())) <= allowed).all())
    with warnings.catch_warnings():
        # SciPy warns of gimbal lock, where either split of the angles is right.
        warnings.simplefilter("ignore")
        return bool((np.abs(error.as_euler("XYZ")) <= allowed).all())
