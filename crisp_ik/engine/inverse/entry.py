"""The compiled functions that Python calls."""

import math
from collections.abc import Callable

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.checks import Packed, shaped
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import PER_DRIVE
from crisp_ik.engine.inverse.follow import follow
from crisp_ik.engine.inverse.goal import (
    FIRST_JOINT,
    STATUS,
    checked_query,
    from_pose,
    make_goal,
)
from crisp_ik.engine.inverse.search import search
from crisp_ik.engine.inverse.status import Status
from crisp_ik.engine.jit import (
    BOOL,
    FLOAT,
    IN_1D,
    IN_2D,
    INT,
    OUT_1D,
    OUT_2D,
    address,
    clear,
    entry_point,
    monotonic,
    stack,
)
from crisp_ik.engine.packed import PRISMATIC, START_JOINTS, joint_count, size

# The mode, the position tolerance and the orientation tolerance.
Asked = tuple[int, float, float]


def single_solver(model: Packed) -> Callable[..., bool]:
    """The quickest way in: it takes the arguments of `_solve_one` after the first.

    It checks them in compiled code. False, or a TypeError, leaves them to Python to explain.
    """
    return model.bound(_solve_one.compiled, START_JOINTS)


def compile_rows() -> None:
    """Before a deadline is set, so that compiling does not use the time up."""
    _ = _solve_one.compiled, _solve_rows.compiled, _follow_rows.compiled


def solve_rows(
    model: Packed, poses: Array, seeds: Array, seeded: bool, asked: Asked, deadline: float
) -> Array:
    """A result row for each pose, solved independently from one seed or a seed each."""
    poses = shaped(poses, (None, 7), "poses")
    seeds = shaped(seeds, (1 if len(seeds) == 1 else len(poses), model.dof), "seeds")
    rows = np.empty((len(poses), FIRST_JOINT + model.dof))
    _solve_rows(model.require(START_JOINTS), poses, seeds, seeded, *asked, deadline, rows)
    return rows


def follow_rows(
    model: Packed,
    poses: Array,
    guesses: Array,
    posture: Array,
    style: int,
    approaches: Array,
    asked: Asked,
    finer: float,
    deadline: float,
) -> tuple[Array, int]:
    """Result rows that continue from the first of `guesses`, and how many of them are solved.

    The descent aims at `finer` times the tolerances. Rows after a failure are NOT_ATTEMPTED.
    """
    poses = shaped(poses, (max(len(poses), 1), 7), "poses")
    posture = shaped(posture, (model.dof,), "posture")
    approaches = model.approach(approaches, len(poses))
    rows = np.full((len(poses), FIRST_JOINT + model.dof), np.nan)
    rows[:, STATUS] = Status.NOT_ATTEMPTED.value
    rows[:, FIRST_JOINT:] = shaped(guesses, (len(poses), model.dof), "joints")
    packed = model.require(START_JOINTS)
    solved = _follow_rows(packed, poses, posture, style, approaches, *asked, finer, deadline, rows)
    return rows, solved


@entry_point(OUT_1D, IN_1D, BOOL, IN_1D, BOOL, INT, FLOAT, FLOAT, FLOAT, OUT_1D)
def _solve_one(
    packed: Array,
    pose: Array,
    is_matrix: bool,
    seed: Array,
    seeded: bool,
    mode: int,
    position_tolerance: float,
    orientation_tolerance: float,
    time_limit: float,
    result: Array,
) -> bool:
    model = address(packed, 0)
    approach = stack(PER_DRIVE)
    dof = joint_count(model)
    target, valid = checked_query(
        dof, pose, is_matrix, seed, position_tolerance, orientation_tolerance, time_limit
    )
    if not valid or len(result) != FIRST_JOINT + dof:
        return False
    clear(approach, DRIVES * size(model, PRISMATIC))
    deadline = monotonic() + time_limit if time_limit < math.inf else math.inf
    goal = make_goal(model, mode, position_tolerance, orientation_tolerance)
    search(model, goal, target, address(seed, 0), seeded, approach, deadline, address(result, 0))
    return True


@entry_point(IN_1D, IN_2D, IN_2D, BOOL, INT, FLOAT, FLOAT, FLOAT, OUT_2D)
def _solve_rows(
    packed: Array,
    poses: Array,
    seeds: Array,
    seeded: bool,
    mode: int,
    position_tolerance: float,
    orientation_tolerance: float,
    deadline: float,
    results: Array,
) -> None:
    model = address(packed, 0)
    approach = stack(PER_DRIVE)
    clear(approach, DRIVES * size(packed, PRISMATIC))
    goal = make_goal(model, mode, position_tolerance, orientation_tolerance)
    for row in range(len(poses)):
        pose = from_pose(poses[row])
        seed = address(seeds[row % len(seeds)], 0)
        search(model, goal, pose, seed, seeded, approach, deadline, address(results[row], 0))


@entry_point(IN_1D, IN_2D, IN_1D, INT, IN_2D, INT, FLOAT, FLOAT, FLOAT, FLOAT, OUT_2D)
def _follow_rows(
    packed: Array,
    poses: Array,
    posture: Array,
    style: int,
    approaches: Array,
    mode: int,
    position_tolerance: float,
    orientation_tolerance: float,
    finer: float,
    deadline: float,
    results: Array,
) -> int:
    model = address(packed, 0)
    preferred = address(posture, 0)
    goal = make_goal(model, mode, position_tolerance, orientation_tolerance)
    aim = make_goal(model, mode, finer * position_tolerance, finer * orientation_tolerance)
    return follow(model, goal, aim, poses, preferred, style, approaches, deadline, results)
