"""Errors along a path, as true RMSE and in the paper's own measure."""

from typing import NamedTuple

import numpy as np

from benchmarks.independent import urdf_forward
from crisp_ik import Robot
from crisp_ik.arrays import Array, rms
from crisp_ik.poses import pose_difference, to_matrices


class Score(NamedTuple):
    """The paper's "RMSE" is the mean over the path of the summed absolute errors per axis."""

    position: float
    orientation: float
    position_rmse: float
    orientation_rmse: float


def score(true_arm: Robot, joints: Array, path: Array) -> Score:
    """Every point counts, solved or not."""
    reached = to_matrices(urdf_forward(true_arm, joints))
    errors = pose_difference(to_matrices(path), reached).reshape(-1, 2, 3)
    position, orientation = np.abs(errors).sum(axis=2).mean(axis=0)
    distances, angles = np.linalg.norm(errors, axis=2).T
    return Score(position, orientation, rms(distances), rms(angles))
