"""Writing what a hybrid model learned of the geometry back into the user's URDF."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.description.urdf_text import moved_between
from crisp_ik.engine.chain import Chain
from crisp_ik.errors import InputError
from crisp_ik.export.changes import changes_for
from crisp_ik.files import PathLike, atomic_write
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.unknowns import Unknowns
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

    A camera that the URDF has is moved by its mounting joint, and another is added as a link. It
    is left out if the rows leave its place open.

    Args:
        model: A `hybrid` model.

    Returns:
        The new URDF, and how much of the model it leaves out.

    Raises:
        InputError: If the model is of another method.
    """
    robot = model.robot
    geometry = calibrated_geometry(model)
    changes = changes_for(robot.urdf, robot, geometry, Mount.of(model))
    fitted = robot.changed(urdf=changes.applied_to(robot.urdf))
    joints = _training_joints(model)
    tips = model.forward(joints, frame=robot.base, link=robot.tip)
    error_before = rms(pose_errors(robot.forward(joints), tips)[0])
    error_left = rms(pose_errors(fitted.forward(joints), tips)[0])
    return Export(fitted, error_before, error_left)


@lru_cache(maxsize=4)
def calibrated_geometry(model: Model) -> Robot:
    """The robot with the joint origins that come nearest to a hybrid model."""
    robot = model.robot
    if model.method != "hybrid" or model.contents.data is None:
        raise InputError(
            f"only a hybrid model has fitted geometry to export; this one is {model.method}"
        )
    joints = _training_joints(model)
    marker = model.contents.end
    # Refitted, not copied: the model's own geometry leaves to other terms what it could carry.
    tips = model.forward(joints, frame=robot.base, link=robot.tip)
    chain = _nearest_chain(robot, joints, to_matrices(tips) @ marker, marker)
    return robot.with_chain(_sparing_branches(robot, chain.extended(np.linalg.inv(marker))))


def _training_joints(model: Model) -> Array:
    joints = np.concatenate([rows.joints for rows in model.contents.rows])
    return joints[some_rows(len(joints), 2000)]


def _nearest_chain(robot: Robot, joints: Array, poses: Array, marker: Array) -> Chain:
    """The geometry that best puts `marker`, a 4x4 pose in the tip, at 4x4 `poses`."""
    data = [Poses.of(robot, joints, poses)]
    start = Hybrid.of_chain(robot, robot.chain.extended(marker), 0)
    unknowns = Unknowns(
        robot, start, marker, data, [Setup(robot.base, robot.tip, np.eye(4), marker)], 0
    )
    groups = unknowns.end_groups() + unknowns.link_groups(robot.chain.length)
    if robot.tip == robot.axes[-1].child:
        # With no fixed joint to the tip, the last joint's origin has to carry the tool's error.
        groups = [group for group in groups if not group.name.startswith("tool")]
    fit = Fit.start(unknowns, data, groups, with_scatter=False)
    return fit.converged().estimate.model.chain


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
