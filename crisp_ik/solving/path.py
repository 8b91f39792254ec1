"""Solving poses in order, on the branch of the first. Input is already checked."""

import time
from collections.abc import Iterator

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.forward.approach import approach_along, unknown_approach
from crisp_ik.engine.inverse.entry import follow_rows
from crisp_ik.engine.inverse.follow import COAST, LEAN, ROLL, SETTLE, STEP, SWING, UNHURRIED
from crisp_ik.engine.inverse.goal import FIRST_JOINT, STATUS
from crisp_ik.engine.inverse.status import Status
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.look_ahead import searched_ahead
from crisp_ik.solving.options import Options
from crisp_ik.solving.solver import Solver

_OTHER_POSTURES, _POSTURES_AHEAD = 24, 6
_LARGE_ROLL, _CLEAR_OF_LIMITS, _LURCH = 0.1, 0.01, 0.2  # rad
# Stopping anywhere inside the tolerance would make the joint path rough, so it is solved to this.
_PRECISION = 1e-9


def follow_path(
    solver: Solver,
    poses: Array,
    first: Array,
    arriving_from: Array | None,
    options: Options,
    is_clear: IsClear | None,
    unhurried: bool = False,
) -> tuple[Array, Array]:
    """Result rows that continue from `first`, the first pose's row; and the approach to each.

    `unhurried` is for a path that will be timed, and so can pass a singularity slowly.
    """
    start = first[FIRST_JOINT:]
    deadline = options.deadline()
    best = np.tile(first, (len(poses), 1))
    solved = 0
    guesses = best[:, FIRST_JOINT:]
    approach = unknown_approach(guesses).astype(float)
    precision = options.goal, min(1.0, _PRECISION / options.position_tolerance), deadline
    pace = UNHURRIED * unhurried
    most_room = -np.inf

    def attempt(posture: Array, style: int) -> tuple[Array, int]:
        rows, reached = follow_rows(
            solver.packed, poses, guesses, posture, style + pace, approach, *precision
        )
        return rows, reached if is_clear is None else _first_collision(
            rows[:reached], is_clear, deadline
        )

    for posture, style in [] if first[STATUS] else _styles(solver, poses, start, options):
        rows, reached = attempt(posture, style)
        if style == LEAN and posture is start and np.ptp(rows[: max(reached, 1), -1]) > _LARGE_ROLL:
            rolled, further = attempt(start, ROLL)
            if further >= reached and _arm_travel(rolled[:reached]) < 0.5 * _arm_travel(
                rows[:reached]
            ):
                rows, reached = rolled, further
        # An arm with a joint to spare should keep off its limits, where it cannot turn smoothly.
        room = _room(solver, rows[:, FIRST_JOINT:]) if reached == len(poses) else -np.inf
        if (reached, room) > (solved, most_room) or solved == 0:
            best, solved, most_room = rows, reached, room
        if (
            most_room >= (0 if _is_redundant(solver, options) else -1)
            or time.monotonic() > deadline
        ):
            break
    if solved == len(poses):
        troubled = _lurches(best)
    else:
        troubled = solved > 0 and not solver.many(poses[solved][None], None, options)[0, STATUS]
    if troubled and _is_redundant(solver, options) and time.monotonic() < deadline:
        most_step = _LURCH if solved == len(poses) else np.inf

        def advance(part: slice, joints: Array, posture: Array) -> Array | None:
            rows, reached = follow_rows(
                solver.packed,
                poses[part],
                np.tile(joints, (len(poses[part]), 1)),
                posture,
                SWING + pace,
                approach[part],
                *precision,
            )
            passed = reached == len(rows) and _steps(rows).max() < most_step
            return rows if passed and time.monotonic() < deadline else None

        found = searched_ahead(len(poses), start, solver.starts, advance)
        if found is not None and (
            is_clear is None or _first_collision(found, is_clear, deadline) == len(poses)
        ):
            best = found
            solved = len(poses)
    if solved == len(poses) and solver.backlash.any():
        joints = best[:, FIRST_JOINT:]
        origin = start if arriving_from is None else arriving_from
        approach = approach_along(joints, origin, solver.backlash)
        best, solved = follow_rows(
            solver.packed, poses, joints, start, SETTLE + pace, approach, *precision
        )
    return _explained(solver, poses, best, solved, options), approach


def settle_path(
    solver: Solver, poses: Array, joints: Array, approach: Array, options: Options
) -> Array:
    """Result rows for joints that are nearly right. Those inside the tolerance stay put."""
    guesses = np.clip(joints, solver.lower, solver.upper)
    precision = options.goal, 1.0, options.deadline()
    rows, solved = follow_rows(
        solver.packed, poses, guesses, solver.middle, SETTLE + UNHURRIED, approach, *precision
    )
    return _explained(solver, poses, rows, solved, options)


def _is_redundant(solver: Solver, options: Options) -> bool:
    if options.position_only:
        return solver.dof > 3
    return solver.dof > (5 if options.free_axis else 6)


def _styles(
    solver: Solver, poses: Array, start: Array, options: Options
) -> Iterator[tuple[Array, int]]:
    """Ways to follow a path, best first. Leaning toward the start closes a closed loop."""
    redundant = _is_redundant(solver, options)
    yield from [(start, LEAN), (solver.middle, LEAN)] * redundant
    yield from [(start, STEP), (start, COAST)]
    if redundant:
        # Looking ahead: lean from the first toward the postures that suit the path's end.
        ends = solver.solved_from(poses[-1:], solver.scattered(start), options, options.deadline())[
            :, FIRST_JOINT:
        ]
        room = np.minimum(ends - solver.lower, solver.upper - ends).min(axis=1)
        order = np.argsort(np.linalg.norm(ends - start, axis=1) - 4 * np.minimum(room, 0.5))
        yield from (
            (posture, LEAN)
            for posture in (*ends[order[:_POSTURES_AHEAD]], *solver.starts[:_OTHER_POSTURES])
        )


def _arm_travel(rows: Array) -> float:
    return float(np.abs(np.diff(rows[:, FIRST_JOINT:-1], axis=0)).sum())


def _steps(rows: Array) -> Array:
    return np.abs(np.diff(rows[:, FIRST_JOINT:], axis=0)).max(axis=1)


def _lurches(rows: Array) -> bool:
    """Whether one step is far larger than the others, as it is through a singularity."""
    return len(rows) > 2 and _steps(rows).max() > max(_LURCH, 10 * float(np.median(_steps(rows))))


def _room(solver: Solver, joints: Array) -> float:
    """Negative by how much nearer than `_CLEAR_OF_LIMITS`, or than at first, a limit comes."""
    gaps = np.minimum(joints - solver.lower, solver.upper - joints)
    return float((np.minimum(gaps, _CLEAR_OF_LIMITS) - np.minimum(gaps[0], _CLEAR_OF_LIMITS)).min())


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
