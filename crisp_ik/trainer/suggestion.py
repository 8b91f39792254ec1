"""Choosing the configurations that are most worth measuring next."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, blocks, require_positive
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import unknown_approach
from crisp_ik.errors import InputError
from crisp_ik.learning.hybrid import priors
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.evidence import ASSUMED_NOISE, columns_of
from crisp_ik.limits import MAX_SUGGESTIONS, require_at_most

_LIMIT_MARGIN = 0.03  # of each joint's range


def suggest(
    robot: Robot,
    count: int,
    measured: ArrayLike | None = None,
    *,
    position_only: bool = False,
    can_move: Callable[[Array | None, Array], bool] | None = None,
    seed: int = 0,
) -> Array:
    """Configurations (count, dof), each the one that most lowers the expected position error.

    That error is averaged over the workspace, given the `measured` joints and the choices before
    it (greedy I-optimal design). `can_move(previous, next)` can veto a choice.
    """
    require_positive(count, "count")
    require_at_most(count, MAX_SUGGESTIONS, "configurations to suggest")
    model = Hybrid.of_chain(robot, robot.chain, 2)
    groups = priors.end_groups(robot.chain.axes, 0.01) + priors.link_groups(robot.chain.axes)
    groups += priors.physical_groups(model, robot.axis_names, 0, 3e-4, backlash=False)
    spreads = np.concatenate([np.full(len(group.columns), group.spread) for group in groups])
    noise = np.repeat(ASSUMED_NOISE, 3)[: 3 if position_only else 6]

    def whitened(joints: Array) -> Array:
        columns = model.sensitivity(joints, unknown_approach(joints))[
            :, : len(noise), columns_of(groups)
        ]
        return columns * spreads / noise[:, None]

    precision = np.eye(len(spreads))
    known = np.empty((0, robot.dof)) if measured is None else robot.as_joints(measured)
    for rows in blocks(len(known)):
        stacked = whitened(known[rows]).reshape(-1, len(spreads))
        precision += stacked.T @ stacked
    lower, upper = robot.span
    rng = np.random.default_rng([seed, len(known)])
    shares = rng.uniform(_LIMIT_MARGIN, 1 - _LIMIT_MARGIN, (max(1500, 3 * count), robot.dof))
    candidates = lower + shares * (upper - lower)
    columns = whitened(candidates)
    workspace = np.einsum("nap,naq->pq", columns[:, :3], columns[:, :3], optimize=True)

    chosen: list[int] = []
    flat = columns.reshape(-1, len(spreads))
    while len(chosen) < count:
        shared = flat @ np.linalg.inv(precision)
        by_row = shared.reshape(columns.shape).transpose(0, 2, 1)
        surprise = np.eye(len(noise)) + columns @ by_row
        benefit = (shared @ workspace).reshape(columns.shape) @ by_row
        gains = np.trace(np.linalg.solve(surprise, benefit), axis1=1, axis2=2)
        previous = candidates[chosen[-1]] if chosen else None
        untried = (index for index in np.argsort(-gains) if index not in chosen)
        best = next(
            (i for i in untried if can_move is None or can_move(previous, candidates[i])), None
        )
        if best is None:
            raise InputError(
                f"no further configuration can be reached after {len(chosen)} of {count}"
            )
        chosen.append(best)
        precision += columns[best].T @ columns[best]
    return candidates[chosen]
