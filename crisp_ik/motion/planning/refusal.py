"""Why a path cannot be planned, by place, joint and cause."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.goal import FIRST_JOINT, ORIENTATION_ERROR, POSITION_ERROR, STATUS
from crisp_ik.engine.inverse.status import Status
from crisp_ik.solving.clearance import Clearance
from crisp_ik.solving.solver import Solver

_AT_A_LIMIT = 2e-4  # rad or m; twice the margin that paths keep
_A_JUMP = 0.1  # rad or m
_OF_ONE_JOINT = (Status.UNREACHABLE, Status.BRANCH_FLIP, Status.SINGULAR)


class Refused(Exception):
    """`place` is along the line, and `reason` can follow the words "the pose"."""

    def __init__(self, status: Status, place: float, reason: str | None = None) -> None:
        self.status = status
        self.place = place
        self.reason = reason or status.reason


def require_solved(
    rows: Array, places: Array, solver: Solver, names: tuple[str, ...], clearance: Clearance | None
) -> Array:
    """The joints of result rows along a path. Raises `Refused` for the first that is not solved."""
    failures = np.flatnonzero(rows[:, STATUS])
    if not len(failures):
        return rows[:, FIRST_JOINT:]
    index = failures[0]
    row = rows[index]
    joints = row[FIRST_JOINT:]
    status = Status(int(row[STATUS]))
    reason = status.reason_for(row[POSITION_ERROR], row[ORIENTATION_ERROR])
    if status == Status.IN_COLLISION and clearance:
        reason += clearance.at(joints) or ""
    elif status in _OF_ONE_JOINT:
        before = rows[max(index - 1, 0), FIRST_JOINT:]
        reason += _joint_to_blame(status, before, joints, solver, names)
    raise Refused(status, places[index], reason)


def limit_words(solver: Solver, names: tuple[str, ...], joints: Array, joint: int) -> str:
    limits = solver.lower[joint], solver.upper[joint]
    nearer = min(limits, key=lambda limit: abs(limit - joints[joint]))
    return f"{names[joint]} is stopped by its limit of {nearer:g}"


def _joint_to_blame(
    status: Status, before: Array, joints: Array, solver: Solver, names: tuple[str, ...]
) -> str:
    """Words to add to a reason. Empty if no one joint stands out."""
    gaps = np.minimum(joints - solver.lower, solver.upper - joints)
    if gaps.min() < _AT_A_LIMIT:
        return f"; {limit_words(solver, names, joints, int(gaps.argmin()))}"
    jumps = np.abs(joints - before)
    name = names[jumps.argmax()]
    if status == Status.BRANCH_FLIP and jumps.max() < _A_JUMP:
        return f"; this branch ends at a singularity, with {name} moving most"
    if status != Status.UNREACHABLE:
        return f"; {name} would jump by {jumps.max():.2g}"
    return ""
