"""One goal of a planner, seen through on the real controller. It succeeds only if it was run."""

import math
import time
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple, Protocol

from crisp_ik.errors import CrispError
from crisp_ik.motion.relaying.correcting import Miss
from crisp_ik.motion.relaying.relay import Relay
from crisp_ik.motion.relaying.request import Request, Route

_ANSWER_TIME = 5.0  # s for a controller to accept or reject a goal
_STOP_TIME = 3.0  # s for it to end a cancelled one
_CANCEL_TIME = 0.3  # s after a cancel, when it is sent a brake as well
_LONGEST_SILENCE = 2.0


class End(Enum):
    SUCCEEDED = "succeeded"
    CANCELED = "canceled"
    ABORTED = "aborted"
    REJECTED = "rejected"


class Outcome(NamedTuple):
    """`code` is the controller's error code, where 0 is none. It is None for the relay's own."""

    end: End
    text: str = ""
    code: int | None = None


class RemoteGoal(Protocol):
    """A goal on the real controller."""

    is_accepted: bool
    outcome: Outcome | None

    def cancel(self) -> None:
        """Now, or as soon as it is accepted."""


class RelayedGoal:
    """Making one sends it on. Call `update` often, until there is an `outcome`.

    Args:
        relay: Of the arm.
        read: Gives the planner's trajectory.
        route: The controller's topic, for brakes.
        send: Sends a goal to the controller.
        obstacle: Says why no goal can run now, such as a controller that has gone away. Empty if
            one can.
        wall_clock: For waits that must end even when simulated time stands still.
    """

    def __init__(
        self,
        relay: Relay,
        read: Callable[[], Request],
        route: Route,
        send: Callable[[Request], RemoteGoal],
        obstacle: Callable[[], str],
        wall_clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._relay = relay
        self._route = route
        self._obstacle = obstacle
        self._wall_clock = wall_clock
        self._remote: RemoteGoal | None = None
        self._sent_at = wall_clock()
        self._cancelled_at = math.inf
        self._fault = ""
        self.outcome: Outcome | None = None
        self.miss: Miss | None = None
        with relay.lock:
            try:
                self._start(read, send)
            except CrispError as error:
                self.outcome = Outcome(End.ABORTED, f"refused a goal: {error}")
            self._number = relay.commands

    @property
    def awaits_answer(self) -> bool:
        """Whether the controller has yet to accept or reject it."""
        return self.outcome is None and self._remote is not None and not self._remote.is_accepted

    def cancel(self) -> None:
        if self._cancelled_at == math.inf:
            self._cancelled_at = self._wall_clock()
            if self._remote is not None and self.outcome is None:
                self._remote.cancel()

    def update(self) -> None:
        if self.outcome is not None:
            return
        with self._relay.lock:
            if self._relay.commands != self._number and self._cancelled_at == math.inf:
                self._give_way()
            elif self._remote is None:
                self._see_the_brake_through()
            elif self._remote.outcome is not None:
                self._finish(self._remote.outcome)
            elif self._cancelled_at < math.inf:
                self._see_the_cancel_through()
            else:
                self._fault = self._find_fault()
                if self._fault:
                    self.cancel()

    def _start(self, read: Callable[[], Request], send: Callable[[Request], RemoteGoal]) -> None:
        request, self.miss = self._relay.trajectory(read, self._route, True, self._obstacle())
        if request is not None:
            self._remote = send(request)

    def _give_way(self) -> None:
        """After a command on its topic, a controller reports success for the goal that it left."""
        if self._relay.is_braking and self._remote is None:
            self._number = self._relay.commands  # It is this stop again.
            return
        if self._remote is not None and self._relay.is_braking:
            self._remote.cancel()  # The brake may have overtaken the goal on the way.
        cause = "the arm was stopped" if self._relay.is_braking else "a later command replaced it"
        self.outcome = Outcome(End.ABORTED, f"ended a goal: {cause}")

    def _see_the_brake_through(self) -> None:
        if not self._relay.is_commanded() or self._wall_clock() > self._sent_at + _STOP_TIME:
            self.outcome = Outcome(End.SUCCEEDED, "the arm was told to stop", 0)

    def _see_the_cancel_through(self) -> None:
        waited = self._wall_clock() - self._cancelled_at
        if waited > _CANCEL_TIME and self._relay.commands == self._number:
            self._relay.stop(self._route)
        if waited > _STOP_TIME:
            cause = self._fault or "the controller did not answer the cancel"
            self.outcome = Outcome(End.ABORTED, f"ended a goal: {cause}")

    def _finish(self, outcome: Outcome) -> None:
        is_the_last_command = self._relay.commands == self._number
        if outcome.end is End.SUCCEEDED and outcome.code:
            outcome = outcome._replace(end=End.ABORTED)  # MoveIt would take it for a success.
        if outcome.end is End.SUCCEEDED and not is_the_last_command:
            outcome = Outcome(End.CANCELED, "the arm was stopped")
        if is_the_last_command and outcome.end is End.REJECTED:
            self._relay.take_back(self._route)
        elif is_the_last_command and outcome.end is not End.SUCCEEDED:
            self._relay.commanded.forget()  # The controller holds where it is.
        if self._fault:
            outcome = Outcome(End.ABORTED, f"ended a goal: {self._fault}")
        self.outcome = outcome

    def _find_fault(self) -> str:
        if self.awaits_answer and self._wall_clock() > self._sent_at + _ANSWER_TIME:
            return "the controller did not answer"
        if self._relay.silence() > _LONGEST_SILENCE:
            return "the joint states have stopped; has the controller gone away?"
        return self._obstacle()
