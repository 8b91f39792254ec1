"""Why a path cannot be planned, by place, joint and cause."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.goal import FIRST_JOINT, ORIENTATION_ERROR, POSITION_ERROR, STATUS
from crisp_ik.engine.inverse.status import Status
from crisp_ik.solving.clearance import Clearance
from crisp_ik.solving.solver import Solver

_AT_A_LIMIT, _A_JUMP = 2e-4, 0.1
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
    if len(failures):
        index = failures[0]
        row = rows[index]
        status = Status(int(rows[index, STATUS]))
        reason = status.reason_for(row[POSITION_ERROR], row[ORIENTATION_ERROR])
        joints = row[FIRST_JOINT:]
        if status == Status.IN_COLLISION and clearance:
            reason += clearance.at(joints) or ""
        elif status in _OF_ONE_JOINT:
            jumps = np.abs(joints - rows[max(index - 1, 0), FIRST_JOINT:])
            gaps = np.minimum(joints - solver.lower, solver.upper - joints)
            if gaps.min() < _AT_A_LIMIT:
                reason += f"; {limit_words(solver, names, joints, int(gaps.argmin()))}"
            elif status == Status.BRANCH_FLIP and jumps.max() < _A_JUMP:
                reason += (
                    f"; this branch ends at a singularity, with {names[jumps.argmax()]} moving most"
                )
            elif status != Status.UNREACHABLE:
                reason += f"; {names[jumps.argmax()]} would jump by {jumps.max():.2g}"
        raise Refused(status, places[index], reason)
    return rows[:, FIRST_JOINT:]


def limit_words(solver: Solver, names: tuple[str, ...], joints: Array, joint: int) -> str:
    limit = min(
        solver.lower[joint], solver.upper[joint], key=lambda value: abs(value - joints[joint])
    )
    return f"{names[joint]} is stopped by its limit of {limit:g}"
