"""The joints of a table that may have only the controller's flange poses, as in hand-eye sets."""

from collections.abc import Sequence

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.data.reader import Reader
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.model import Model

ASSUMED_BRANCH = (
    "the table has flange poses and no joints, so it was assumed that the arm stayed on one "
    "branch. The mount and the lens hold in any case, but the arm's own errors only if that is true"
)


def has_only_flange_poses(reader: Reader) -> bool:
    return reader.header.has("x") and not any(map(reader.header.has, reader.joint_quantities))


def read_arm(reader: Reader, robot: Robot, also: Sequence[str] = ()) -> Array:
    """The joints of each row. The quantities in `also` are read too, for the caller to ask for."""
    if not has_only_flange_poses(reader):
        reader.read([*reader.joint_quantities, *also])
        return reader.joints(robot)
    reader.read([*reader.pose_quantities(), *also])
    poses = reader.poses()
    path = reader.path
    if poses.shape[1] == 3 or robot.dof > 6:
        raise DataError(
            f"{path} has no joints, and they follow only from whole poses of an arm with at most "
            "six; record the joints",
            path=path,
        )
    distinct, first_rows, numbers = np.unique(poses, axis=0, return_index=True, return_inverse=True)
    joints = _along_one_branch(Model.nominal(robot), distinct)
    unsolved = first_rows[np.isnan(joints[:, 0])]
    reader.refuse_any(
        reader.lines[unsolved],
        f"{robot.tip} cannot reach this pose in {robot.base}; check --tip, --base and the units",
    )
    return joints[numbers.ravel()]


def _along_one_branch(model: Model, poses: Array) -> Array:
    """NaN for a pose that has no solution.

    Each branch of the first pose is followed to the others. The one that reaches them with the
    least travel is taken, and among equals the one nearest to the arm's home.
    """
    home = model.robot.home
    branches = [each.joints[each.ok] for each in model.solve_all_many(poses, home)]
    missing = np.full(model.robot.dof, np.nan)
    best_cost = np.inf
    best = np.tile(missing, (len(poses), 1))
    for start in next(filter(len, branches), ()):
        joints = np.array([_nearest(own, start) if len(own) else missing for own in branches])
        travel = np.nanmean(_distances(joints, start))
        cost = travel + 0.2 * _distances(start[None], home)[0]
        if cost < best_cost:
            best_cost = cost
            best = joints
    return best


def _nearest(candidates: Array, joints: Array) -> Array:
    return candidates[np.argmin(_distances(candidates, joints))]


def _distances(candidates: Array, joints: Array) -> Array:
    # The last joint turns freely between pictures, and does not tell the branch.
    apart = (candidates - joints + np.pi) % (2 * np.pi) - np.pi
    return np.abs(apart[:, :-1]).sum(axis=1)
