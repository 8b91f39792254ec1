"""Every solution of one pose: in closed form where the arm has one, else by a wide search."""

import math
from collections.abc import Callable

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.checks import Packed
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import PER_DRIVE
from crisp_ik.engine.inverse.closed_form import ABSENT, BRANCHES, GUESSES, SINGULAR, fill_branches
from crisp_ik.engine.inverse.descent import POLISH, STEADY, WRAP, descend
from crisp_ik.engine.inverse.gate import judge
from crisp_ik.engine.inverse.goal import (
    FIRST_JOINT,
    FULL_POSE,
    LOOSENESS,
    STATUS,
    Goal,
    checked_query,
    in_base,
    make_goal,
)
from crisp_ik.engine.inverse.nearest import descend_nearest
from crisp_ik.engine.inverse.restarts import rank_starts, take_any_start, take_best_start
from crisp_ik.engine.inverse.retarget import retarget
from crisp_ik.engine.inverse.search import (
    RESULT_SIZE,
    allow_for_backlash,
    has_closed_form,
    search,
    take_seed,
)
from crisp_ik.engine.inverse.status import Status
from crisp_ik.engine.inverse.step import TURN
from crisp_ik.engine.inverse.structure import MISFIT
from crisp_ik.engine.jit import (
    BOOL,
    FLOAT,
    IN_1D,
    INT,
    OUT_1D,
    OUT_2D,
    address,
    clear,
    compiled,
    copy,
    entry_point,
    monotonic,
    stack,
)
from crisp_ik.engine.packed import (
    CLOSED_FORM,
    PERIODIC,
    PRISMATIC,
    START_JOINTS,
    STARTS,
    TRUST,
    joint_count,
    section,
    size,
)
from crisp_ik.engine.rigid import Transform
from crisp_ik.limits import MAX_JOINTS

MOST_BRANCHES = 16  # that an arm of six joints can have
# A search stops at this many solutions.
MOST_FOUND = 256
_LEAST_ATTEMPTS = 256
_ATTEMPTS_A_SOLUTION = 8
_POOL = MOST_FOUND * RESULT_SIZE
_DISTINCT = 0.2  # rad in some joint, by which two solutions of a search must differ
_DISTINCT_BRANCHES = 1e-3  # the same for two branches of a closed form
# Six joints have separate solutions for a whole pose, and two of those can be this near.
_DISTINCT_OF_SIX = 0.02
# An inexact arm's singular branch is tried from these places along its wrist's self-motion (rad).
_WRIST_TURNS = (0.0, 0.8, -0.8, 1.57)


def branch_solver(model: Packed) -> Callable[..., int]:
    """It takes the arguments of `_solve_all` after the first, and checks them in compiled code.

    It returns twice the number of rows that it filled, plus 1 if those are all the branches there
    are; or 0, or raises TypeError, for arguments that Python has to explain.
    """
    return model.bound(_solve_all.compiled, START_JOINTS)


@compiled
def _is_among(packed: Array, row: Array, rows: Array, count: int, least: float) -> bool:
    dof = joint_count(packed)
    for index in range(count):
        joint = 0
        other = address(rows, index * (FIRST_JOINT + dof))
        while joint < dof:
            gap = row[FIRST_JOINT + joint] - other[FIRST_JOINT + joint]
            if section(packed, PERIODIC)[joint]:
                gap -= TURN * np.rint(gap / TURN)
            if abs(gap) >= least:
                break
            joint += 1
        if joint == dof:
            return True
    return False


@compiled
def _by_closed_form(
    packed: Array, goal: Goal, target: Transform, approach: Array, home: Array, pool: Array
) -> tuple[int, bool]:
    """Each branch, polished on the model. Returns how many, and whether none can be missing."""
    found = 0
    complete = True
    inexact = section(packed, CLOSED_FORM)[MISFIT] > 1e-8
    least = _DISTINCT_BRANCHES * (10 if inexact else 1)
    guesses = stack(GUESSES)
    certainties = stack(BRANCHES)
    fill_branches(packed, target, home, guesses, certainties)
    for branch in range(BRANCHES):
        guess = address(guesses, 6 * branch)
        certainty = certainties[branch]
        complete &= certainty != SINGULAR
        attempts = len(_WRIST_TURNS) if inexact and certainty == SINGULAR else 1
        for attempt in range(0 if certainty == ABSENT else attempts):
            row = address(pool, found * (FIRST_JOINT + 6))
            turn = _WRIST_TURNS[attempt]
            copy(guess, address(row, FIRST_JOINT), 6)
            row[LOOSENESS] = 1.0
            if attempt:
                row[FIRST_JOINT + 3] += turn
                row[FIRST_JOINT + 5] -= turn * math.copysign(1.0, math.cos(guess[4]))
            met = descend(packed, goal, target, approach, POLISH, WRAP, home, row)
            solved = met and judge(
                packed, goal, target, approach, met, Status.UNREACHABLE.value, row
            )
            if solved and not _is_among(packed, row, pool, found, least):
                found += 1
                break
            complete = False
    return found, complete


@compiled
def _by_search(
    packed: Array,
    goal: Goal,
    target: Transform,
    approach: Array,
    home: Array,
    deadline: float,
    attempts: int,
    pool: Array,
) -> int:
    """Add solutions after the pool's first, from starts near the target and all over in turn."""
    found = 1
    distances = stack(STARTS)
    rank_starts(packed, target, distances)
    for attempt in range(min(attempts, STARTS)):
        row = address(pool, found * (FIRST_JOINT + joint_count(packed)))
        if attempt % 2:
            take_any_start(packed, attempt, address(row, FIRST_JOINT))
        else:
            take_best_start(packed, target, distances, address(row, FIRST_JOINT))
        if goal.nearest:
            met = descend_nearest(packed, goal, target, approach, WRAP, home, row)
        else:
            met = descend(packed, goal, target, approach, STEADY, WRAP, home, row)
        row[LOOSENESS] = 1.0
        if met and judge(packed, goal, target, approach, met, Status.UNREACHABLE.value, row):
            is_new = not _is_among(packed, row, pool, found, _DISTINCT_BRANCHES)
            found += 1 if is_new else 0
        if found == MOST_FOUND or (deadline < math.inf and monotonic() > deadline):
            break
    return found


@entry_point(OUT_1D, IN_1D, BOOL, IN_1D, BOOL, INT, FLOAT, FLOAT, FLOAT, OUT_2D)
def _solve_all(
    packed: Array,
    pose: Array,
    is_matrix: bool,
    seed: Array,
    seeded: bool,
    mode: int,
    position_tolerance: float,
    orientation_tolerance: float,
    time_limit: float,
    results: Array,
) -> int:
    model = address(packed, 0)
    dof = joint_count(packed)
    width = results.shape[1]
    asked, valid = checked_query(
        dof, pose, is_matrix, seed, position_tolerance, orientation_tolerance, time_limit
    )
    if not valid or width != FIRST_JOINT + dof or len(results) == 0:
        return 0
    approach = stack(PER_DRIVE)
    home = stack(MAX_JOINTS)
    pool = stack(_POOL)
    distances = stack(MOST_FOUND)
    clear(approach, DRIVES * size(model, PRISMATIC))
    deadline = monotonic() + time_limit if time_limit < math.inf else math.inf
    goal = make_goal(model, mode, position_tolerance, orientation_tolerance)
    target = in_base(model, asked)
    trusted = True
    if size(model, TRUST):
        target, trusted = retarget(model, target, home)
    take_seed(model, address(seed, 0), home)
    found = 0
    complete = False
    least = _DISTINCT
    if trusted and has_closed_form(model, goal):
        found, complete = _by_closed_form(model, goal, target, approach, home, pool)
        least = 0.0
    if found == 0:
        search(model, goal, asked, address(seed, 0), seeded, approach, deadline, pool)
        if pool[STATUS]:
            copy(pool, address(results, 0), width)
            return 2 + complete
        if not seeded:
            copy(address(pool, FIRST_JOINT), home, dof)
        attempts = _LEAST_ATTEMPTS + _ATTEMPTS_A_SOLUTION * len(results)
        found = _by_search(model, goal, target, approach, home, deadline, attempts, pool)
        complete = False
        is_tight = max(position_tolerance, orientation_tolerance) < 1e-4
        has_branches = dof == 6 and goal.mode == FULL_POSE and is_tight
        least = _DISTINCT_OF_SIX if has_branches else _DISTINCT

    # A selection sort, by distance from the seed, that leaves out near twins.
    for index in range(found):
        distances[index] = 0.0
        for joint in range(dof):
            distances[index] += (pool[index * width + FIRST_JOINT + joint] - home[joint]) ** 2
    kept = 0
    for _ in range(found):
        best = 0
        for index in range(found):
            best = index if distances[index] < distances[best] else best
        row = address(pool, best * width)
        distances[best] = math.inf
        if kept == len(results):
            return 2 * kept
        if not (least and _is_among(model, row, address(results, 0), kept, least)):
            if seeded and goal.directed:
                allow_for_backlash(model, goal, target, home, row)
            copy(row, address(results, kept * width), width)
            kept += 1
    return 2 * kept + complete
