"""The direction from which an arm came, which decides the side of its backlash that it rests on.

Each joint has three drives: the joint itself, and its sum and difference with the next joint. The
last two are the motors of a differential, as many wrists have. An approach is one number from -1
to 1 for each drive, so 3 dof numbers; zero means unknown.
"""

import numpy as np

from crisp_ik.arrays import Array

DRIVES = 3
# A drive that moved by less than this, in rad or m, is taken to have stood still.
_STILL = 1e-4


def unknown_approach(joints: Array) -> Array:
    return np.zeros((len(joints), DRIVES * joints.shape[1]), dtype=np.int8)


def approach_of(joints: Array) -> Array:
    """The direction in which each drive last moved, for rows in time order."""
    steps = _drive_steps(joints, joints[0])
    moved = np.abs(steps) > _STILL
    last_move = np.maximum.accumulate(moved * np.arange(len(joints))[:, None], axis=0)
    return np.take_along_axis(np.sign(steps).astype(np.int8), last_move, axis=0)


def approach_along(joints: Array, start: Array, backlash: Array) -> Array:
    """As `approach_of`, but a reversal takes a short travel, so that compensation has no jump."""
    steps = _drive_steps(joints, start) / np.maximum(4 * np.abs(backlash), 2e-3)
    approach = np.empty_like(steps)
    state = np.zeros(len(backlash))
    for row, step in enumerate(steps):
        state = np.minimum(np.maximum(state + step, -1.0), 1.0)
        approach[row] = state
    return approach


def drives_of_axes(coupling: Array, dof: int) -> Array:
    """The matrix from the joints' drives to those of coupled axes, which have no differentials."""
    matrix = np.zeros((DRIVES * dof, DRIVES * len(coupling)))
    rows = DRIVES * coupling[:, 0].astype(int)
    columns = DRIVES * np.arange(len(coupling))
    matrix[rows, columns] = np.sign(coupling[:, 1])
    return matrix


def _drive_steps(joints: Array, start: Array) -> Array:
    own = np.diff(joints, axis=0, prepend=np.atleast_2d(start))
    drives = np.zeros((*own.shape, DRIVES))
    drives[..., 0] = own
    drives[:, :-1, 1] = own[:, :-1] + own[:, 1:]
    drives[:, :-1, 2] = own[:, :-1] - own[:, 1:]
    return drives.reshape(len(joints), -1)
