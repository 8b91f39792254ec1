"""Result codes, in MoveIt's numbering, for each way that a request can end."""

import traceback

from crisp_ik import errors
from crisp_ik.engine.inverse.status import Status
from crisp_ik.srv import SolveIK

Code = SolveIK.Response

_OF_STATUS = {
    Status.SOLVED: Code.SUCCESS,
    Status.TIMED_OUT: Code.TIMED_OUT,
    Status.IN_COLLISION: Code.GOAL_IN_COLLISION,
    Status.START_OUTSIDE_LIMITS: Code.INVALID_ROBOT_STATE,
}
_OF_ERROR = (
    (errors.StaleStateError, Code.ROBOT_STATE_STALE),
    (errors.MotionError, Code.CONTROL_FAILED),
    (errors.FrameError, Code.FRAME_TRANSFORM_FAILURE),
    (errors.LinkError, Code.INVALID_LINK_NAME),
    (errors.JointError, Code.INVALID_ROBOT_STATE),
    (errors.CollisionShapeError, Code.COLLISION_CHECKING_UNAVAILABLE),
    (errors.InputError, Code.INVALID_GOAL_CONSTRAINTS),
)


class Refusal(errors.CrispError):
    """A request ends with this code."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


def code_of_status(status: Status) -> int:
    return _OF_STATUS.get(status, Code.NO_IK_SOLUTION)


def outcome_of(error: Exception) -> tuple[int, str]:
    """Code and message. Even a fault of ours must reach the client as an answer."""
    if isinstance(error, Refusal):
        return error.code, str(error)
    if not isinstance(error, errors.CrispError):
        traceback.print_exception(error)
        return Code.FAILURE, f"internal error: {error!r}"
    codes = (code for kind, code in _OF_ERROR if isinstance(error, kind))
    return next(codes, Code.FAILURE), str(error)
