"""What following a trajectory needs from a controller, and what it expects of the arm."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from crisp_ik.motion.gate import Command
from crisp_ik.motion.readings import Reading


class Verdict(NamedTuple):
    """How the controller says that a command ended."""

    succeeded: bool
    text: str


class Controller(Protocol):
    """A joint trajectory controller. Each command replaces the one before."""

    name: str  # for messages
    gives_verdicts: bool
    most_bytes: float  # that one command may have and still arrive

    @property
    def has_accepted(self) -> bool:
        """Whether it has said that it runs the last command."""

    @property
    def verdict(self) -> Verdict | None:
        """On the last command, once there is one."""

    @property
    def reference(self) -> Reading | None:
        """Where it last said that it was commanding the arm to be."""

    def send(self, command: Command) -> None:
        """Replace whatever is running."""

    def cancel(self) -> bool:
        """Drop the last command and hold at once. False if this controller has no way to."""


@dataclass(frozen=True)
class Tolerances:
    """As the IK node's parameters of the same names, in rad or m, and seconds."""

    tracking_tolerance: float = 0.1
    goal_tolerance: float = 1e-3
    goal_timeout: float = 2.0
    joint_state_timeout: float = 0.5
    start_timeout: float = 8.0
    pause_timeout: float = 30.0
    # A tiny or closed path is near its end all along, so this share of it must be behind the arm.
    share_to_cover: float = 0.9
