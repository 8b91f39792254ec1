"""Solving poses in order, on the branch of the first. Input is already checked."""

import time

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.forward.approach import approach_along, unknown_approach
from crisp_ik.engine.inverse.entry import follow_rows
from crisp_ik.engine.inverse.follow import COAST, LEAN, SETTLE, STEP
from crisp_ik.engine.inverse.goal import FIRST_JOINT, STATUS
from crisp_ik.engine.inverse.status import Status
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.options import Options
from crisp_ik.solving.solver import Solver

_OTHER_POSTURES = 24
# Stopping anywhere inside the tolerance would make the joint path rough, so it is solved to this.
_PRECISION = 1e-9


def follow_path(
    solver: Solver,
    poses: Array,
    first: Array,
    arriving_from: Array | None,
    options: Options,
    is_clear: IsClear | None,
) -> tuple[Array, Array]:
    """Result rows that continue from `first`, the first pose's row; and the approach to each."""
    start, deadline = first[FIRST_JOINT:], options.deadline()
    best, solved = np.tile(first, (len(poses), 1)), 0
    guesses = best[:, FIRST_JOINT:]
    approach = unknown_approach(guesses).astype(float)
    precision = options.goal, min(1.0, _PRECISION / options.position_tolerance), deadline
    for posture, style in [] if first[STATUS] else _styles(solver, start, options):
        rows, reached = follow_rows(
            solver.packed, poses, guesses, posture, style, approach, *precision
        )
        if is_clear is not None:
            reached = _first_collision(rows[:reached], is_clear, deadline)
        if reached > solved or solved == 0:
            best, solved = rows, reached
        if solved == len(poses) or time.monotonic() > deadline:
            break
    if solved == len(poses) and solver.backlash.any():
        joints, origin = best[:, FIRST_JOINT:], start if arriving_from is None else arriving_from
        approach = approach_along(joints, origin, solver.backlash)
        best, solved = follow_rows(
            solver.packed, poses, joints, start, SETTLE, approach, *precision
        )
    return _explained(solver, poses, best, solved, options), approach


def settle_path(
    solver: Solver, poses: Array, joints: Array, approach: Array, options: Options
) -> Array:
    """Result rows for joints that are nearly right. Those inside the tolerance stay put."""
    guesses = np.clip(joints, solver.lower, solver.upper)
    precision = options.goal, 1.0, options.deadline()
    rows, solved = follow_rows(
        solver.packed, poses, guesses, solver.middle, SETTLE, approach, *precision
    )
    return _explained(solver, poses, rows, solved, options)


def _styles(solver: Solver, start: Array, options: Options) -> list[tuple[Array, int]]:
    """Ways to follow a path, best first. Leaning toward the start closes a closed loop."""
    plain = [(start, STEP), (start, COAST)]
    if solver.dof <= (3 if options.position_only else 5 if options.free_axis else 6):
        return plain
    others = [(posture.copy(), LEAN) for posture in solver.starts[:_OTHER_POSTURES]]
    return [(start, LEAN), (solver.middle, LEAN), *plain, *others]


def _first_collision(rows: Array, is_clear: IsClear, deadline: float) -> int:
    for index, row in enumerate(rows):
        late = time.monotonic() > deadline
        if late or not is_clear(row[FIRST_JOINT:]):
            row[STATUS] = (Status.TIMED_OUT if late else Status.IN_COLLISION).value
            return index
    return len(rows)


def _explained(solver: Solver, poses: Array, rows: Array, solved: int, options: Options) -> Array:
    """Tell a pose that no branch reaches from one that this branch does not, and mark the rest."""
    last_good = rows[max(solved - 1, 0), FIRST_JOINT:]
    if 0 < solved < len(rows) and rows[solved, STATUS] == Status.UNREACHABLE.value:
        alone = solver.many(poses[solved][None], last_good[None], options)[0]
        if alone[STATUS]:
            rows[solved] = alone
        else:
            rows[solved, STATUS] = Status.BRANCH_FLIP.value
    rows[solved + 1 :, :FIRST_JOINT] = Status.NOT_ATTEMPTED.value, np.nan, np.nan, 1.0
    rows[solved + 1 :, FIRST_JOINT:] = last_good
    return rows
