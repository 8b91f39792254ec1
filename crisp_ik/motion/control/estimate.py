"""What a controller is doing now, as the set of states that it may be in.

It rests on the last reading, and on what was commanded since. While readings are silent it grows:
the arm may have halted where it was last seen, or gone on by the clock, or anything between.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.motion.control.progress import SETTLED, Progress
from crisp_ik.motion.control.readings import Reading, Readings
from crisp_ik.motion.curve import ArmState, Curve

# All in seconds. A command that ends this soon is part of a stream, and a stream ends after this
# long a pause.
STREAM_HORIZON = 0.5
_DELIVERY = 0.02  # that a command may take to reach the controller
_TRACKING_LAG = 0.05  # by which the arm may trail its command
_AT_THE_END = 1e-4  # rad or m
_NOTHING_LEFT = 5e-3  # rad or m; an arm that rests further from the end may yet be resumed


@dataclass(eq=False)
class Running:
    """A command that has passed the gate. Its times count from `sent_at`."""

    command: Curve
    origin: ArmState  # the likeliest state from which the controller took it up
    top_speed: Array
    sent_at: float
    reading: Reading  # the newest at that time
    is_stamped: bool
    is_stream: bool
    tracking_tolerance: float
    has_settled: bool = False  # The arm has been seen near the end.
    is_over: bool = False  # The controller has nothing of it left to run.

    @cached_property
    def motion(self) -> Curve:
        """With the controller's way to the first point."""
        if self.origin.time < self.command.times[0]:
            return self.command.joined_to(self.origin)
        return self.command.starting_at(self.origin.time)

    @cached_property
    def progress(self) -> Progress:
        """Readings cannot show how far a wait at the start has gone, so that is left out."""
        first = self.command.positions[0]
        only_waits = np.abs(first - self.origin.joints).max() <= SETTLED
        starts_from_rest = not self.origin.velocity.any() and len(self.command.times) > 1
        is_ahead = self.command.times[0] > 0
        path = self.command if only_waits and starts_from_rest and is_ahead else self.motion
        due_in = float(path.times[0])
        start = self.sent_at + due_in
        return Progress(path.delayed(-due_in), start, self.reading, self.tracking_tolerance)


class Course(NamedTuple):
    """Where on a path the arm is now, and at what share of the path's own speed it goes on."""

    path: Curve
    place: float
    rate: float
    offset: Array  # of the arm from the path

    def state_after(self, seconds: float) -> ArmState:
        _, joints, velocity = self.path.state_at(self.place + self.rate * seconds)
        return ArmState(seconds, joints + self.offset, self.rate * velocity)


class ControllerEstimate:
    """The states that its methods return have times that count from `now`.

    Attributes:
        running: The last command, until the controller is known to have dropped it.
    """

    def __init__(self, readings: Readings, start_tolerance: float) -> None:
        self._readings = readings
        self._start_tolerance = start_tolerance
        self.running: Running | None = None
        # The `changed_at` of readings that may have frozen, and of some that are known not to have.
        self._frozen_at: float | None = None
        self._confirmed_at: float | None = None

    def update(self, now: float) -> None:
        """Take in the readings that have come, and notice when the command is over."""
        running = self.running
        if running is None or running.is_over or self.is_streaming(now):
            return
        progress = running.progress
        progress.catch_up(self._readings)
        is_due = self.time_left(now) <= 0
        has_left_the_end = running.has_settled and progress.gaps_to_end.max() > 2 * SETTLED
        running.has_settled |= is_due and progress.has_arrived(SETTLED, 0.0)
        has_arrived = is_due and progress.has_arrived(_NOTHING_LEFT, 0.5)
        # Something else has taken the arm: a pendant, or another client of the controller.
        is_taken = has_left_the_end or (is_due and progress.is_astray and self._readings.is_still())
        running.is_over = has_arrived or is_taken

    def time_left(self, now: float) -> float:
        """Until the command should end by the clock. Negative after that."""
        running = self.running
        if running is None or now < running.sent_at:
            return -math.inf
        return running.sent_at + max(running.command.end, 0.0) - now

    def is_streaming(self, now: float) -> bool:
        running = self.running
        if running is None or not running.is_stream:
            return False
        return 0 <= now - running.sent_at < STREAM_HORIZON

    @property
    def may_run_on(self) -> bool:
        """Whether the controller may have some of our command left, if only after a pause."""
        return self.running is not None and not self.running.is_over

    @property
    def may_be_paused(self) -> bool:
        """Whether a command that seems over may have its last few milliradians left."""
        if self.running is None:
            return False
        gap = np.abs(self.last_seen().joints - self.running.command.positions[-1]).max()
        return bool(_AT_THE_END < gap <= _NOTHING_LEFT)

    @property
    def is_under_way(self) -> bool:
        """Whether the arm has yet to come near the end of our command."""
        running = self.running
        return running is not None and not running.is_over and not running.has_settled

    def is_blind(self, now: float) -> bool:
        return self._readings.silence(now) > self._readings.overdue_after

    def may_have_frozen(self) -> bool:
        """Whether the readings stopped dead short of our command's end, and have not changed since.

        The arm may then have halted there, or have gone on unseen.
        """
        readings = self._readings
        if self.running is not None and self.may_run_on and readings.stopped_dead():
            gaps = np.abs(self.last_seen().joints - self.running.command.positions[-1])
            self._frozen_at = readings.changed_at if gaps.max() > SETTLED else None
        return self._frozen_at == readings.changed_at != self._confirmed_at

    def confirm(self, commanded: Array) -> None:
        """Take in where the controller says that it is."""
        if np.abs(commanded - self.last_seen().joints).max() <= SETTLED:
            self._confirmed_at = self._readings.changed_at

    def last_seen(self) -> ArmState:
        """The state of an arm that has halted since its last reading."""
        return ArmState.at_rest(0.0, self._readings.median()[1])

    def states(self, now: float, is_stamped: bool = False) -> list[ArmState]:
        """The states from which the controller may take up a command. The likeliest is first.

        A command that has a stamp loses the time that it is on its way. Another starts on arrival.
        """
        arrival = _DELIVERY if is_stamped else 0.0
        if self._is_on_the_clock(now):
            states = self._states_on_the_clock(now, arrival)
        else:
            _, joints, velocity = self._readings.state(now)
            later = ArmState(arrival, joints + _DELIVERY * velocity, velocity)
            states = [ArmState(0.0, joints, velocity), later]
        if self.may_run_on:
            unseen_for = self._unseen_for(now)
            if unseen_for > self._readings.overdue_after:
                states += self._states_unseen(now, unseen_for)
        return states

    def course(self, now: float) -> Course | None:
        """None unless the arm is seen to move along our command."""
        running = self.running
        if running is None or running.is_over or self.is_blind(now) or self._readings.is_still():
            return None
        if self.is_streaming(now):
            if not self._is_on_the_clock(now):
                return None
            return Course(running.motion, now - running.sent_at, 1.0, 0 * running.top_speed)
        progress = running.progress
        if progress.is_astray:
            return None
        offset = progress.reading.joints - progress.path.at(progress.place)
        return Course(progress.path, progress.place_at(now), progress.rate, offset)

    def states_beside(self, course: Course, now: float, is_stamped: bool) -> list[ArmState]:
        """Since it was last seen, the arm may have halted, or have sped up to the clock's pace."""
        latest = self._readings.latest
        assert latest is not None
        lost_time = (1 - course.rate) * (now - latest.time)
        sped_up = course._replace(place=course.place + lost_time, rate=1.0)
        arrival = _DELIVERY if is_stamped else 0.0
        later = sped_up.state_after(_DELIVERY)._replace(time=arrival)
        halted = self.last_seen()
        return [halted, halted._replace(time=arrival), sped_up.state_after(0.0), later]

    def _states_on_the_clock(self, now: float, arrival: float) -> list[ArmState]:
        running = self.running
        assert running is not None
        place = now - running.sent_at
        motion = running.motion
        later = ArmState(arrival, *motion.state_at(place + _DELIVERY)[1:])
        if self.time_left(now) <= -_TRACKING_LAG and not self.is_streaming(now):
            # Some controllers start from their last command, and some from the arm.
            return [ArmState(0.0, *self._readings.state(now)[1:]), later]
        commanded = ArmState(0.0, *motion.state_at(place)[1:])
        if running.is_stamped:
            return [commanded, later]
        return [commanded, later, _state_if_late(motion, place)]

    def _unseen_for(self, now: float) -> float:
        """Readings that froze before a plan had got under way look like an arm that waits."""
        silence = self._readings.silence(now)
        return silence if self.is_streaming(now) else max(silence, now - self._readings.changed_at)

    def _states_unseen(self, now: float, unseen_for: float) -> list[ArmState]:
        running = self.running
        assert running is not None
        by_the_clock = now - running.sent_at
        seen_at = max(by_the_clock - unseen_for, 0.0)
        on_the_way = running.motion.at(np.linspace(seen_at, by_the_clock, 5))
        return [self.last_seen(), *(ArmState.at_rest(0.0, joints) for joints in on_the_way)]

    def _is_on_the_clock(self, now: float) -> bool:
        if self.running is None or now < self.running.sent_at:
            return False
        newest = self._readings.latest
        assert newest is not None
        if self._agrees_with(newest.time, newest.joints, now):
            return True
        return self._agrees_with(*self._readings.median(), now)  # The newest may be a stray.

    def _agrees_with(self, time: float, joints: Array, now: float) -> bool:
        running = self.running
        assert running is not None
        place = max(time - running.sent_at, 0.0)
        due = running.motion.state_at(place)
        gaps = np.abs(due.joints - joints)
        if not np.count_nonzero(gaps > self._start_tolerance):
            return True
        if self.is_streaming(now):
            speed = running.top_speed
        else:
            earlier = running.motion.state_at(max(place - _TRACKING_LAG, 0.0))
            speed = np.maximum(np.abs(due.velocity), np.abs(earlier.velocity))
        lag = _TRACKING_LAG + max(running.sent_at - time, 0.0)
        return bool((gaps <= self._start_tolerance + lag * speed).all())


def _state_if_late(motion: Curve, place: float) -> ArmState:
    """Where the controller is if the last commands were slow to reach it."""
    times = motion.times
    positions = motion.positions
    _, joints, velocity = motion.state_at(max(place - _DELIVERY, 0.0))
    if place < _DELIVERY and len(times) > 1:
        # It is still on the command before, which is taken to lead up to this one.
        share = (_DELIVERY - place) / float(times[1] - times[0])
        joints = joints - share * (positions[1] - positions[0])
    return ArmState(0.0, joints, velocity)
