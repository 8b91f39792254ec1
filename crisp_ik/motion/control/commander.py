"""The one way in which the relay, the IK node and the recorder command and stop an arm."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.tree import listed
from crisp_ik.errors import MotionError, StaleStateError
from crisp_ik.motion.control import braking, gate
from crisp_ik.motion.control.controller import Command, Controller, Ending, Reference
from crisp_ik.motion.control.estimate import ControllerEstimate, Running
from crisp_ik.motion.control.holding import HOLD_SECONDS
from crisp_ik.motion.control.joints import JointSet
from crisp_ik.motion.control.readings import Reading, Readings
from crisp_ik.motion.curve import ArmState, Curve

# All in seconds. A brake that the controller has not accepted by then is followed by a cancel.
_ANSWER_TIME = 0.12
_SHOWING_TIME = 0.2  # after which a stop should show in the readings
_FRESH_REFERENCE = 0.06
_SLOWEST_RATE = 0.2  # of speed scaling, at which a brake is still given time to end
# A controller's topic may lose a message, so a hold that shows no effect is sent again.
_MOST_HOLDS = 4
# A hold aims this far (rad or m) beside the arm. Readings that have not frozen show the creep, even
# if they have no noise.
_PROBE = 1e-5


@dataclass
class _Stop:
    sent_at: float
    brake_time: float | None = None  # None for a hold
    holds: int = 0
    returns: int | None = None  # of the readings, when a hold was published that may aim wrongly
    is_cancelled: bool = False
    is_over: bool = False


class Commander:
    """Add each joint state to `readings`, and call `update` often while `is_busy`.

    Args:
        joints: All those of the controller.
        clock: Gives the time on the controller's clock.
        start_tolerance: How far the arm may be from its command at rest, in rad or m.

    Attributes:
        controller: The one that was last commanded.
        commands: How many the controller has been sent, stops included.
        tracking_tolerance: How far the arm may be from its path, in rad or m.
    """

    def __init__(
        self, joints: JointSet, clock: Callable[[], float], start_tolerance: float = 0.01
    ) -> None:
        gate.compile_ahead()
        self.joints = joints
        self.clock = clock
        self.readings = Readings(joints)
        self.estimate = ControllerEstimate(self.readings, start_tolerance)
        self.commands = 0
        self.tracking_tolerance = 0.1
        self.controller: Controller | None = None
        self._stop: _Stop | None = None
        self._replaced_a_motion = False

    @property
    def was_stopped(self) -> bool:
        """Whether the last thing that the controller was sent was a stop."""
        return self._stop is not None

    @property
    def is_stopping(self) -> bool:
        """Whether the arm has yet to be seen at rest after a stop."""
        return self._stop is not None and not self._stop.is_over

    @property
    def is_busy(self) -> bool:
        """Whether `update` has anything to do."""
        stop = self._stop
        awaits_readings = stop is not None and stop.returns is not None
        return self.estimate.may_run_on or self.is_stopping or awaits_readings

    def regroup(self, joints: JointSet, others: Array) -> None:
        """As `Readings.regroup`. Nothing of ours may be running."""
        self.joints = joints
        self.readings.regroup(joints, others)
        self.estimate.running = None

    def require_known(self, timeout: float) -> None:
        """Refuse to move unless readings of at most `timeout` seconds ago can be believed."""
        readings = self.readings
        names = self.joints.names
        now = self.clock()
        if readings.silence(now) > timeout:
            raise StaleStateError(f"no recent joint states of {listed(names)}")
        if readings.disagreement is not None and readings.is_contested():
            raise MotionError(readings.disagreement.describe(names))
        if self._have_readings_frozen(now):
            raise StaleStateError(
                "the joint states froze in mid-move, so the arm may be anywhere on its path. If it "
                "is where they say, jog it a little"
            )

    def admit(
        self,
        controller: Controller,
        command: Curve,
        states: list[ArmState],
        now: float,
        is_stamped: bool,
        is_stream: bool = False,
    ) -> Running:
        """Pass a command through the gate, and take it to be running. Then send it.

        Args:
            controller: That will get it.
            command: With times that count from `now`.
            states: From `estimate.states`.
            now: On the clock.
            is_stamped: Whether it will have a stamp.
            is_stream: Whether another is likely to follow at once.

        Raises:
            MotionError: If it is not safe from each of the states.
        """
        top_speed = gate.judge(command, states, self.joints)
        self._replaced_a_motion = self.estimate.may_run_on
        self.controller = controller
        self._stop = None
        return self._note(command, states[0], top_speed, now, is_stamped, is_stream)

    def in_drivers_terms(self, command: Curve) -> Curve:
        """On the turn that the driver reports, in case the controller does not unwrap."""
        return command.shifted(-self.readings.turns) if self.readings.wraps else command

    def stop(self, controller: Controller | None = None) -> None:
        """Nothing refuses this, and it never starts a motion.

        An arm that is seen to move along our command brakes on it. Any other is held where it is.
        `controller` is told only if the arm is seen to move by a command that is not ours.
        """
        now = self.clock()
        self._take_stock(now)
        if self.estimate.may_run_on:
            is_braking = self.is_stopping and not self.estimate.is_blind(now)
            if not is_braking and not self._send_brake(now):
                self._send_hold(now)
        elif controller and not self.estimate.is_blind(now) and not self.readings.is_still():
            self.controller = controller
            self._send_hold(now)
        elif not self.estimate.is_blind(now) and self.estimate.may_be_paused:
            goal = self.controller.goal if self.controller else None
            if goal is None or goal.outcome is None:
                self._send_hold(now)

    def hold(self) -> None:
        """Stop at once, with no brake."""
        now = self.clock()
        self._take_stock(now)
        if self.estimate.may_run_on:
            self._send_hold(now)

    def update(self) -> None:
        """Take in the readings and the controller's answers, and see a stop through."""
        now = self.clock()
        self._take_stock(now)
        stop = self._stop
        if stop is None:
            return
        if stop.brake_time is None:
            self._see_the_hold_through(stop, now)
        elif not stop.is_over:
            self._see_the_brake_through(stop, stop.brake_time, now)

    def _take_stock(self, now: float) -> None:
        self.estimate.update(now)
        self._have_readings_frozen(now)
        running = self.estimate.running
        goal = self.controller.goal if self.controller else None
        if running is None or running.is_over or goal is None or goal.outcome is None:
            return
        if goal.outcome.end is Ending.REJECTED and self._replaced_a_motion:
            self._send_hold(now)  # The controller goes on with the command before.
        elif goal.outcome.is_success:
            running.is_over = True
        else:
            self.estimate.running = None

    def _fresh_reference(self, now: float) -> Reference | None:
        """Where the controller has just said that it is, on the readings' turn."""
        reference = self.controller.reference(self.joints.names) if self.controller else None
        latest = self.readings.latest
        if reference is None or latest is None or abs(now - reference.time) > _FRESH_REFERENCE:
            return None
        turns = self.joints.whole_turns(reference.joints, latest.joints)
        return Reference(reference.time, reference.joints + turns)

    def _have_readings_frozen(self, now: float) -> bool:
        """The controller's own word can show that the arm did halt where the readings say."""
        if not self.estimate.may_have_frozen():
            return False
        reference = self._fresh_reference(now)
        if reference is not None:
            self.estimate.confirm(reference.joints)
        return self.estimate.may_have_frozen()

    def _note(
        self,
        command: Curve,
        origin: ArmState,
        top_speed: Array,
        now: float,
        is_stamped: bool,
        is_stream: bool = False,
    ) -> Running:
        reading = self.readings.latest
        assert reading is not None
        self.commands += 1
        self.estimate.running = Running(
            command, origin, top_speed, now, reading, is_stamped, is_stream, self.tracking_tolerance
        )
        return self.estimate.running

    def _send_brake(self, now: float) -> bool:
        """False if the arm is not seen on its course, or no brake is safe."""
        course = self.estimate.course(now)
        running = self.estimate.running
        latest = self.readings.latest
        if course is None or running is None or latest is None or self.controller is None:
            return False
        # A clock that was good enough for the command is good enough for its brake.
        is_stamped = running.is_stamped
        reference = self._fresh_reference(now)
        command = None
        if is_stamped and reference is not None:
            time, joints = self.readings.median()
            arm = Reading(joints, time, time, latest.velocity)
            command = braking.brake_on_the_clock(running, reference, arm, now, self.joints)
        if command is None:
            others = self.estimate.states_beside(course, now, is_stamped)
            command = braking.brake(course, now - latest.time, others, self.joints, is_stamped)
        if command is None:
            return False

        origin = course.state_after(0.0)
        self._replaced_a_motion = True
        self._note(command, origin, np.abs(origin.velocity), now, is_stamped)
        self._stop = _Stop(now, command.end / max(course.rate, _SLOWEST_RATE))
        first = min(float(command.times[0]), 0.0)
        curve = self.in_drivers_terms(command.delayed(-first))
        self.controller.send(Command(self.joints.names, curve, (now + first) * is_stamped))
        return True

    def _send_hold(self, now: float) -> None:
        """Cancel through the action. Unless that is sure to do, publish a point due in hours."""
        controller = self.controller
        assert controller is not None
        earlier = self._stop.holds if self._stop else 0
        runs_a_goal = controller.goal is not None and controller.goal.outcome is None
        controller.cancel()
        self.commands += 1
        self.estimate.running = None
        self._stop = _Stop(now, holds=earlier + 1)
        if not runs_a_goal or earlier or self.estimate.may_have_frozen():
            self._publish_hold(controller, self._stop, now)

    def _publish_hold(self, controller: Controller, stop: _Stop, now: float) -> None:
        reference = self._fresh_reference(now)
        if reference is None:
            position = self.estimate.last_seen().joints
            stop.returns = self.readings.returns
        else:
            position = reference.joints
        # Any hold is safe from any state, so this one alone does not pass the gate.
        inward = np.where(position + _PROBE < self.joints.upper, _PROBE, -_PROBE)
        hold = Curve.of([HOLD_SECONDS], [position + inward])
        controller.publish(Command(self.joints.names, self.in_drivers_terms(hold)))

    def _see_the_brake_through(self, stop: _Stop, brake_time: float, now: float) -> None:
        controller = self.controller
        assert controller is not None
        waited = now - stop.sent_at
        is_accepted = controller.goal is not None and controller.goal.is_accepted
        if waited > _ANSWER_TIME and not is_accepted and not stop.is_cancelled:
            # It may have one goal handle, and leave the brake unread.
            stop.is_cancelled = True
            controller.cancel()
        is_at_rest = self._is_seen_at_rest(stop, now)
        if is_at_rest and not self.estimate.may_run_on:
            stop.is_over = True
        elif is_at_rest or waited > brake_time + _SHOWING_TIME:
            self._send_hold(now)  # The brake was lost, or is paused and would be resumed.

    def _see_the_hold_through(self, stop: _Stop, now: float) -> None:
        assert self.controller is not None
        if self.estimate.is_blind(now):
            return
        is_at_rest = self._is_seen_at_rest(stop, now)
        if is_at_rest and stop.returns not in (None, self.readings.returns):
            # The hold aims at where the arm was last seen before, and would creep there.
            self._publish_hold(self.controller, stop, now)
            stop.returns = None
        if is_at_rest and self.readings.changed_at > stop.sent_at + _SHOWING_TIME:
            stop.returns = None  # The readings are live, so it aims rightly.
        if is_at_rest or stop.holds >= _MOST_HOLDS:
            stop.is_over = True  # What moves the arm later is not ours.
        elif not stop.is_over and now - stop.sent_at > _SHOWING_TIME:
            self._send_hold(now)
            if stop.holds > 1:
                self._publish_short_stop(self.controller, now)

    def _publish_short_stop(self, controller: Controller, now: float) -> None:
        """For a controller that is seen to coast through a hold, as one that draws cubics does."""
        arm = self.readings.state(now)._replace(time=0.0)
        ahead = arm.joints + arm.velocity * _SHOWING_TIME / 2
        command = Curve.ending_at(ahead, _SHOWING_TIME)
        if gate.is_safe(command, [arm], self.joints.at_the_utmost):
            controller.publish(Command(self.joints.names, self.in_drivers_terms(command)))

    def _is_seen_at_rest(self, stop: _Stop, now: float) -> bool:
        latest = self.readings.latest
        if latest is None or self.estimate.is_blind(now):
            return False
        return latest.time > stop.sent_at + _SHOWING_TIME / 2 and self.readings.is_still()
