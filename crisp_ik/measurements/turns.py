"""Which way round a board lies in each picture, and which pictures are not of their joints.

Between any two pictures the board turns by the same angle as the tool, wherever the camera is
mounted. That needs no calibration, so it is checked first.
"""

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array, some_rows

_MOST_PARTNERS = 40  # Each picture is compared with this many others.
_LARGEST_COST = 0.2  # rad; so that one stray picture cannot outvote the others
_UNRELATED = 0.5  # of that, in the mean
# A stray picture disagrees by more than this (rad), and by this many times what is usual. An
# uncalibrated arm disagrees by about a degree.
_STRAY_ANGLE = np.radians(2.5)
_STRAY_FACTOR = 6.0
_FEWEST_TO_JUDGE = 6


def symmetries(points: Array) -> list[tuple[Array, Array]]:
    """The quarter turns that leave a board's points where they were, starting with none.

    Returns:
        For each, its 3x3 rotation, and the number of the point that each point lands on.
    """
    centred = points - points.mean(axis=0)
    tree = cKDTree(centred)
    found = []
    for quarters in range(4):
        turn = Rotation.from_rotvec([0, 0, quarters * np.pi / 2]).as_matrix()
        gaps, order = tree.query(centred @ turn.T)
        if gaps.max() < 1e-6:
            found.append((turn, order))
    return found


def settle_turns(tools: Array, boards: Array, turns: Array) -> Array:
    """For each picture, the number of the turn that makes its board agree with the arm.

    Most pictures keep the way round that they came with.

    Args:
        tools: The tool's rotation in the base, for each picture, (n, 3, 3).
        boards: The board's in the camera.
        turns: The board's symmetries, (k, 3, 3), each one step on from the last.
    """
    partners = some_rows(len(tools), _MOST_PARTNERS)
    costs = np.stack(
        [_disagreements(tools, boards @ turn, boards, partners) for turn in turns], axis=2
    )
    costs = np.minimum(costs, _LARGEST_COST)
    count = len(turns)
    columns = np.arange(len(partners))

    def cost_of_each_choice(choices: Array) -> Array:
        relative = (np.arange(count)[:, None] - choices[partners]) % count
        return costs[:, columns, relative].sum(axis=2)

    # Iterated conditional modes, started from each partner's own view of the others.
    best_cost = np.inf
    best = np.zeros(len(tools), dtype=int)
    for choices in (best, *costs.argmin(axis=2).T):
        for _ in range(5):
            choices = cost_of_each_choice(choices).argmin(axis=1)
        cost = cost_of_each_choice(choices)[np.arange(len(tools)), choices].sum()
        if cost < best_cost - _LARGEST_COST:
            best_cost = cost
            best = choices
    if best_cost > _UNRELATED * _LARGEST_COST * len(tools) * len(partners):
        return np.zeros(len(tools), dtype=int)  # Other joints move the camera, as on a head.
    return (best - np.bincount(best).argmax()) % count


def are_stray(tools: Array, boards: Array) -> Array:
    """Which pictures cannot have been taken at their joints. Arguments as in `settle_turns`."""
    if len(tools) < _FEWEST_TO_JUDGE:
        return np.zeros(len(tools), dtype=bool)
    partners = some_rows(len(tools), _MOST_PARTNERS)
    disagreement = np.median(_disagreements(tools, boards, boards, partners), axis=1)
    return disagreement > max(_STRAY_ANGLE, _STRAY_FACTOR * np.median(disagreement))


def _disagreements(tools: Array, boards: Array, partners_boards: Array, partners: Array) -> Array:
    of_tool = _angles_between(tools, tools[partners])
    of_board = _angles_between(boards, partners_boards[partners])
    return np.abs(of_tool - of_board)


def _angles_between(first: Array, second: Array) -> Array:
    traces = np.einsum("aij,bij->ab", first, second)
    return np.arccos(np.clip((traces - 1) / 2, -1, 1))
