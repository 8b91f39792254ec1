"""How a solve can end."""

from enum import IntEnum


class Status(IntEnum):
    """Only `SOLVED` is a success. It prints as its name in lower case."""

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
