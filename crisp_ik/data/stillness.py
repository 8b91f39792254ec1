"""Turning streams of joints and poses into one row for each time the arm stood still."""

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.motion.stillness import count_sizes

STILL_MOTION = 2e-4  # rad or m that a joint may move while the arm counts as still
STILL_TIME = 0.3  # s for which it must stay so


def still_spans(times: Array, joints: Array) -> list[tuple[float, float]]:
    """Start and end of each stop, without its edges, where the arm settles and clocks disagree."""
    # A coarse encoder at rest may flicker by one count.
    tolerances = np.maximum(STILL_MOTION, 1.01 * count_sizes(joints))
    spans = []
    first = 0
    for index in range(1, len(times) + 1):
        if index == len(times) or (np.abs(joints[index] - joints[first]) > tolerances).any():
            length = times[index - 1] - times[first]
            if length >= STILL_TIME:
                spans.append((times[first] + 0.3 * length, times[index - 1] - 0.15 * length))
            first = index
    return spans


def typical_pose(poses: Array) -> Array:
    """The median position, and the mean orientation if there is one."""
    position = np.median(poses[:, :3], axis=0)
    if poses.shape[1] == 3:
        return position
    return np.append(position, Rotation.from_quat(poses[:, 3:]).mean().as_quat())
