"""Seeing one trajectory through: sending it, watching the arm, and stopping it on any fault."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from crisp_ik.errors import MotionError, StaleStateError
from crisp_ik.motion.curve import ArmState
from crisp_ik.motion.following import stopping
from crisp_ik.motion.following.controller import Controller, Tolerances
from crisp_ik.motion.following.progress import Progress
from crisp_ik.motion.following.shortening import pieces, thinned
from crisp_ik.motion.following.watch import SETTLED, Watch
from crisp_ik.motion.gate import Command, admit
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.readings import MOST_CLOCK_GAP, Reading, Readings
from crisp_ik.motion.trajectory import Trajectory

_LEAD = 0.1  # s from sending a trajectory to its start, so that the controller has it by then
_LEAD_A_POINT = 5e-5  # s more for each point, since a long message is slow
_THINNING_TOLERANCE = 1e-5  # rad or m
# A stopped arm that is further than this from the end of its brake was paused on the way there.
_BRAKE_LEFT = 5e-3
_LONGEST_STOP = 10.0  # s beyond the brake's own time


def parts_for(controller: Controller, whole: Trajectory, limits: MotionLimits) -> list[Trajectory]:
    """The motions to send, one after another. More than one only if a message could be lost."""
    bytes_a_point = 32 + 16 * limits.robot.dof
    most = int(min(controller.most_bytes / bytes_a_point, len(whole.times)))
    if most == len(whole.times):
        return [whole]
    return pieces(thinned(whole, most, _THINNING_TOLERANCE, limits), most, limits)


class Follower:
    """Making one sends the first part. Call `update` often, until `done`.

    The arm is then at rest or out of sight, and `fault` is None only if it went the whole way.
    `clock` gives the time on the controller's clock.
    """

    def __init__(
        self,
        parts: list[Trajectory],
        limits: MotionLimits,
        tolerances: Tolerances,
        controller: Controller,
        readings: Readings,
        clock: Callable[[], float],
    ) -> None:
        self._parts = parts
        self._limits = limits
        self._tolerances = tolerances
        self._controller = controller
        self._readings = readings
        self._clock = clock
        self._known_disagreement = readings.disagreement
        self._index = self._silent_updates = 0
        self._brake: Command | None = None
        self._braked_at = 0.0
        self._heard = self._latest, clock()  # the newest reading, and the clock when it was new
        self.done = False
        self.fault: BaseException | None = None
        self._send_part()
        self.started = self._command.start

    @property
    def progress(self) -> Progress:
        """On the part that is running."""
        return self._watch.progress

    @property
    def fraction(self) -> float:
        """Of the whole motion, from 0 to 1."""
        durations = [part.duration for part in self._parts]
        if self.done and self.fault is None:
            return 1.0
        return (sum(durations[: self._index]) + self.progress.place) / sum(durations)

    def update(self, wall_time: float) -> None:
        """Take in the readings that have come, and act on them."""
        if self.done:
            return
        # After a stall of the caller's thread, the waiting states get two updates to be read.
        self._silent_updates = self._silent_updates + 1 if self._is_silent(wall_time) else 0
        if self.fault is not None:
            self._see_the_stop_through()
            return
        try:
            self._check()
        except MotionError as fault:
            self.stop(fault)

    def stop(self, reason: BaseException) -> None:
        """Brake, and make `reason` the fault. Only the first call counts."""
        if self.done or self.fault is not None:
            return
        self.fault = reason
        self._braked_at = self._now()
        self._send_brake()

    def _is_silent(self, wall_time: float) -> bool:
        """A simulation that is paused sends no joint states, but its clock stands still too."""
        if self._latest is not self._heard[0]:
            self._heard = self._latest, self._clock()
        timeout = self._tolerances.joint_state_timeout
        if self.fault is None and self._clock() - self._heard[1] < timeout / 2:
            timeout = max(timeout, self._tolerances.pause_timeout)
        return wall_time - self._latest.received > timeout

    def _send_brake(self) -> None:
        verdict = self._controller.verdict
        if verdict is not None and not verdict.succeeded:
            return  # It has stopped the arm itself, or given it to someone else.
        self._brake = self._stopping_command()
        self._braked_at = self._now()
        self._controller.send(self._brake)

    def _check(self) -> None:
        disagreement = self._readings.disagreement
        if disagreement is not self._known_disagreement:
            assert disagreement is not None
            raise MotionError(disagreement.describe(self._limits.robot.joint_names))
        self._watch.observe(self._readings.take())
        if self._silent_updates > 2:
            raise StaleStateError("joint states stopped; the arm was told to stop and hold")
        still = self._readings.is_still()
        if not self._watch.has_arrived(still):
            return
        if self._index + 1 == len(self._parts):
            self.done = True
        elif still:
            self._index += 1
            self._send_part()

    def _send_part(self) -> None:
        part = self._parts[self._index]
        reading = self._latest
        now = self._now()
        gaps = np.abs(part.positions[0] - reading.joints)
        if gaps.max() > SETTLED:
            name = self._limits.robot.joint_names[gaps.argmax()]
            raise MotionError(f"{name} is {gaps.max():.3g} from where the trajectory starts")
        lead = max(_LEAD + _LEAD_A_POINT * len(part.times), self._limits.time_to_cover(gaps))
        self._command = admit(part, now + lead, ArmState.at_rest(now, reading.joints), self._limits)
        self._readings.take()
        self._watch = Watch(self._command, reading, self._controller, self._tolerances)
        self._controller.send(self._command)

    def _stopping_command(self) -> Command:
        watch = self._watch
        now = self._now()
        watch.observe(self._readings.take(), strict=False)
        astray = watch.astray()
        if astray is not None:
            ahead = astray.joints + astray.velocity * max(now - astray.time, 0.0)
            gap = self._tolerances.tracking_tolerance
            return stopping.halt(ArmState(now, ahead, astray.velocity), self._limits, gap)
        if now > self._command.start and watch.bridges_badly() and watch.is_on_the_clock():
            with suppress(MotionError):
                return stopping.brake_on_the_clock(self._command, now, self._limits)
        return stopping.brake(self.progress, now, self._limits)

    def _see_the_stop_through(self) -> None:
        reading = self._latest
        brake = self._brake
        verdict = self._controller.verdict
        waited = reading.stamp - self._braked_at
        needed = brake.trajectory.duration if brake else 0
        if brake is not None and verdict is not None and not verdict.succeeded:
            self._controller.cancel()  # It refused the brake, so its own stop has to do.
        if self._silent_updates > 2 or not -MOST_CLOCK_GAP < waited < needed + _LONGEST_STOP:
            self.done = True
        elif waited > _LEAD and self._readings.is_still():
            self.done = True
            # A paused controller still has the brake to run, and would run it when resumed.
            has_brake_left = brake is not None and _is_short_of(brake, reading)
            if has_brake_left and not self._controller.cancel():
                arm = ArmState.at_rest(self._now(), reading.joints)
                self._controller.send(stopping.halt(arm, self._limits))

    @property
    def _latest(self) -> Reading:
        assert self._readings.latest is not None
        return self._readings.latest

    def _now(self) -> float:
        """Never before the arm's last stamp: a controller jumps into a motion begun in its past."""
        now = self._clock()
        stamp = self._latest.stamp
        return stamp if 0 < stamp - now < MOST_CLOCK_GAP else now


def _is_short_of(brake: Command, reading: Reading) -> bool:
    return bool(np.abs(brake.trajectory.positions[-1] - reading.joints).max() > _BRAKE_LEFT)
