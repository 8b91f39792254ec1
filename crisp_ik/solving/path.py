"""Solving poses in order, on the branch of the first. Input is already checked."""

import time
from collections.abc import Iterator

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.forward.approach import DRIVES, approach_along
from crisp_ik.engine.inverse.entry import follow_rows
from crisp_ik.engine.inverse.follow import COAST, LEAN, ROLL, SETTLE, STEP, SWING, UNHURRIED
from crisp_ik.engine.inverse.goal import FIRST_JOINT, STATUS
from crisp_ik.engine.inverse.status import Status
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.look_ahead import searched_ahead
from crisp_ik.solving.options import Options
from crisp_ik.solving.solver import Solver

_OTHER_POSTURES = 24  # from the table of restarts, to lean toward
_POSTURES_AHEAD = 6  # that suit the path's end
_LARGE_ROLL = 0.1  # rad of the last joint, beyond which it is tried as the only one to roll
_CLEAR_OF_LIMITS = 0.01  # rad that a redundant arm should keep from its limits
_LURCH = 0.2  # rad in one step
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
    follower = _Follower(solver, poses, first, options, is_clear, unhurried)
    rows, solved = follower.best_style()
    if follower.should_search(rows, solved):
        found = follower.search(_LURCH if solved == len(poses) else np.inf)
        if found is not None:
            rows = found
            solved = len(poses)
    approach = follower.unknown_approach
    if solved == len(poses) and solver.backlash.any():
        joints = rows[:, FIRST_JOINT:]
        origin = first[FIRST_JOINT:] if arriving_from is None else arriving_from
        approach = approach_along(joints, origin, solver.backlash)
        rows, solved = follower.settled(joints, approach)
    return _explained(solver, poses, rows, solved, options), approach


class _Follower:
    """The ways to follow one path. Each gives result rows, and how many of them are solved."""

    def __init__(
        self,
        solver: Solver,
        poses: Array,
        first: Array,
        options: Options,
        is_clear: IsClear | None,
        unhurried: bool,
    ) -> None:
        self._solver = solver
        self._poses = poses
        self._first = first
        self._start = first[FIRST_JOINT:]
        self._options = options
        self._is_clear = is_clear
        self._pace = UNHURRIED if unhurried else 0
        self._deadline = options.deadline()
        self._is_redundant = _is_redundant(solver, options)
        self.unknown_approach = np.zeros((len(poses), DRIVES * solver.dof))

    def best_style(self) -> tuple[Array, int]:
        """Of the style that gets furthest, and then keeps best off the limits."""
        best = np.tile(self._first, (len(self._poses), 1))
        most_solved = 0
        most_room = -np.inf
        if self._first[STATUS]:
            return best, most_solved
        # An arm with a joint to spare should keep off its limits, where it cannot turn smoothly.
        enough_room = 0 if self._is_redundant else -1
        for posture, style in _styles(self._solver, self._poses, self._start, self._options):
            rows, solved = self._attempt(posture, style)
            if style == LEAN and posture is self._start:
                rows, solved = self._rolled_if_better(rows, solved)
            room = -np.inf
            if solved == len(rows):
                room = _room(self._solver, rows[:, FIRST_JOINT:])
            if (solved, room) > (most_solved, most_room) or most_solved == 0:
                best = rows
                most_solved = solved
                most_room = room
            if most_room >= enough_room or self._is_late():
                break
        return best, most_solved

    def should_search(self, rows: Array, solved: int) -> bool:
        """Whether the spare joint might get round a lurch, or on to a pose that can be reached."""
        if not self._is_redundant or solved == 0 or self._is_late():
            return False
        if solved == len(rows):
            return _lurches(rows)
        alone = self._solver.many(self._poses[solved][None], None, self._options)[0]
        return not alone[STATUS]

    def search(self, longest_step: float) -> Array | None:
        """The rows of the whole path, by looking ahead; or None."""

        def advance(part: slice, joints: Array, posture: Array) -> Array | None:
            rows, solved = self._follow(part, joints, posture, SWING, self.unknown_approach)
            has_passed = solved == len(rows) and _steps(rows).max() < longest_step
            return rows if has_passed and not self._is_late() else None

        rows = searched_ahead(len(self._poses), self._start, self._solver.starts, advance)
        if rows is None or self._clear_count(rows) < len(rows):
            return None
        return rows

    def settled(self, joints: Array, approach: Array) -> tuple[Array, int]:
        """Joints that are nearly right, solved again with the backlash on a known side."""
        return self._follow(slice(None), joints, self._start, SETTLE, approach)

    def _rolled_if_better(self, rows: Array, solved: int) -> tuple[Array, int]:
        """A path that only turns the tool about its axis should not swing the arm."""
        last_joint = rows[: max(solved, 1), -1]
        if np.ptp(last_joint) > _LARGE_ROLL:
            rolled, rolled_solved = self._attempt(self._start, ROLL)
            is_quieter = _arm_travel(rolled[:solved]) < 0.5 * _arm_travel(rows[:solved])
            if rolled_solved >= solved and is_quieter:
                return rolled, rolled_solved
        return rows, solved

    def _attempt(self, posture: Array, style: int) -> tuple[Array, int]:
        rows, solved = self._follow(slice(None), self._start, posture, style, self.unknown_approach)
        return rows, self._clear_count(rows[:solved])

    def _follow(
        self, part: slice, guess: Array, posture: Array, style: int, approach: Array
    ) -> tuple[Array, int]:
        poses = self._poses[part]
        return follow_rows(
            self._solver.packed,
            poses,
            np.broadcast_to(guess, (len(poses), self._solver.dof)),
            posture,
            style + self._pace,
            approach[part],
            self._options.goal,
            min(1.0, _PRECISION / self._options.position_tolerance),
            self._deadline,
        )

    def _clear_count(self, rows: Array) -> int:
        """How many come before the first collision, which is marked in its row."""
        if self._is_clear is None:
            return len(rows)
        for index, row in enumerate(rows):
            if self._is_late():
                row[STATUS] = Status.TIMED_OUT.value
                return index
            if not self._is_clear(row[FIRST_JOINT:]):
                row[STATUS] = Status.IN_COLLISION.value
                return index
        return len(rows)

    def _is_late(self) -> bool:
        return time.monotonic() > self._deadline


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
    if redundant:
        yield start, LEAN
        yield solver.middle, LEAN
    yield start, STEP
    yield start, COAST
    if not redundant:
        return
    # Looking ahead: lean from the first toward the postures that suit the path's end.
    rows = solver.solved_from(poses[-1:], solver.scattered(start), options, options.deadline())
    ends = rows[:, FIRST_JOINT:]
    room = np.minimum(ends - solver.lower, solver.upper - ends).min(axis=1)
    costs = np.linalg.norm(ends - start, axis=1) - 4 * np.minimum(room, 0.5)
    best_ends = ends[np.argsort(costs)[:_POSTURES_AHEAD]]
    for posture in (*best_ends, *solver.starts[:_OTHER_POSTURES]):
        yield posture, LEAN


def _arm_travel(rows: Array) -> float:
    return float(np.abs(np.diff(rows[:, FIRST_JOINT:-1], axis=0)).sum())


def _steps(rows: Array) -> Array:
    return np.abs(np.diff(rows[:, FIRST_JOINT:], axis=0)).max(axis=1)


def _lurches(rows: Array) -> bool:
    """Whether one step is far larger than the others, as it is through a singularity."""
    return len(rows) > 2 and _steps(rows).max() > max(_LURCH, 10 * float(np.median(_steps(rows))))


def _room(solver: Solver, joints: Array) -> float:
    """Zero if the joints keep clear of their limits, or as clear as at first. Else negative."""
    gaps = np.minimum(joints - solver.lower, solver.upper - joints)
    gaps = np.minimum(gaps, _CLEAR_OF_LIMITS)
    return float((gaps - gaps[0]).min())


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
