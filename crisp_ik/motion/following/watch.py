"""Judging from its joint states whether an arm follows a command, and whether it has arrived."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import MotionError
from crisp_ik.motion.curve import ArmState
from crisp_ik.motion.following.controller import Controller, Tolerances
from crisp_ik.motion.following.progress import Progress
from crisp_ik.motion.gate import Command
from crisp_ik.motion.readings import Disagreement, Reading

# An arm that stops this near its goal (rad or m) has settled; a controller may call that arrived.
SETTLED = 0.02
# It takes this many readings in a row to believe that the arm has left the path, or has arrived.
_IN_A_ROW = 3
_LEAST_ADVANCE = 0.02  # s of the trajectory
_SHORTEST_INTERVAL = 0.004  # s; a faster arm's other readings are skipped
_ON_THE_CLOCK = 2e-3  # rad or m


class Watch:
    """Its methods raise a `MotionError` for what should stop the arm."""

    def __init__(
        self, command: Command, reading: Reading, controller: Controller, tolerances: Tolerances
    ) -> None:
        self.progress = Progress(command.trajectory, command.start, reading)
        self._command = command
        self._controller = controller
        self._tolerances = tolerances
        self._off_path: list[Reading] = []
        self._readings_at_the_end = 0
        self._mark = 0.0
        self._advanced_at = command.start
        self._succeeded_at = np.inf

    def observe(self, readings: list[Reading], strict: bool = True) -> None:
        """Follow the arm along the path. Unless `strict`, readings off it raise nothing."""
        for reading in readings:
            if reading.stamp - self.progress.reading.stamp < _SHORTEST_INTERVAL:
                continue
            place, errors = self.progress.locate(reading)
            if np.abs(errors).max() > self._tolerances.tracking_tolerance:
                self._take_off_path(reading, errors, strict)
            else:
                self._take_on_path(reading, place, errors, strict)

    def _take_off_path(self, reading: Reading, errors: Array, strict: bool) -> None:
        self._off_path.append(reading)
        if strict and len(self._off_path) >= _IN_A_ROW:
            name = self._command.joint_names[np.abs(errors).argmax()]
            raise MotionError(
                f"the arm left the path: {name} is {np.abs(errors).max():.4f} from it, over the "
                "parameter tracking_tolerance; it was told to hold",
                joint=name,
            )

    def _take_on_path(self, reading: Reading, place: float, errors: Array, strict: bool) -> None:
        progress = self.progress
        tolerances = self._tolerances
        strays = self._off_path
        self._off_path = []
        was_near = np.abs(progress.errors).max() < tolerances.tracking_tolerance / 2
        progress.advance(reading, place, errors)
        if place > self._mark + _LEAST_ADVANCE:
            self._mark = place
            self._advanced_at = reading.stamp
        if progress.has_arrived(tolerances.goal_tolerance, tolerances.share_to_cover):
            self._readings_at_the_end += 1
        else:
            self._readings_at_the_end = 0
        # No arm leaps off its path and back, so that reading was of another.
        has_leapt_back = bool(strays) and np.abs(strays[-1].joints - reading.joints).max() > SETTLED
        if strict and was_near and has_leapt_back:
            disagreement = Disagreement(reading, strays[-1])
            raise MotionError(disagreement.describe(self._command.joint_names))

    def has_arrived(self, still: bool) -> bool:
        """Whether the arm has gone the whole way. Raises if it is not going to."""
        progress = self.progress
        tolerances = self._tolerances
        verdict = self._controller.verdict
        now = progress.reading.stamp
        name = self._controller.name
        if verdict is not None and not verdict.succeeded:
            raise MotionError(f"the controller {name} {verdict.text}")
        due = now >= self._command.start + progress.trajectory.duration
        arrived = due and self._readings_at_the_end >= _IN_A_ROW
        settled = progress.has_arrived(
            max(SETTLED, tolerances.goal_tolerance), tolerances.share_to_cover / 2
        )
        if verdict is not None:
            if arrived or (settled and still):
                return True
            self._succeeded_at = min(self._succeeded_at, now)
            if now > self._succeeded_at + tolerances.goal_timeout:
                raise MotionError(
                    f"the controller {name} reported success, but {self._shortfall()}"
                )
            return False
        stalled = now - self._advanced_at
        if not self._controller.gives_verdicts:
            if arrived:
                return True
            if settled and due and stalled > tolerances.goal_timeout:
                raise MotionError(
                    f"the arm did not arrive: {self._shortfall()}, over the parameter "
                    f"goal_tolerance of {tolerances.goal_tolerance:g}; it was told to hold"
                )
        started = self._mark > 0 or self._controller.has_accepted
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

    def astray(self) -> ArmState | None:
        """The arm's state, if it has truly left the path."""
        if len(self._off_path) < _IN_A_ROW:
            return None
        first = self._off_path[-_IN_A_ROW]
        last = self._off_path[-1]
        velocity = (last.joints - first.joints) / max(last.stamp - first.stamp, 1e-3)
        return ArmState(last.stamp, last.joints, velocity)

    def is_on_the_clock(self) -> bool:
        """Whether the controller is seen to run at full speed, and to have lost no time."""
        seen = self._controller.reference or self.progress.reading
        fresh = self.progress.reading.stamp - seen.stamp < 0.15
        return fresh and self.progress.rate > 0.9 and self._clock_error(seen) < _ON_THE_CLOCK

    def bridges_badly(self) -> bool:
        """Whether the arm's state, which a controller may bridge from, is unlike its command."""
        reading = self.progress.reading
        progress = self.progress
        if self._clock_error(reading) > _ON_THE_CLOCK:
            return True
        planned = np.linalg.norm(progress.trajectory.at(progress.place, 1))
        return reading.velocity is not None and bool(np.linalg.norm(reading.velocity) < planned / 2)

    def _clock_error(self, reading: Reading) -> float:
        due = self._command.trajectory.at(reading.stamp - self._command.start)
        return float(np.abs(reading.joints - due).max())

    def _shortfall(self) -> str:
        progress = self.progress
        gaps = self.progress.gaps_to_end
        if progress.travel_left > progress.travel / 2:
            return f"the arm went only {1 - progress.travel_left / progress.travel:.0%} of the way"
        return f"{self._command.joint_names[gaps.argmax()]} is {gaps.max():.4f} from the end"
