"""The arm with a closed form that a calibrated URDF is close to.

A factory's calibration, or an exported model, leaves parallel axes a little askew and makes a
wrist's axes just miss each other. Straightening those gives starts for every branch.
"""

from itertools import accumulate, product

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.chain import Chain
from crisp_ik.engine.inverse.structure import closed_form_section, nearest_to_lines
from crisp_ik.poses import pose_difference

_NEARLY_PARALLEL = 0.03  # rad; axes this near are taken as meant to be parallel
_NEARLY_MEETING = 0.01  # share of the reach; and those this near as meant to meet


def straightened(chain: Chain) -> tuple[Chain, float] | None:
    """The near arm, and the most that it is off, in arm lengths. None if it has no closed form."""
    if chain.axes != 6 or chain.dof != 6 or chain.prismatic.any():
        return None
    placed = np.array(list(accumulate(chain.frames, np.matmul)))
    axes = placed[:6, :3, 2].copy()
    points = placed[:6, :3, 3].copy()
    # A calibration can put the origins of nearly parallel axes far out along them.
    for joint in range(1, 6):
        points[joint] += axes[joint] * (axes[joint] @ (points[joint - 1] - points[joint]))
    reach = np.linalg.norm(np.diff([*points, placed[6, :3, 3]], axis=0), axis=1).sum()
    for joint in range(1, 6):
        if np.linalg.norm(np.cross(axes[joint - 1], axes[joint])) < _NEARLY_PARALLEL:
            axes[joint] = axes[joint - 1] * np.sign(axes[joint - 1] @ axes[joint])
    for choices in (([3, 4, 5], [4, 5]), ([0, 1, 2], [0, 1])):
        for joints in choices:
            centre, gap = _meeting_point(axes[joints], points[joints])
            if gap < _NEARLY_MEETING * reach:
                points[joints] = centre
                break

    placed[:6, :3] = [_frame(*each) for each in zip(axes, points, placed[:6, :3, 0], strict=True)]
    frames = np.linalg.inv([np.eye(4), *placed[:-1]]) @ placed
    near = Chain(frames, chain.prismatic)
    if not closed_form_section(near):
        return None
    postures = np.array(list(product((-2.4, 0.9), repeat=6)))
    misses = pose_difference(near.forward(postures), chain.forward(postures))
    weights = np.repeat([1 / near.length, 0.3], 3)
    return near, float(np.linalg.norm(misses * weights, axis=1).max())


def _meeting_point(axes: Array, points: Array) -> tuple[Array, float]:
    """The point nearest to some lines, by least squares, and its distance from the farthest."""
    if np.linalg.norm(np.cross(axes[:-1], axes[1:]), axis=1).min() < 0.1:
        return points[0], np.inf
    centre, misses = nearest_to_lines(axes, points)
    return centre, float(np.linalg.norm(misses, axis=1).max())


def _frame(axis: Array, origin: Array, rough_x: Array) -> Array:
    y = np.cross(axis, rough_x)
    y /= np.linalg.norm(y)
    return np.column_stack([np.cross(y, axis), y, axis, origin])
