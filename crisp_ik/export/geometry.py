"""Writing what a hybrid model learned of the geometry back into the user's URDF."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.description.urdf_text import moved_between, with_origins
from crisp_ik.engine.chain import Chain
from crisp_ik.errors import InputError
from crisp_ik.export.changes import Changes, changes_for
from crisp_ik.files import PathLike, atomic_write
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.limb import Limb
from crisp_ik.learning.hybrid.problem import Problem
from crisp_ik.measurements.pose import Poses
from crisp_ik.measurements.setup import Setup
from crisp_ik.model import Model
from crisp_ik.poses import pose_errors, rigid, rotation_of, to_matrices
from crisp_ik.trainer.mount import Mount


@dataclass(frozen=True)
class Export:
    """A calibrated URDF, and how near it comes to the model at the training configurations.

    Attributes:
        robot: The calibrated robot. Its `urdf` is the text to save.
        error_before: The RMS distance in metres of the original URDF's tip from the model's.
        error_left: The same for the new one: what a URDF cannot carry.
    """

    robot: Robot
    error_before: float
    error_left: float

    def save(self, path: PathLike) -> None:
        """Write the URDF. Relative paths of meshes are changed, so that they hold from there.

        Args:
            path: Where.

        Raises:
            WriteError: If that fails. A previous file at `path` is left whole.
        """
        text = self.robot.urdf
        if self.robot.folder:
            text = moved_between(text, self.robot.folder, Path(path).resolve().parent)
        with atomic_write(path) as stream:
            stream.write(text.encode())


def export_urdf(model: Model) -> Export:
    """Write what a model learned of the geometry into its URDF. Only joint origins change.

    Every chain that was calibrated is written. A camera that the URDF has is moved by its mounting
    joint, and another is added as a link. It is left out if the rows leave its place open.

    Args:
        model: A `hybrid` model. For an arm that will hold a payload, use `Model.given` first.

    Returns:
        The new URDF, and how much of the model it leaves out.

    Raises:
        InputError: If the model is of another method.
    """
    robot = model.robot
    fitted = robot.changed(urdf=changes_of(model, robot.urdf).applied_to(robot.urdf))
    joints = _training_joints(model)
    tips = model.forward(joints, frame=robot.base, link=robot.tip)
    error_before = rms(pose_errors(robot.forward(joints), tips)[0])
    error_left = rms(pose_errors(fitted.forward(joints), tips)[0])
    return Export(fitted, error_before, error_left)


def changes_of(model: Model, urdf: str, prefix: str | None = None) -> Changes:
    """As `changes_for`, with the fit of each of a model's limbs, and all its cameras."""
    robot = model.robot
    mounts = Mount.all_of(model)
    changes = Changes({})
    shared: dict[str, Array] = {}
    for tip in model.tips:
        of_limb = model if tip == robot.tip else model.for_tip(tip)
        parents = (tip, robot.base) if tip == robot.tip else (tip,)
        own_mounts = [mount for mount in mounts if mount.parent in parents]
        geometry = _geometry_after(of_limb, shared) if shared else calibrated_geometry(of_limb)
        shared = {axis.name: axis.origin for axis in geometry.axes} | shared
        changes = changes.joined(changes_for(urdf, of_limb.robot, geometry, own_mounts, prefix))
    return changes


@lru_cache(maxsize=4)
def calibrated_geometry(model: Model) -> Robot:
    """The robot with the joint origins that come nearest to a hybrid model."""
    robot = model.robot
    if model.method != "hybrid" or model.contents.data is None:
        raise InputError(
            f"only a hybrid model has fitted geometry to export; this one is {model.method}"
        )
    return robot.with_chain(_sparing_branches(robot, _nearest_chain(model, robot, 0)))


def _geometry_after(model: Model, shared: dict[str, Array]) -> Robot:
    """Of a limb whose first joints have the origins that `shared` gives them by name."""
    robot = model.robot
    held = {name: shared[name] for name in robot.axis_names if name in shared}
    start = robot.changed(urdf=with_origins(robot.urdf, held))
    return start.with_chain(_nearest_chain(model, start, len(held)))


def _training_joints(model: Model) -> Array:
    joints = model.contents.measured_joints
    return joints[some_rows(len(joints), 2000)]


def _nearest_chain(model: Model, robot: Robot, held_axes: int) -> Chain:
    """The geometry of `robot` that comes nearest to a model, with its first axes as they are.

    It is refitted, not copied: the model's own geometry leaves to other terms what it could carry.
    """
    joints = _training_joints(model)
    marker = model.contents.end
    tips = model.forward(joints, frame=robot.base, link=robot.tip)
    data = [Poses.of(robot, joints, to_matrices(tips) @ marker)]
    setup = Setup(robot.base, robot.tip, np.eye(4), marker)
    problem = Problem(robot, {robot.tip: Limb.as_drawn(robot, marker)}, data, [setup])
    groups = problem.end_groups() + problem.link_groups(robot.chain.length)
    held = problem.layouts[robot.tip].frames[:held_axes]
    groups = [replace(group, columns=np.setdiff1d(group.columns, held)) for group in groups]
    groups = [group for group in groups if len(group)]
    if robot.tip == robot.axes[-1].child:
        # With no fixed joint to the tip, the last joint's origin has to carry the tool's error.
        groups = [group for group in groups if not group.name.startswith("tool")]
    fitted = (
        Fit.start(problem, data, groups, with_scatter=False).converged().estimate.limb(robot.tip)
    )
    return fitted.estimator.chain.extended(np.linalg.inv(fitted.end))


def _sparing_branches(robot: Robot, chain: Chain) -> Chain:
    """The same motion of the tip, with links that carry other branches moved as little as can be.

    A shift along a joint's axis, or a turn about it, can stand before the joint or after it, and
    the tip's measurements cannot tell which. Put after it, it leaves the branches where they were.
    """
    frames = chain.frames.copy()
    for index in range(_axes_up_to_the_last_branch(robot)):
        change = np.linalg.inv(robot.chain.frames[index]) @ frames[index]
        shift = change[:3, :3].T @ change[:3, 3]
        if not chain.prismatic[index]:  # Any shift can pass a sliding joint.
            shift[:2] = 0.0
        about_the_axis = rotation_of(change).as_rotvec() * (0, 0, 1)
        free = rigid(shift, Rotation.from_rotvec(about_the_axis))
        frames[index] = frames[index] @ np.linalg.inv(free)
        frames[index + 1] = free @ frames[index + 1]
    return replace(chain, frames=frames)


def _axes_up_to_the_last_branch(robot: Robot) -> int:
    """How many there are, down to the last whose link carries something beside the chain."""
    if robot.upward_axes:
        return 0
    tree = robot.tree
    on_chain = set(tree.path(robot.tip))
    carriers = set()
    for joint in set(tree.joints.values()) - on_chain:
        is_beyond_the_tip = any(above.parent == robot.tip for above in tree.path(joint.child))
        if not is_beyond_the_tip:
            carriers.add(joint.parent)
    count = 0
    for number, axis in enumerate(robot.axes, 1):
        if carriers & tree.fixed_to(axis.child).keys():
            count = number
    if robot.tip == robot.axes[-1].child:  # No origin follows the last joint, to take its share.
        return min(count, len(robot.axes) - 1)
    return count
