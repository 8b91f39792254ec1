"""What the stack needs from a joint trajectory controller."""

from enum import Enum
from typing import NamedTuple, Protocol

from crisp_ik.arrays import Array
from crisp_ik.motion.curve import Curve


class Command(NamedTuple):
    """The curve has a column for each name. Its time 0 is `stamp`; or its arrival, if that is 0."""

    names: tuple[str, ...]
    curve: Curve
    stamp: float = 0.0


class Ending(Enum):
    SUCCEEDED = "succeeded"
    CANCELED = "canceled"
    ABORTED = "aborted"
    REJECTED = "rejected"


class Outcome(NamedTuple):
    """How a goal ended. `code` is the controller's, where 0 is no error. It is None for ours."""

    end: Ending
    text: str = ""
    code: int | None = None

    @property
    def is_success(self) -> bool:
        """Some controllers end a goal as succeeded, with an error code."""
        return self.end is Ending.SUCCEEDED and not self.code


class ControllerGoal(Protocol):
    """A command that went by the controller's action."""

    @property
    def is_accepted(self) -> bool: ...

    @property
    def outcome(self) -> Outcome | None: ...


class Reference(NamedTuple):
    """Where a controller says that it is commanding its joints to be."""

    time: float
    joints: Array


class Controller(Protocol):
    """Each command replaces the one before."""

    name: str  # for messages

    @property
    def goal(self) -> ControllerGoal | None:
        """That of the last command. None if it went by the topic, which gives no answer."""

    def most_points(self, joint_count: int) -> float:
        """That a command may have, and still arrive by `send`."""

    def reference(self, names: tuple[str, ...]) -> Reference | None:
        """The newest that it has given for these joints."""

    def send(self, command: Command) -> None:
        """By the action or by the topic, whichever was chosen."""

    def publish(self, command: Command) -> None:
        """By the topic."""

    def cancel(self) -> None:
        """Every goal of ours that has not ended. The controller then holds at once."""
