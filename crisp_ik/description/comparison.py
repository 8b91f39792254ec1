"""Whether another URDF describes the same arm, and how it places that arm's joints."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import Tree, listed
from crisp_ik.description.urdf_text import with_origins
from crisp_ik.errors import JointError, UrdfError
from crisp_ik.poses import pose_errors, rotation_of

_SAME_PLACE = 5e-5  # m
_SAME_ANGLE = 1e-4  # rad; URDFs that round pi to 3.1416 differ by a fifth of this
# A calibration moves a joint by less than these: a share of the arm's length, and radians.
_NEAR_SHIFT = 0.01
_NEAR_TURN = 0.05


@dataclass(frozen=True)
class Renaming:
    """Another description has `theirs` at the start of each name, where ours has `ours`."""

    ours: str = ""
    theirs: str = ""

    def __call__(self, name: str) -> str:
        return self.theirs + name.removeprefix(self.ours) if name.startswith(self.ours) else name


def renaming_to(robot: Robot, tree: Tree, prefix: str | None = None) -> Renaming:
    """How `tree` names the robot's joints. `prefix` says which arm is meant, if it has several.

    Raises:
        JointError: If it has no such joints, or has them under several prefixes.
    """
    names = robot.axis_names
    if not prefix and tree.joints.keys() >= set(names):
        return Renaming()
    shared = os.path.commonprefix(names)  # noqa: RUF071 (these are no paths)
    boundaries = [0, *(place + 1 for place, letter in enumerate(shared) if letter in "_/-")]
    for ours in (shared[:boundary] for boundary in boundaries):
        first = names[0].removeprefix(ours)
        starts = [name.removesuffix(first) for name in tree.joints if name.endswith(first)]
        found = [
            Renaming(ours, theirs)
            for theirs in starts
            if theirs.startswith(prefix or "")
            and tree.joints.keys() >= set(map(Renaming(ours, theirs), names))
        ]
        if len(found) > 1:
            raise JointError(
                f"{tree.name} has this arm under several prefixes; name one with "
                + " or ".join(f"--joint-prefix {each.theirs}" for each in found)
            )
        if found:
            return found[0]
    raise JointError(f"{tree.name} is not a description of {robot.tree.name}: {_lack(robot, tree)}")


def missing_joints(robot: Robot, urdf: str) -> str:
    """Words on the joints of `robot` that `urdf` lacks. Empty if it has them all."""
    tree = Tree(urdf)
    return "" if tree.joints.keys() >= set(robot.joint_names) else _lack(robot, tree)


def as_described_by(robot: Robot, tree: Tree, rename: Callable[[str], str] = str) -> Robot:
    """The robot with the geometry that another description gives its chain.

    That need not have the links above the first joint, or those below the last.

    Raises:
        UrdfError: If its joints follow each other differently, or move otherwise.
    """
    own = robot.tree
    origins = {}
    above = robot.base
    their_above = rename(above)
    their_first = tree.joints[rename(robot.axes[0].name)]
    if their_above not in tree.fixed_to(their_first.parent):
        above = robot.axes[0].parent
        their_above = their_first.parent
    for axis in robot.axes:
        theirs = tree.joints[rename(axis.name)]
        places = tree.fixed_to(their_above)
        moves_alike = (axis.kind == "prismatic") == (theirs.kind == "prismatic")
        if theirs.parent not in places or theirs.kind == "fixed" or not moves_alike:
            raise UrdfError(
                f"its {theirs.name} is another kind of joint, or elsewhere in the chain"
            )
        if not np.allclose(axis.axis, theirs.axis, atol=_SAME_ANGLE):
            raise UrdfError(f"its {theirs.name} has the axis {theirs.axis.tolist()}")
        to_the_parent = own.fixed_to(above)[axis.parent]
        origins[axis.name] = np.linalg.solve(to_the_parent, places[theirs.parent] @ theirs.origin)
        above = axis.child
        their_above = theirs.child

    last = own.path(robot.tip)[-1]
    their_tip = tree.fixed_to(their_above).get(rename(robot.tip))
    if last.kind == "fixed" and their_tip is not None:
        origins[last.name] = np.linalg.solve(own.fixed_to(above)[last.parent], their_tip)
    return robot.changed(urdf=with_origins(robot.urdf, origins))


def far_joints(described: Robot, known: Iterable[Robot]) -> dict[str, str]:
    """Words on each joint that is further from all `known` ones than a calibration moves it."""
    far = {}
    known = list(known)
    for joint in described.tree.path(described.tip, described.base):
        gaps = [_gap(robot.tree.joints[joint.name].origin, joint.origin) for robot in known]
        longest = _NEAR_SHIFT * known[0].chain.length
        if not any(shift <= longest and turn <= _NEAR_TURN for shift, turn in gaps):
            shift, turn = gaps[0]
            far[joint.name] = (
                f"it has {joint.name} {1e3 * shift:.3g} mm and {np.degrees(turn):.2g} degrees "
                "from where the model's URDF has it"
            )
    return far


def has_same_geometry(robot: Robot, other: Robot) -> bool:
    joints = robot.random_joints(50)
    distances, angles = pose_errors(robot.forward(joints), other.forward(joints))
    return bool(distances.max() < _SAME_PLACE and angles.max() < _SAME_ANGLE)


def _gap(first: Array, second: Array) -> tuple[float, float]:
    change = np.linalg.solve(first, second)
    return float(np.linalg.norm(change[:3, 3])), float(rotation_of(change).magnitude())


def _lack(robot: Robot, tree: Tree) -> str:
    missing = [name for name in robot.joint_names if name not in tree.joints]
    moving = [name for name, joint in tree.joints.items() if joint.kind != "fixed"]
    return f"it has no {listed(missing)}; its joints are {listed(moving)}"
