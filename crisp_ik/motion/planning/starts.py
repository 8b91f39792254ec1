"""The configurations in which a path can be begun, the most natural first."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.goal import FIRST_JOINT, STATUS
from crisp_ik.engine.inverse.status import Status
from crisp_ik.motion.planning.line import Line
from crisp_ik.motion.planning.refusal import Refused
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.options import Options
from crisp_ik.solving.path import follow_path
from crisp_ik.solving.solver import Solver

_OTHER_BRANCHES = 8
_MOST_STARTS = 40  # with their windings; each costs a whole path
_LOOK_AHEAD = 0.004  # arm lengths along the path, to find a way out of a singular first pose
_ON_THE_SPOT = 0.005  # arm lengths; a tip this near is at the first pose


def nearest_start(
    solver: Solver,
    pose: Array,
    start: Array | None,
    options: Options,
    is_clear: IsClear | None,
    max_swing: float,
    names: tuple[str, ...],
) -> Array:
    """The result row of the first pose's nearest solution that swings no joint too far."""
    seed = None if start is None else start[None]
    row = solver.first_of_path(pose, seed, options, is_clear)
    if start is None or row[STATUS]:
        return row
    swings = np.abs(row[FIRST_JOINT:] - start)
    if swings.max() <= max_swing:
        return row
    # The nearest solution is not always the one whose largest swing is least.
    bounded = solver.around(start, max_swing)
    if bounded:
        row = bounded.first_of_path(pose, seed, options, is_clear)
        if not row[STATUS]:
            return row
    raise Refused(
        Status.TOO_FAR,
        0.0,
        f"would swing {names[swings.argmax()]} by {swings.max():.3g}, over the max_swing of "
        f"{max_swing:g}",
    )


def other_starts(
    solver: Solver,
    line: Line,
    nearest: Array,
    start: Array | None,
    options: Options,
    is_clear: IsClear | None,
    max_swing: float,
    tolerance: float,
) -> Iterator[Array]:
    """Other result rows of the first pose, for a path that cannot be done from `nearest`.

    An arm that is at the first pose already is not sent away to another branch. It may only unwind
    a joint, or change its posture with the tip standing still, to within `tolerance`.
    """
    pose = line.at(np.zeros(1))
    joints = nearest[FIRST_JOINT:]
    options = replace(options, directed=False)
    origin = joints if start is None else start
    ways_out = _out_of_a_singularity(solver, line, joints, options)
    branches, _ = solver.distinct(pose, origin[None], _OTHER_BRANCHES, options, None)
    others = [row[FIRST_JOINT:] for row in (*ways_out, *branches) if not row[STATUS]]
    away = np.inf if start is None else _stray(solver, start, joints)
    if start is not None and away < _ON_THE_SPOT * solver.length:
        others = [each for each in others if _stray(solver, start, each) < away + tolerance / 2]
    wound = np.vstack([solver.windings(each) for each in (joints, *others)])
    if start is not None:
        wound = wound[np.abs(wound - start).max(axis=1) <= max_swing]
    tried = [joints]
    for each in wound[np.argsort(np.linalg.norm(wound - origin, axis=1), kind="stable")]:
        if len(tried) <= _MOST_STARTS and np.abs(tried - each).max(axis=1).min() > 1e-3:
            tried.append(each)
            for row in solver.solved_from(pose, each[None], options, options.deadline()):
                if is_clear is None or is_clear(row[FIRST_JOINT:]):
                    yield row


def _out_of_a_singularity(solver: Solver, line: Line, joints: Array, options: Options) -> Array:
    """A singular pose has many solutions. These are the ones that the path leads back to."""
    distance = min(_LOOK_AHEAD * solver.length, line.marks[-1])
    way_back = line.at(distance * np.append(np.geomspace(1, 1e-3, 12), 0))
    ahead, _ = solver.distinct(way_back[:1], joints[None], _OTHER_BRANCHES, options, None)
    ends = []
    for first in ahead:
        rows, _ = follow_path(solver, way_back, first, None, options, None, unhurried=True)
        ends.append(rows[-1])
    return np.array(ends)


def _stray(solver: Solver, start: Array, end: Array) -> float:
    """How far the tip gets from where it began on a joint move."""
    tips = solver.forward(np.linspace(start, end, 9))[:, :3, 3]
    return float(np.linalg.norm(tips - tips[0], axis=1).max())
