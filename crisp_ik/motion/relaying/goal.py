"""One goal of a planner, seen through on the real controller. It succeeds only if it was run."""

import math
import time
from collections.abc import Callable

from crisp_ik.errors import CrispError
from crisp_ik.motion.control.controller import Command, ControllerGoal, Ending, Outcome
from crisp_ik.motion.control.progress import SETTLED, Progress
from crisp_ik.motion.relaying.correcting import Miss
from crisp_ik.motion.relaying.relay import Relay, RelayedController
from crisp_ik.motion.relaying.request import Request

_ANSWER_TIME = 5.0  # s for a controller to accept or reject a goal
# One that is still on an earlier goal may leave this one unread, and run it at any later time.
_ANSWER_TIME_IF_BUSY = 1.0
_STOP_TIME = 3.0  # s for it to end a cancelled one
_ARRIVAL_TIME = 2.0  # s for the arm to arrive, after the controller has said that it has
_LONGEST_SILENCE = 2.0
# An arm that ends within this (rad or m) has run the goal, if it went at least half of the way.
_FARTHEST_END = 0.1


class RelayedGoal:
    """Making one sends it on. Call `update` often, until there is an `outcome`.

    Args:
        relay: Of the arm.
        read: Gives the planner's trajectory.
        controller: That runs it.
        send: Sends a goal to that controller.
        obstacle: Says why no goal can run now, such as a controller that has gone away. Empty if
            one can.
        wall_clock: For waits that must end even when simulated time stands still.
    """

    def __init__(
        self,
        relay: Relay,
        read: Callable[[], Request],
        controller: RelayedController,
        send: Callable[[Command], ControllerGoal],
        obstacle: Callable[[], str],
        wall_clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._relay = relay
        self._commander = relay.commander
        self._controller = controller
        self._obstacle = obstacle
        self._wall_clock = wall_clock
        self._remote: ControllerGoal | None = None  # None for a stop
        self._progress: Progress | None = None
        self._sent_at = wall_clock()
        self._cancelled_at = math.inf
        self._succeeded_at = math.inf
        self._gave_way_at = math.inf
        self._fault = ""
        self.outcome: Outcome | None = None
        self.miss: Miss | None = None
        with relay.lock:
            is_busy = self._commander.estimate.may_run_on
            self._answer_time = _ANSWER_TIME_IF_BUSY if is_busy else _ANSWER_TIME
            try:
                command, self.miss = relay.trajectory(read, controller, True, obstacle())
            except CrispError as error:
                command = None
                self.outcome = Outcome(Ending.ABORTED, f"refused a goal: {error}")
            running = self._commander.estimate.running
            if command is not None and running is not None:
                self._remote = send(command)
                self._progress = running.progress
            self._number = self._commander.commands

    @property
    def awaits_answer(self) -> bool:
        """Whether the controller has yet to accept or reject it."""
        return self.outcome is None and self._remote is not None and not self._remote.is_accepted

    def cancel(self) -> None:
        with self._relay.lock:
            if self._cancelled_at < math.inf:
                return
            self._cancelled_at = self._wall_clock()
            if self.outcome is None and self._commander.commands == self._number:
                self._commander.hold()
                if self.awaits_answer:  # Its time may be up, and yet it has not begun.
                    self._controller.cancel()

    def update(self) -> None:
        if self.outcome is not None:
            return
        with self._relay.lock:
            self._commander.update()
            remote = self._remote
            if remote is None:
                self._see_the_stop_through()
            elif remote.outcome is not None and remote.outcome.end is Ending.REJECTED:
                self.outcome = remote.outcome
            elif self._cancelled_at < math.inf:
                self._see_the_cancel_through(remote.outcome)
            elif self._commander.commands != self._number:
                # After a command on its topic, a controller reports success for the goal it left.
                self._give_way()
            elif remote.outcome is not None:
                self._finish(remote.outcome)
            else:
                self._fault = self._find_fault()
                if self._fault:
                    self.cancel()

    def _abort(self, cause: str) -> None:
        self.outcome = Outcome(Ending.ABORTED, f"ended a goal: {cause}")

    def _give_way(self) -> None:
        """A stop is seen through first, since the controller may ignore it."""
        self._gave_way_at = min(self._gave_way_at, self._wall_clock())
        if not self._commander.was_stopped:
            self._abort("a later command replaced it")
        elif not self._commander.is_stopping or self._wall_clock() > self._gave_way_at + _STOP_TIME:
            self._abort("the arm was stopped")

    def _see_the_stop_through(self) -> None:
        relay = self._relay
        is_seen = not self._commander.estimate.is_blind(relay.clock())
        if self._commander.commands != self._number and not self._commander.was_stopped:
            self._abort("a later command replaced it")
        elif is_seen and not self._commander.is_stopping and relay.readings.is_still():
            self.outcome = Outcome(Ending.SUCCEEDED, "the arm was told to stop", 0)
        elif self._wall_clock() > self._sent_at + _STOP_TIME:
            self._abort("the arm was told to stop, but is not seen to stand still")

    def _see_the_cancel_through(self, outcome: Outcome | None) -> None:
        if outcome is None and self._wall_clock() <= self._cancelled_at + _STOP_TIME:
            return
        if outcome is None or self._fault:
            self._abort(self._fault or "the controller did not answer the cancel")
        elif outcome.end is Ending.SUCCEEDED:
            self.outcome = Outcome(Ending.CANCELED, "the arm was stopped", 0)
        else:
            self.outcome = outcome

    def _finish(self, outcome: Outcome) -> None:
        """A controller with no tolerances reports success by the clock, wherever the arm is."""
        if not outcome.is_success:
            # MoveIt would take a success with an error code for a success.
            is_mislabelled = outcome.end is Ending.SUCCEEDED
            self.outcome = outcome._replace(end=Ending.ABORTED) if is_mislabelled else outcome
            return
        progress = self._progress
        assert progress is not None
        progress.catch_up(self._relay.readings)
        self._succeeded_at = min(self._succeeded_at, self._wall_clock())
        is_small = progress.travel < SETTLED
        if progress.has_arrived(_FARTHEST_END, 0.0 if is_small else 0.5):
            self.outcome = outcome
        elif self._wall_clock() > self._succeeded_at + _ARRIVAL_TIME:
            self._abort(
                "the controller reported success, but the arm is not seen to have gone the way"
            )

    def _find_fault(self) -> str:
        if self.awaits_answer and self._wall_clock() > self._sent_at + self._answer_time:
            return "the controller did not answer"
        if self._relay.silence() > _LONGEST_SILENCE:
            return "the joint states have stopped; has the controller gone away?"
        return self._obstacle()
