"""How a solve can end."""

from enum import IntEnum


class Status(IntEnum):
    """How a query ended. Only `SOLVED` is a success. It prints as its name in lower case.

    Attributes:
        SOLVED: The joints are inside the limits, and meet the target within the tolerances.
        UNREACHABLE: No solution was found. That is strong evidence, but not a proof.
        TIMED_OUT: The time limit ran out first.
        OUTSIDE_TRAINING_DATA: A `crisp` model has no samples around this pose.
        IN_COLLISION: Every solution that was found was vetoed by `is_clear`.
        BRANCH_FLIP: On a path, the pose can be reached, but not smoothly from the one before.
        SINGULAR: On a path, the joints would have to whip round to pass a singularity.
        NOT_ATTEMPTED: On a path, an earlier pose failed.
        START_OUTSIDE_LIMITS: A plan would have to start from joints that are past their limits.
        TOO_FAR: Every solution moves a joint further than was allowed.
    """

    SOLVED = 0
    UNREACHABLE = 1
    TIMED_OUT = 2
    OUTSIDE_TRAINING_DATA = 3
    IN_COLLISION = 4
    # Paths only
    BRANCH_FLIP = 5
    SINGULAR = 6
    NOT_ATTEMPTED = 7
    START_OUTSIDE_LIMITS = 8
    TOO_FAR = 9

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, specification: str) -> str:
        return format(str(self), specification)

    @property
    def reason(self) -> str:
        """The status in words that can follow "the pose"."""
        return _REASONS[self]

    def reason_for(self, position_error: float, orientation_error: float) -> str:
        """`reason`, made exact by the closest miss in metres and radians."""
        if self not in (Status.UNREACHABLE, Status.TIMED_OUT):
            return self.reason
        reason = self.reason
        if self == Status.UNREACHABLE and position_error < _NEAR_MISS:
            is_turned = orientation_error > _NEAR_TURN
            how = "in that orientation" if is_turned else "within the tolerance"
            reason = f"is unreachable {how}"
        miss = f"{1e3 * position_error:.3g} mm, {orientation_error:.3g} rad"
        return f"{reason} (closest miss: {miss})"


_NEAR_MISS = 0.005  # m; a closer miss has reached the position
_NEAR_TURN = 0.05  # rad; a wider one has not reached the orientation
_REASONS = {
    Status.SOLVED: "is solved",
    Status.UNREACHABLE: "is unreachable: outside the workspace or the joint limits",
    Status.TIMED_OUT: "timed out before a solution was found",
    Status.OUTSIDE_TRAINING_DATA: "is outside the training data of this crisp model",
    Status.IN_COLLISION: "puts the arm in collision",
    Status.BRANCH_FLIP: "needs a branch flip: the arm cannot get there from the pose before it",
    Status.SINGULAR: "crosses a singularity too fast: the joints would whip round",
    Status.NOT_ATTEMPTED: "was not attempted, because an earlier pose failed",
    Status.START_OUTSIDE_LIMITS: "cannot be approached: the arm stands outside its joint limits",
    Status.TOO_FAR: "has no solution near enough to the arm's joints",
}
