"""Taking the noise out of a recorded path, so that the arm need not brake for each wiggle."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from crisp_ik.arrays import Array

_FEWEST_POSES = 12
# The second differences of noise alternate, with a correlation of -2/3. Those of a curve agree.
_NOISY = -0.3
_MOST_STIFFNESS = 1e9  # more would leave the equations too few digits
_ROUNDS = 40  # of reweighting


def smoothed(poses: Array, radius: float, room: float) -> tuple[Array, float]:
    """Poses (n, 7) with the same ends, and how far any has moved: at most `room`, in metres.

    A radian counts as `radius` metres. A path that is not noisy, or noisier than that, is kept.
    This is Whittaker's smoother: it minimises the weighted squared shifts, plus a penalty times the
    squared third differences.
    """
    if len(poses) < _FEWEST_POSES:
        return poses, 0.0
    quaternions = _unit(poses[:, 3:])
    # q and -q are one rotation, so each takes the sign that is nearer to the one before.
    flips = np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0
    signs = np.cumprod(np.append(1, np.where(flips, -1, 1)))
    points = np.hstack([poses[:, :3], 2 * radius * quaternions * signs[:, None]])
    bends = np.diff(points, 2, axis=0)
    sizes = np.linalg.norm(bends, axis=1)
    agreement = np.sum(bends[1:] * bends[:-1], axis=1) / (sizes[1:] * sizes[:-1] + 1e-300)
    noise = np.median(sizes) / np.sqrt(6)  # A second difference has six times its variance.
    if np.median(agreement) > _NOISY or not 1e-3 * room < noise < room:
        return poses, 0.0

    # A penalty on the third difference keeps arcs. Points that move too far are held harder.
    most = min(room, 4 * noise)
    count = len(points)
    jerk = sparse.diags([-1.0, 3.0, -3.0, 1.0], [0, 1, 2, 3], (count - 3, count))
    weights = np.ones(count)
    penalty = min(_MOST_STIFFNESS, (count / 8) ** 6) * (jerk.T @ jerk)
    for _ in range(_ROUNDS):
        shifts = spsolve((sparse.diags(weights) + penalty).tocsc(), -penalty @ points)
        # The ends are put back gradually, since a pinned end would bend the path sharply.
        shifts -= np.linspace(shifts[0], shifts[-1], count)
        moved = np.linalg.norm(shifts, axis=1)
        if moved.max() <= most:
            points += shifts
            return np.hstack([points[:, :3], _unit(points[:, 3:])]), float(moved.max())
        weights[np.convolve(moved > most, np.ones(5), "same") > 0] *= 4
        weights[[0, -1]] *= 4
    return poses, 0.0


def _unit(quaternions: Array) -> Array:
    return quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)
