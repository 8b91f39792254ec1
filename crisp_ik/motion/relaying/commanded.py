"""What a controller is doing now, so that the gate can judge the next command from there."""

import math

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import MotionError
from crisp_ik.motion import gate
from crisp_ik.motion.curve import ArmState, Curve
from crisp_ik.motion.limits import DEFAULT_ACCELERATION, MotionLimits
from crisp_ik.motion.readings import Readings

# All in seconds. A moving arm may be this much further than a planner could know.
LATENCY = 0.1
# A command that ends this soon is part of a stream, and a stream ends after this long a pause.
STREAM_HORIZON = 0.5
_DELIVERY = 0.02  # that a command may take to reach the controller
_TRACKING_LAG = 0.05  # by which the arm may trail its command
_JITTER = 0.02  # by which a stream's commands may bunch
_LONGEST_GAP = 0.25  # that a stream may make up for
# The time for the controller to reach a command's first point is sought between these two.
_SHORTEST_JOIN = 0.002
_LONGEST_JOIN = 2.0
_JOIN_GROWTH = 1.1  # from one try to the next
_SHORTEST_BRAKE = 0.1
# A hold's cubic peaks well above its mean speed, from a state that is only predicted. So it must
# also pass with this share less time. Without that, `make safety` finds peaks of 102% of a limit.
_HOLD_MARGIN = 0.2
# In rad/s² or m/s², where the arm's own limit is not known. It stops 1.5 rad/s within 0.12 rad.
_BRAKING = 10.0


class CommandedMotion:
    """The curve that was last sent through the gate, for as long as the arm is seen to follow it.

    Otherwise, as under speed scaling or after an abort, the readings stand in for it. Every
    command has times that count from `now`, and `columns` are those of the arm's joints in it.
    """

    def __init__(self, limits: MotionLimits, start_tolerance: float, readings: Readings) -> None:
        self._limits = limits
        self._start_tolerance = start_tolerance
        self._readings = readings
        self._motion: Curve | None = None
        self._sent_at = -math.inf
        self._top_speed = np.zeros(limits.robot.dof)  # of that motion
        self._spare_time = 0.0  # that a stream has not used, and may catch up on
        self._is_stream = self._is_array = self._was_stamped = False

    def forget(self) -> None:
        """The controller has dropped its command."""
        self._motion = None
        self._is_stream = False

    def time_left(self, now: float) -> float:
        """Until the motion should end. Negative after that."""
        if self._motion is None or now < self._sent_at:
            return -math.inf
        return self._sent_at + self._motion.end - now

    def is_streaming(self, now: float) -> bool:
        return self._is_stream and 0 <= now - self._sent_at < STREAM_HORIZON

    def is_unfinished(self, now: float) -> bool:
        """Whether the controller still has some of its curve to run, by the clock or by the arm."""
        if self._motion is None or self._is_array:
            return False
        distance = np.abs(self._readings.state(now).joints - self._motion.positions[-1]).max()
        return self.time_left(now) > 0 or bool(distance > self._start_tolerance)

    def states(self, now: float, is_stamped: bool = False) -> list[ArmState]:
        """The states from which the controller may take up a command. The likeliest is first.

        A command that has a stamp loses the time that it is on its way. Another starts on arrival.
        """
        arrival = _DELIVERY if is_stamped else 0.0
        if not self._is_followed(now):
            _, joints, velocity = self._readings.state(now)
            later = ArmState(arrival, joints + _DELIVERY * velocity, velocity)
            return [ArmState(0.0, joints, velocity), later]
        assert self._motion is not None
        place = now - self._sent_at
        commanded = self._motion.state_at(place)._replace(time=0.0)
        later = self._motion.state_at(place + _DELIVERY)._replace(time=arrival)
        if self.time_left(now) > -_TRACKING_LAG or self.is_streaming(now):
            if self._was_stamped:
                return [commanded, later]
            return [commanded, later, self._state_if_late(place)]
        # Some controllers start from their last command, and some from the arm.
        return [ArmState.at_rest(0.0, self._readings.state(now).joints), later]

    def admit(self, command: Curve, columns: Array, now: float, is_stamped: bool) -> Curve:
        """Pass a trajectory, and return what to send: itself, or else a copy with other times.

        The copy gives the controller more time to reach a start that is near. It has no stamp.

        Raises:
            MotionError: If it does not start where the arm is, or would break a limit.
        """
        states = self.states(now, is_stamped)
        spare_time = self._spare_time_at(now)
        is_stream = command.end <= STREAM_HORIZON
        # Only a stream's overlapping windows are meant to be entered part of the way through.
        may_be_entered = is_stamped and self.is_streaming(now) and command.end > 0
        is_ahead = command.times[0] > 0
        if not ((is_ahead or may_be_entered) and self._can_begin(command, columns, states)):
            self._require_near(command, columns, states[0], spare_time)
            command = self._rejoined(command, columns, self.states(now))
            is_stamped = False
        self._keep(gate.judge(command.joints(columns), states[0], self._limits), now, is_stamped)
        self._spare_time = spare_time
        self._is_stream = is_stream
        return command

    def admit_array(self, joints: Array, now: float) -> None:
        """Pass one position of a stream, for a controller that steps to it.

        Raises:
            MotionError: If the step is more than the stream has had time for, or passes a limit.
        """
        velocity = self._limits.velocity
        spare_time = self._spare_time_at(now)
        is_streaming = self.is_streaming(now)
        if self._is_array and is_streaming:
            assert self._motion is not None
            before = self._motion.positions[-1]
            longest_step = spare_time * velocity
        else:
            before = self.states(now)[0].joints
            longest_step = np.full(len(joints), self._start_tolerance)
        judged = gate.judge_step(joints, before, longest_step, self._limits.robot)
        used_time = max((np.abs(joints - before) / velocity).tolist())
        self._spare_time = max(spare_time - used_time, 0.0) if is_streaming else _JITTER
        self._keep(judged, now)
        self._is_stream = self._is_array = True

    def brake(self, now: float) -> Curve:
        """The command that stops the arm: on its curve, if it is following one."""
        states = [*self.states(now), self._readings.state(now)._replace(time=0.0)]
        arm = states[0]
        robot = self._limits.robot
        braking = np.where(np.isfinite(robot.acceleration), robot.acceleration, _BRAKING)
        seconds = max(_SHORTEST_BRAKE, float((np.abs(arm.velocity) / braking).max()))
        if arm.velocity.any() and self._is_followed(now):
            assert self._motion is not None
            rest = self._motion.state_at(now - self._sent_at + seconds / 2).joints
        else:
            rest = gate.rest_ahead(arm, seconds, robot)
        command = gate.stop_at(rest, seconds, states, self._limits)
        motion = command.joined_to(arm)
        self._keep(gate.Judged(motion, motion.bounds()), now)
        self._is_stream = False
        return command

    def _state_if_late(self, place: float) -> ArmState:
        """Where the controller is if the last commands were slow to reach it."""
        assert self._motion is not None
        times = self._motion.times
        positions = self._motion.positions
        _, joints, velocity = self._motion.state_at(max(place - _DELIVERY, 0.0))
        if place < _DELIVERY and len(times) > 1:
            # It is still on the command before, which is taken to lead up to this one.
            mean_velocity = (positions[1] - positions[0]) / (times[1] - times[0])
            joints = joints - (_DELIVERY - place) * mean_velocity
        return ArmState(0.0, joints, velocity)

    def _keep(self, judged: gate.Judged, now: float, is_stamped: bool = False) -> None:
        self._was_stamped = is_stamped
        self._motion = judged.motion
        self._top_speed = judged.bounds.speed
        self._sent_at = now
        self._is_array = False

    def _spare_time_at(self, now: float) -> float:
        """Commands that were held up come in a burst, and may use the time that they were late."""
        if not self.is_streaming(now):
            return 0.0
        idle = min(max(-self.time_left(now), 0.0), _LONGEST_GAP)
        # Time that is not used soon runs out, so that a slow stream cannot save up for a jump.
        kept = self._spare_time - (now - self._sent_at) / 2
        most = max(_JITTER + idle, kept)
        return min(self._spare_time + idle, most) if self._is_array else most

    def _is_followed(self, now: float) -> bool:
        if self._motion is None or now < self._sent_at:
            return False
        assert self._readings.latest is not None
        newest = self._readings.latest
        if self._agrees_with(newest.time, newest.joints, now):
            return True
        return self._agrees_with(*self._readings.median(), now)  # The newest may be a stray.

    def _agrees_with(self, time: float, joints: Array, now: float) -> bool:
        assert self._motion is not None
        place = max(time - self._sent_at, 0.0)
        due = self._motion.state_at(place)
        if self.is_streaming(now):
            speed = self._top_speed
        else:
            earlier = self._motion.state_at(max(place - _TRACKING_LAG, 0.0))
            speed = np.maximum(np.abs(due.velocity), np.abs(earlier.velocity))
        lag = _TRACKING_LAG + max(self._sent_at - time, 0.0)
        return bool((np.abs(due.joints - joints) <= self._start_tolerance + lag * speed).all())

    def _can_begin(self, command: Curve, columns: Array, states: list[ArmState]) -> bool:
        """Whether the join, or the step, to the command's first future point passes the gate."""
        latest = max(state.time for state in states)
        count = int(np.searchsorted(command.times, latest, "right")) + 1
        start = command.points(slice(count)).joints(columns)
        is_hold = len(command.times) == 1 and len(command.values) > 1 and not start.values[1].any()
        if is_hold and start.end > latest:
            hurried = start.delayed(-_HOLD_MARGIN * (start.end - latest))
            if not gate.is_safe(hurried, states, self._limits):
                return False
        return gate.is_safe(start, states, self._limits)

    def _require_near(self, command: Curve, columns: Array, arm: ArmState, spare: float) -> None:
        """A start is near if noise, latency or a stream's jitter explains the gap to it."""
        due_in = max(float(command.times[0]), 0.0)
        # A plan says where the arm is now. A target says only where it should go.
        is_target = len(command.times) == 1 or due_in > 0
        speed = self._limits.velocity if is_target else self._top_speed
        allowed = self._start_tolerance + LATENCY * np.abs(arm.velocity) + (spare + due_in) * speed
        gaps = np.abs(command.state_at(0.0).joints[columns] - arm.joints)
        if is_target:
            complaint = gate.JUMP
        else:
            complaint = (
                "is {:.3g} from where the trajectory starts, over the start_tolerance of {:.3g}"
            )
        gate.require_within(self._limits.robot.joint_names, gaps, allowed, complaint)

    def _rejoined(self, command: Curve, columns: Array, states: list[ArmState]) -> Curve:
        """The command from now on, as much later as the join to its first point needs."""
        arm = states[0]
        is_plan = len(command.times) > 1
        # A moving arm has passed the start already, and should not go back to it.
        skipped = min(LATENCY, command.end) if arm.velocity.any() else 0.0
        if max(skipped, 0.0) > command.times[0]:
            command = command.starting_at(max(skipped, 0.0))
        gaps = np.max([np.abs(command.positions[0, columns] - each.joints) for each in states], 0)
        join = max(command.times[0], _SHORTEST_JOIN, 1.001 * (gaps / self._limits.velocity).max())
        if is_plan and not arm.velocity.any():
            join = max(join, np.sqrt(6 * gaps.max() / DEFAULT_ACCELERATION))
        while join < _LONGEST_JOIN:
            later = command.delayed(round(join, 9) - command.times[0])
            if self._can_begin(later, columns, states):
                return later
            join *= _JOIN_GROWTH
        for state in states:
            gate.judge(command.delayed(LATENCY).joints(columns), state, self._limits)
        raise MotionError("the arm cannot join the trajectory within its limits")
