"""Seeing one trajectory through: sending it, watching the arm, and stopping it on any fault."""

import numpy as np

from crisp_ik.errors import MotionError, StaleStateError
from crisp_ik.motion.control import gate
from crisp_ik.motion.control.commander import Commander
from crisp_ik.motion.control.controller import Command, Controller
from crisp_ik.motion.control.progress import SETTLED, Progress
from crisp_ik.motion.control.readings import MOST_CLOCK_GAP, Reading
from crisp_ik.motion.curve import Curve
from crisp_ik.motion.following.tolerances import Tolerances
from crisp_ik.motion.following.watch import Watch
from crisp_ik.motion.limits import MotionLimits

_LEAD = 0.1  # s from sending a trajectory to its start, so that the controller has it by then
_LEAD_A_POINT = 5e-5  # s more for each point, since a long message is slow
_LONGEST_STOP = 15.0  # s
# After a stall of the caller's thread, the waiting joint states get this many updates to be read.
_GRACE = 2


class Follower:
    """Making one sends the first part. Call `update` often, until `done`.

    The arm is then at rest or out of sight, and `fault` is None only if it went the whole way.
    """

    def __init__(
        self,
        parts: list[Curve],
        limits: MotionLimits,
        tolerances: Tolerances,
        controller: Controller,
        commander: Commander,
    ) -> None:
        self._parts = parts
        self._limits = limits
        self._tolerances = tolerances
        self._controller = controller
        self._commander = commander
        self._readings = commander.readings
        commander.joints = commander.joints.limited_by(limits)
        commander.tracking_tolerance = tolerances.tracking_tolerance
        self._known_disagreement = self._readings.disagreement
        self._index = 0
        self._silent_updates = 0
        self._updates_to_the_stop = 0
        self._stopped_at = 0.0
        self._heard: tuple[Reading | None, float] = None, 0.0  # the newest reading, and since when
        self.done = False
        self.fault: BaseException | None = None
        self.started = self._send_part()

    @property
    def progress(self) -> Progress:
        """On the part that is running."""
        return self._watch.progress

    @property
    def fraction(self) -> float:
        """Of the whole motion, from 0 to 1."""
        durations = [part.end for part in self._parts]
        if self.done and self.fault is None:
            return 1.0
        return (sum(durations[: self._index]) + self.progress.place) / sum(durations)

    def update(self, wall_time: float) -> None:
        """Take in the readings that have come, and act on them."""
        if self.done:
            return
        self._silent_updates = self._silent_updates + 1 if self._is_silent(wall_time) else 0
        self._commander.update()
        if self.fault is not None:
            self._see_the_stop_through()
            return
        try:
            self._check()
        except MotionError as fault:
            self.stop(fault)

    def stop(self, reason: BaseException) -> None:
        """Stop the arm, and make `reason` the fault. Only the first call counts."""
        if self.done or self.fault is not None:
            return
        self.fault = reason
        self._stopped_at = self._commander.clock()
        if self._commander.estimate.is_blind(self._stopped_at) and not self._silent_updates:
            self._updates_to_the_stop = _GRACE
        else:
            self._commander.stop()

    def _is_silent(self, wall_time: float) -> bool:
        """A simulation that is paused sends no joint states, but its clock stands still too."""
        if self._readings.latest is not self._heard[0]:
            self._heard = self._readings.latest, wall_time
        timeout = self._tolerances.joint_state_timeout
        is_paused = self._readings.silence(self._commander.clock()) < timeout / 2
        if self.fault is None and is_paused:
            timeout = max(timeout, self._tolerances.pause_timeout)
        return wall_time - self._heard[1] > timeout

    def _check(self) -> None:
        self.progress.catch_up(self._readings)
        disagreement = self.progress.disagreement
        if self._readings.disagreement is not self._known_disagreement:
            disagreement = self._readings.disagreement
        if disagreement is not None:
            raise MotionError(disagreement.describe(self._commander.joints.names))
        if self._silent_updates > _GRACE:
            raise StaleStateError("joint states stopped; the arm was told to stop and hold")
        still = self._readings.is_still()
        if not self._watch.has_arrived(still):
            return
        if self._index + 1 == len(self._parts):
            self.done = True
        elif still:
            self._index += 1
            self._send_part()

    def _send_part(self) -> float:
        """Return when it starts."""
        commander = self._commander
        joints = commander.joints
        commander.require_known(self._tolerances.joint_state_timeout)
        now = commander.clock()
        states = commander.estimate.states(now, is_stamped=True)
        part = self._parts[self._index]
        gate.require_well_formed(part)
        gate.require_rest_at_the_end(part, joints.names)
        part = part.shifted(joints.whole_turns(part.positions[0], states[0].joints))

        gaps = np.max([np.abs(part.positions[0] - state.joints) for state in states], axis=0)
        if gaps.max() > SETTLED:
            name = joints.names[gaps.argmax()]
            raise MotionError(f"{name} is {gaps.max():.3g} from where the trajectory starts")
        for_the_gaps = self._limits.time_to_cover(gaps[: self._limits.robot.dof])
        lead = max(_LEAD + _LEAD_A_POINT * len(part.times), for_the_gaps)
        running = commander.admit(self._controller, part.delayed(lead), states, now, True)
        self._controller.send(Command(joints.names, commander.in_drivers_terms(part), now + lead))
        self._watch = Watch(running.progress, joints.names, self._controller, self._tolerances)
        return now + lead

    def _see_the_stop_through(self) -> None:
        commander = self._commander
        now = commander.clock()
        if self._updates_to_the_stop:
            self._updates_to_the_stop -= 1
            if not self._updates_to_the_stop or not commander.estimate.is_blind(now):
                self._updates_to_the_stop = 0
                commander.stop()
            return
        is_overdue = not -MOST_CLOCK_GAP < now - self._stopped_at < _LONGEST_STOP
        if self._silent_updates > _GRACE or is_overdue:
            commander.hold()
            self.done = True
        else:
            self.done = not commander.is_stopping and self._readings.is_still()
