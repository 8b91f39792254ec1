"""Judging from its joint states whether an arm follows a command, and whether it has arrived."""

import numpy as np

from crisp_ik.errors import MotionError
from crisp_ik.motion.control.controller import Controller, Ending, Outcome
from crisp_ik.motion.control.progress import IN_A_ROW, SETTLED, Progress
from crisp_ik.motion.following.tolerances import Tolerances

_LEAST_ADVANCE = 0.02  # s of the trajectory


class Watch:
    """Make it once the command has been sent."""

    def __init__(
        self,
        progress: Progress,
        names: tuple[str, ...],
        controller: Controller,
        tolerances: Tolerances,
    ) -> None:
        self.progress = progress
        self._names = names
        self._controller_name = controller.name
        self._goal = controller.goal
        self._tolerances = tolerances
        self._last_reading = progress.reading
        self._readings_at_the_end = 0
        self._mark = 0.0
        self._advanced_at = progress.start
        self._succeeded_at = np.inf

    def has_arrived(self, still: bool) -> bool:
        """Whether the arm has gone the whole way. Raises a `MotionError` if it is not going to."""
        self._require_on_the_path()
        self._note_advance()
        progress = self.progress
        tolerances = self._tolerances
        outcome = self._goal.outcome if self._goal else None
        now = progress.reading.time
        name = self._controller_name
        if outcome is not None and not outcome.is_success:
            raise MotionError(f"the controller {name} {_words_of(outcome)}")
        due = now >= progress.start + progress.path.end
        arrived = due and self._readings_at_the_end >= IN_A_ROW
        settled = progress.has_arrived(
            max(SETTLED, tolerances.goal_tolerance), tolerances.share_to_cover / 2
        )
        if outcome is not None:
            if arrived or (settled and still):
                return True
            self._succeeded_at = min(self._succeeded_at, now)
            if now > self._succeeded_at + tolerances.goal_timeout:
                raise MotionError(
                    f"the controller {name} reported success, but {self._shortfall()}"
                )
            return False
        stalled = now - self._advanced_at
        if self._goal is None:
            if arrived:
                return True
            if settled and due and stalled > tolerances.goal_timeout:
                raise MotionError(
                    f"the arm did not arrive: {self._shortfall()}, over the parameter "
                    f"goal_tolerance of {tolerances.goal_tolerance:g}; it was told to hold"
                )
        started = self._mark > 0 or (self._goal is not None and self._goal.is_accepted)
        if not started and stalled > tolerances.start_timeout:
            raise MotionError(
                f"the arm did not move in {tolerances.start_timeout:g} s (the parameter "
                f"start_timeout): is the controller on {name} active?"
            )
        if stalled > tolerances.pause_timeout:
            raise MotionError(
                f"the arm fell behind: it has not moved on for {tolerances.pause_timeout:g} s (the "
                f"parameter pause_timeout), and {self._shortfall()}; it was told to hold"
            )
        return False

    def _require_on_the_path(self) -> None:
        if self.progress.is_astray:
            errors = np.abs(self.progress.stray_errors[-1])
            name = self._names[errors.argmax()]
            raise MotionError(
                f"the arm left the path: {name} is {errors.max():.4f} from it, over the "
                "parameter tracking_tolerance; it was told to hold",
                joint=name,
            )

    def _note_advance(self) -> None:
        progress = self.progress
        if progress.reading is self._last_reading:
            return
        self._last_reading = progress.reading
        if progress.place > self._mark + _LEAST_ADVANCE:
            self._mark = progress.place
            self._advanced_at = progress.reading.time
        if progress.has_arrived(self._tolerances.goal_tolerance, self._tolerances.share_to_cover):
            self._readings_at_the_end += 1
        else:
            self._readings_at_the_end = 0

    def _shortfall(self) -> str:
        progress = self.progress
        gaps = self.progress.gaps_to_end
        if progress.travel_left > progress.travel / 2:
            return f"the arm went only {1 - progress.travel_left / progress.travel:.0%} of the way"
        return f"{self._names[gaps.argmax()]} is {gaps.max():.4f} from the end"


def _words_of(outcome: Outcome) -> str:
    if outcome.end is Ending.REJECTED:
        return "rejected the trajectory: is it active, and are its joints the arm's?"
    if outcome.code is None:
        return outcome.text
    return f"ended the goal with code {outcome.code}: {outcome.text or 'it gave no reason'}"
