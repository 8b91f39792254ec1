"""Simulated measurements."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array, require_positive
from crisp_ik.data.shapes import PANDA_WORK_POSE
from crisp_ik.description.robot import PANDA_HOME, Robot
from crisp_ik.errors import InputError
from crisp_ik.limits import MAX_TABLE_ROWS, require_at_most
from crisp_ik.model import Model


def panda_work_joints() -> Array:
    """The Panda's posture at the centre of the demo's path."""
    return Model.nominal(Robot.panda()).solve(PANDA_WORK_POSE, PANDA_HOME).joints


def with_noise(
    poses: Array, position_noise: float, orientation_noise: float, rng: np.random.Generator
) -> Array:
    """Poses with Gaussian noise of these standard deviations on each axis (m, rad)."""
    if not (0 <= position_noise < np.inf and 0 <= orientation_noise < np.inf):
        raise InputError("noise must be zero or positive, and finite")
    turns = Rotation.from_rotvec(rng.normal(0, orientation_noise, (len(poses), 3)))
    positions = poses[:, :3] + rng.normal(0, position_noise, (len(poses), 3))
    return np.column_stack([positions, (turns * Rotation.from_quat(poses[:, 3:])).as_quat()])


def poses_around(
    centre: ArrayLike, count: int, reach: float, tilt: float, rng: np.random.Generator
) -> Array:
    """Poses up to `reach` (m) along, and `tilt` (rad) about, each axis from a pose."""
    pose = np.asarray(centre, dtype=float)
    turns = Rotation.from_rotvec(rng.uniform(-tilt, tilt, (count, 3))) * Rotation.from_quat(
        pose[3:]
    )
    return np.column_stack([pose[:3] + rng.uniform(-reach, reach, (count, 3)), turns.as_quat()])


def joints_reaching(
    robot: Robot, poses: Array, posture: Array, spread: float, rng: np.random.Generator
) -> Array:
    """Solutions near `posture`, from seeds scattered about it by `spread` (rad)."""
    seeds = posture + rng.normal(0, spread, (len(poses), robot.dof))
    solutions = Model.nominal(robot).solve_many(poses, seeds)
    return solutions.joints[solutions.ok & (np.abs(solutions.joints - posture).max(axis=1) < 1.5)]


def sample_joints(
    robot: Robot,
    count: int,
    rng: np.random.Generator,
    around: Array | None = None,
    reach: float = 0.06,
) -> Array:
    """Configurations all over the joint space, or with the tip near where `around` puts it."""
    require_positive(count, "the number of samples")
    require_at_most(count, MAX_TABLE_ROWS, "samples")
    if around is None:
        return robot.random_joints(count, rng)
    require_positive(reach, "reach")
    poses = poses_around(robot.forward(around), 2 * count + 20, reach, 0.2, rng)
    joints = joints_reaching(robot, poses, around, 0.02, rng)
    if len(joints) < count:
        raise InputError(
            f"the arm reaches too few poses within {reach} m of there; try a smaller reach"
        )
    return joints[:count]
