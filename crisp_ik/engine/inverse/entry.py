"""The compiled functions that Python calls. Importing this module compiles or loads them."""

import math

from numba import types

from crisp_ik.arrays import Array
from crisp_ik.engine.forward.approach import DRIVES
from crisp_ik.engine.forward.deflection import PER_DRIVE
from crisp_ik.engine.inverse.follow import follow
from crisp_ik.engine.inverse.goal import from_matrix, from_pose, is_pose, make_goal
from crisp_ik.engine.inverse.search import search
from crisp_ik.engine.jit import (
    IN_1D,
    IN_2D,
    OUT_1D,
    OUT_2D,
    address,
    clear,
    entry_point,
    monotonic,
    stack,
)
from crisp_ik.engine.packed import PRISMATIC, size
from crisp_ik.poses import LARGEST_VALUE

_INT, _FLOAT, _BOOL = types.int64, types.float64, types.boolean


@entry_point(IN_1D, IN_1D, _BOOL, IN_1D, _BOOL, _INT, _FLOAT, _FLOAT, _FLOAT, OUT_1D)
def solve_one(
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
    """Check the input and solve. False leaves the input to Python, to convert or explain."""
    model, dof, approach = address(packed, 0), size(packed, PRISMATIC), stack(PER_DRIVE)
    if len(pose) == 7:
        target, valid = from_pose(pose), is_pose(pose)
    elif len(pose) == 16 and is_matrix:
        target, valid = from_matrix(pose)
    else:
        return False
    if not (valid and len(seed) == dof and time_limit > 0):
        return False
    if not (0 < position_tolerance < math.inf and 0 < orientation_tolerance < math.inf):
        return False
    clear(approach, DRIVES * dof)
    for joint in range(dof):
        if not abs(seed[joint]) < LARGEST_VALUE:
            return False
    deadline = monotonic() + time_limit if time_limit < math.inf else math.inf
    goal = make_goal(model, mode, position_tolerance, orientation_tolerance)
    search(model, goal, target, address(seed, 0), seeded, approach, deadline, address(result, 0))
    return True


@entry_point(IN_1D, IN_2D, IN_2D, _BOOL, _INT, _FLOAT, _FLOAT, _FLOAT, OUT_2D)
def solve_rows(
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
    """Solve checked poses independently, from one seed or a seed each."""
    model, approach = address(packed, 0), stack(PER_DRIVE)
    clear(approach, DRIVES * seeds.shape[1])
    goal = make_goal(model, mode, position_tolerance, orientation_tolerance)
    for row in range(len(poses)):
        pose, seed = from_pose(poses[row]), address(seeds[row % len(seeds)], 0)
        search(model, goal, pose, seed, seeded, approach, deadline, address(results[row], 0))


@entry_point(IN_1D, IN_2D, IN_1D, _INT, IN_2D, _INT, _FLOAT, _FLOAT, _FLOAT, _FLOAT, OUT_2D)
def follow_rows(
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
    """Continue from the joints in the first result row, aiming `finer` times the tolerances."""
    model, preferred = address(packed, 0), address(posture, 0)
    goal = make_goal(model, mode, position_tolerance, orientation_tolerance)
    aim = make_goal(model, mode, finer * position_tolerance, finer * orientation_tolerance)
    return follow(model, goal, aim, poses, preferred, style, approaches, deadline, results)
