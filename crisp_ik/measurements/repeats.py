"""Finding rows that have the arm in the same configuration, or in nearly the same."""

import numpy as np
from scipy.spatial import cKDTree

from crisp_ik.arrays import Array

# Rows whose joints all agree this well (rad or m) are readings of one configuration.
_SAME = 1e-3
# In a continuous log, a step is under this share of the distance between any two rows.
_SMALL_STEP = 0.05
_STRETCHES = 30


def first_of_each_configuration(joints: Array) -> Array:
    """For each row, the number of the first that agrees with it."""
    # A tree is slow on rows that are all but equal, so those are merged into cells first.
    cells = np.rint(4 * joints / _SAME) + 0.0
    _, leaders, cell_of_row = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    tree = cKDTree(joints[leaders], balanced_tree=False)
    gaps = tree.query(joints[leaders], 2, p=np.inf, distance_upper_bound=_SAME)[0]
    first = leaders.copy()
    is_open = np.isfinite(gaps[:, 1])
    for cell in np.flatnonzero(is_open)[np.argsort(leaders[is_open])]:
        if is_open[cell]:
            near = np.array(tree.query_ball_point(joints[leaders[cell]], _SAME, p=np.inf))
            first[near[is_open[near]]] = leaders[cell]
            is_open[near] = False
    return first[cell_of_row.ravel()]


def stretches_of_a_log(joints: Array, configurations: Array) -> Array | None:
    """For each row of a continuous log, the number of its stretch. None for separate stops.

    A row of such a log is predicted by its neighbours, so it is no test of a fit that has those.
    """
    is_new = configurations == np.arange(len(joints))
    distinct = joints[is_new]
    if len(distinct) < 2 * _STRETCHES:
        return None
    steps = np.linalg.norm(np.diff(distinct, axis=0), axis=1)
    usual_distance = np.sqrt(2 * distinct.var(axis=0).sum())
    if np.median(steps) > _SMALL_STEP * usual_distance:
        return None
    return (_STRETCHES * (np.cumsum(is_new) - 1) // len(distinct))[configurations]
