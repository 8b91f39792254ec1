"""Whether another URDF describes the same arm."""

import numpy as np

from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import Tree, listed
from crisp_ik.errors import InputError
from crisp_ik.poses import pose_errors

_SAME_PLACE = 5e-5  # m
_SAME_ANGLE = 1e-4  # rad; URDFs that round pi to 3.1416 differ by a fifth of this


def missing_joints(robot: Robot, urdf: str) -> str:
    """Words on the joints of `robot` that `urdf` lacks. Empty if it has them all."""
    joints = Tree(urdf).joints
    missing = [name for name in robot.joint_names if name not in joints]
    if not missing:
        return ""
    moving = [name for name, joint in joints.items() if joint.kind != "fixed"]
    return f"it has no {listed(missing)}; its joints are {listed(moving)}"


def geometry_difference(robot: Robot, urdf: str) -> str:
    """Words on how `urdf` places the arm differently. Empty if it does not.

    It need not have the links above the first joint, or those below the last.
    """
    links = Tree(urdf).links
    base = robot.base if robot.base in links else robot.axes[0].parent
    tip = robot.tip if robot.tip in links else robot.axes[-1].child
    try:
        own, other = (Robot(text, tip, base) for text in (robot.urdf, urdf))
    except InputError as error:
        return str(error)
    if own.joint_names != other.joint_names:
        return f"its joints from {base} to {tip} are {listed(other.joint_names)}"
    joints = own.random_joints(50)
    distances, angles = pose_errors(own.forward(joints), other.forward(joints))
    if distances.max() < _SAME_PLACE and angles.max() < _SAME_ANGLE:
        return ""
    return (
        f"it puts {tip} up to {1e3 * distances.max():.3g} mm and "
        f"{np.degrees(angles.max()):.2g} degrees from where the model's URDF does"
    )
