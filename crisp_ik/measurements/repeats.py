"""Finding rows that have the arm in the same configuration."""

import numpy as np
from scipy.spatial import cKDTree

from crisp_ik.arrays import Array

# Rows whose joints all agree this well (rad or m) are readings of one configuration.
_SAME = 1e-3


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
