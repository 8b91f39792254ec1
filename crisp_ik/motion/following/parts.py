"""From a planned motion of the chain to the commands that its controller takes."""

from collections.abc import Sequence

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.motion.control.controller import Controller
from crisp_ik.motion.curve import Curve
from crisp_ik.motion.following.shortening import pieces, thinned
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.trajectory import Trajectory, curve_of

_THINNING_TOLERANCE = 1e-5  # rad or m


def parts_for(
    controller: Controller,
    names: Sequence[str],
    standing: Array,
    trajectory: Trajectory,
    limits: MotionLimits,
) -> list[Curve]:
    """The motions to send, one after another. More than one only if one has too many points.

    Args:
        controller: That will run them.
        names: Its joints, with the chain's first.
        standing: Where those are. The others stay there, or mimic a joint of the chain.
        trajectory: Of the chain.
        limits: That it was planned for.
    """
    whole = curve_of(trajectory)
    most = int(min(controller.most_points(len(names)), len(whole.times)))
    parts = [whole]
    if most < len(whole.times):
        parts = pieces(thinned(whole, most, _THINNING_TOLERANCE, limits), most, limits)
    return [with_others(part, limits.robot, names, standing) for part in parts]


def with_others(part: Curve, robot: Robot, names: Sequence[str], standing: Array) -> Curve:
    """With a column for each of the controller's joints."""
    gearing = np.eye(robot.dof, len(names))
    offsets = np.zeros(len(names))
    for column in range(robot.dof, len(names)):
        offsets[column] = standing[column]
        joint = robot.tree.joints.get(names[column])
        if joint is None:
            continue
        leader, multiplier, offset = robot.tree.leader_of(joint)
        if leader in robot.joints:
            gearing[robot.joints.index(leader), column] = multiplier
            offsets[column] = offset
    values = part.values @ gearing
    values[0] += offsets
    return Curve(part.times, values)
