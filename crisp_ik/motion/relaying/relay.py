"""The relay of one arm: what it passes on, what it refuses, and when it brakes."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.description.tree import listed
from crisp_ik.errors import CrispError, InputError, MotionError, StaleStateError
from crisp_ik.motion import gate
from crisp_ik.motion.curve import ArmState, Curve
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.readings import Reading, Readings, whole_turns
from crisp_ik.motion.relaying.commanded import LATENCY, STREAM_HORIZON, CommandedMotion
from crisp_ik.motion.relaying.correcting import Corrector, Miss
from crisp_ik.motion.relaying.request import Request, Route, columns_of
from crisp_ik.solving.correction import Correction

STATE_TIMEOUT = 0.5  # s
_UNLIMITED = 1e9
_OLDEST_HOLD = 0.3  # s; a hold may be at a joint state that is this old
# A controller's topic may lose a message, so a brake that shows no effect is sent again.
_MOST_BRAKES = 4
_SAME_TARGET = 1e-6  # rad or m


@dataclass(frozen=True)
class Settings:
    """As the relay node's parameters of the same names."""

    max_correction: float = 0.1
    start_tolerance: float = 0.01
    max_miss: float = math.inf


class Passed(NamedTuple):
    """What became of a trajectory."""

    request: Request | None  # for the controller; None for a stop, whose brake has been sent
    miss: Miss | None = None  # None for a command of a stream


class Relay:
    """Safe to call from several threads. Hold `lock` until what it has passed is sent.

    Attributes:
        fault: Why no command but a stop may pass. Empty if they may.
        other_joints: Gives the last positions heard of joints outside the model, by name.
        commands: How many the controller has been sent, brakes included.
        is_braking: Whether the last of those was a brake.
    """

    def __init__(
        self, robot: Robot, correction: Correction, settings: Settings, clock: Callable[[], float]
    ) -> None:
        self.lock = threading.RLock()
        self.settings = settings
        self.clock = clock
        self.readings = Readings(robot)
        self.fault = ""
        self.other_joints: Callable[[], Mapping[str, float]] = dict
        self.commands = 0
        self.is_braking = False
        self._brakes_in_a_row = 0
        self._broke_into_a_motion = False
        self._route: Route | None = None
        self._names: tuple[str, ...] = robot.joint_names  # of the last trajectory
        self._target: Array | None = None  # its last point, in the planner's terms
        self._use(robot, correction)

    def switch(self, robot: Robot, correction: Correction) -> None:
        """Change the correction. The arm stays where it is, and the planner's joints change."""
        with self.lock:
            self.require_rest()
            self._use(robot, correction)

    def require_rest(self) -> None:
        with self.lock:
            is_moving = self.readings.latest is not None and not self.readings.is_still()
            if is_moving or self.is_commanded():
                raise MotionError("the correction can only be changed while the arm is at rest")

    def is_commanded(self, margin: float = 0.0) -> bool:
        """Whether a command of ours is running, or was until `margin` seconds ago."""
        with self.lock:
            now = self.clock()
            if self.commanded.time_left(now) > -margin or self.commanded.is_streaming(now):
                return True
            return self.commanded.is_unfinished(now)

    def hear(self, joints: Array, stamp: float) -> bool:
        """Take in a joint state, and return whether the arm can have produced it."""
        with self.lock:
            now = self.clock()
            return self.readings.add(Reading(joints, stamp or now, now))

    def silence(self) -> float:
        """Seconds since the last joint state, on a clock that stops when a simulation pauses."""
        latest = self.readings.latest
        return math.inf if latest is None else self.clock() - latest.received

    def trajectory(
        self, read: Callable[[], Request], route: Route, is_goal: bool, obstacle: str = ""
    ) -> Passed:
        """Correct the trajectory that `read` gives, or take it as a stop.

        `obstacle` is a reason to refuse anything but a stop.

        Raises:
            CrispError: If it is refused, or `read` fails. The arm has then been braked, unless
                the command that is running has the same target.
        """
        with self.lock:
            request = None
            try:
                request = read()
                if not self._is_stop(request):
                    if obstacle:
                        raise MotionError(obstacle)
                    return self._pass(request, route, is_goal)
            except CrispError:
                if request is None or not self._is_hold(request):
                    if not self._has_the_running_target(request):
                        self._brake_if_running()
                    raise
            self.stop(route)
            return Passed(None)

    def array(self, read: Callable[[], tuple[tuple[str, ...], Array]]) -> Array:
        """Correct the array of positions that `read` gives, with their names.

        Raises:
            CrispError: If it is refused. Its controller then stays at the last one.
        """
        with self.lock:
            try:
                return self._pass_array(*read())
            except CrispError:
                self._brake_if_running()
                raise

    def stop(self, route: Route) -> None:
        """Brake. Nothing refuses this: no fault, no doubt and no silence."""
        with self.lock:
            self._brakes_in_a_row = 0
            if self.readings.latest is None:
                return  # No command has passed, and there is no position to name.
            if self._route is not None and self.commanded.is_unfinished(self.clock()):
                route = self._route
            self._send_brake(route)

    def take_back(self, route: Route) -> None:
        """The controller has rejected the last command, and so goes on with the one before."""
        with self.lock:
            self.commanded.forget()
            if self._broke_into_a_motion:
                self.stop(route)

    def watch(self) -> None:
        """Call this about ten times a second. It repeats a brake that has been lost."""
        with self.lock:
            now = self.clock()
            is_overdue = self.is_braking and self.commanded.time_left(now) < -LATENCY
            if not is_overdue or self._brakes_in_a_row >= _MOST_BRAKES:
                return
            assert self._route is not None
            if self.readings.is_still() or self.silence() > STATE_TIMEOUT:
                self._brakes_in_a_row = _MOST_BRAKES  # What moves the arm later is not ours.
            elif self.commanded.is_unfinished(now):
                self._send_brake(self._route)

    def _use(self, robot: Robot, correction: Correction) -> None:
        largest = np.abs(correction.offsets)
        if largest.max() > self.settings.max_correction:
            raise InputError(
                f"this model always corrects {robot.joint_names[largest.argmax()]} by about "
                f"{largest.max():.3g}, over the max_correction of {self.settings.max_correction:g}"
            )
        # A URDF has no acceleration limits, and the planner keeps its own.
        limits = MotionLimits(robot, robot.velocity, np.full(robot.dof, _UNLIMITED))
        self.robot = robot
        self.corrector = Corrector(correction, limits, self.settings.max_correction)
        self.commanded = CommandedMotion(limits, self.settings.start_tolerance, self.readings)

    def _pass(self, request: Request, route: Route, is_goal: bool) -> Passed:
        assert request.curve is not None
        self._require_fit_to_move()
        columns = columns_of(request.names, self.robot.joint_names)
        if columns is None:
            return Passed(request)
        gate.require_well_formed(request.curve)
        now = self.clock()
        delay = request.stamp - now if request.stamp else 0.0
        planned = self._on_the_arms_turn(request.curve.delayed(delay), columns, now)
        miss = None
        if planned.end > STREAM_HORIZON:  # No further command need follow it.
            gate.require_rest_at_the_end(planned.joints(columns), self.robot)
        if planned.end > STREAM_HORIZON or is_goal:
            miss = self._bearable_miss(planned.positions[:, columns])
        start = None
        if planned.times[0] > LATENCY:
            start = self._planners_state(request.names, planned.positions[0], columns, now)
        else:
            self._require_planners_joints(planned.positions[0, columns], now)
        real = self.corrector.trajectory(planned, columns, start)

        # Correcting a long plan takes time, in which the arm moves on.
        later = self.clock()
        if request.stamp:
            real = real.delayed(now - later)
        self._broke_into_a_motion = is_goal and self.commanded.is_unfinished(later)
        admitted = self.commanded.admit(real, columns, later, bool(request.stamp))
        self._note_command(route, request.names, planned.positions[-1, columns])
        passed = self._for_the_controller(request.names, admitted, columns)
        if request.stamp and admitted is real:
            origin = min(float(admitted.times[0]), 0.0)
            assert passed.curve is not None
            passed = Request(passed.names, passed.curve.delayed(-origin), later + origin)
        return Passed(passed, miss)

    def _pass_array(self, names: tuple[str, ...], positions: Array) -> Array:
        self._require_fit_to_move()
        columns = columns_of(names, self.robot.joint_names)
        if columns is None:
            return positions
        now = self.clock()
        planned = positions[columns]
        if self.readings.wraps:
            planned = planned + self._turns_to_the_arm(planned, now)
        self._require_planners_joints(planned, now)
        real = self.corrector.position(planned)
        self.commanded.admit_array(real, now)
        self._note_command(None, self._names, None)
        positions = positions.copy()
        positions[columns] = real - self.readings.turns
        return positions

    def _note_command(
        self, route: Route | None, names: tuple[str, ...], target: Array | None
    ) -> None:
        self._route = route
        self._names = names
        self._target = target
        self.commands += 1
        self.is_braking = False

    def _require_fit_to_move(self) -> None:
        if self.fault:
            raise MotionError(self.fault)
        if self.silence() > STATE_TIMEOUT:
            raise StaleStateError(f"no recent joint states of {listed(self.robot.joint_names)}")
        if self.readings.is_contested():
            assert self.readings.disagreement is not None
            raise MotionError(self.readings.disagreement.describe(self.robot.joint_names))

    def _require_planners_joints(self, first: Array, now: float) -> None:
        """This can be told only of an arm at rest."""
        if self.commanded.time_left(now) < 0 and not self.commanded.is_streaming(now):
            self.corrector.require_planners_joints(first, self.readings.state(now).joints)

    def _bearable_miss(self, planned: Array) -> Miss:
        miss = self.corrector.miss(planned)
        if miss.distance > self.settings.max_miss:
            raise MotionError(f"over the max_miss of {1e3 * self.settings.max_miss:g} mm: {miss}")
        return miss

    def _turns_to_the_arm(self, joints: Array, now: float) -> Array:
        return whole_turns(self.robot, joints, self.commanded.states(now)[0].joints)

    def _on_the_arms_turn(self, curve: Curve, columns: Array, now: float) -> Curve:
        """A controller takes a continuous joint the short way round to the first point."""
        if not self.readings.wraps:
            return curve
        values = curve.values.copy()
        values[0][:, columns] += self._turns_to_the_arm(curve.state_at(0.0).joints[columns], now)
        return Curve(curve.times, values)

    def _for_the_controller(self, names: tuple[str, ...], real: Curve, columns: Array) -> Request:
        """On the turn that the driver reports, in case the controller does not unwrap."""
        if self.readings.wraps:
            real = Curve(real.times, real.values.copy())
            real.values[0][:, columns] -= self.readings.turns
        return Request(names, real)

    def _planners_state(
        self, names: tuple[str, ...], first: Array, columns: Array, now: float
    ) -> ArmState:
        """With every column. A joint that was never heard of is taken to be at its first point."""
        heard = self.other_joints()
        arm = self.commanded.states(now)[0]
        joints = np.array([heard.get(name, own) for name, own in zip(names, first, strict=True)])
        velocity = np.zeros_like(joints)
        planned = self.corrector.correction.motion_to_planned(arm.joints, arm.velocity)
        joints[columns], velocity[columns] = planned[:2]
        return ArmState(0.0, joints, velocity)

    def _is_stop(self, request: Request) -> bool:
        """An empty trajectory; or a hold that is due at once, and breaks into a longer motion."""
        if request.curve is None:
            return True
        now = self.clock()
        due_in = request.curve.times[0] + (request.stamp - now if request.stamp else 0.0)
        return due_in <= LATENCY < self.commanded.time_left(now) and self._is_hold(request)

    def _is_hold(self, request: Request) -> bool:
        """Whether it stands still at a place where the arm has just been."""
        curve = request.curve
        own = self.robot.joint_names
        if curve is None or self.readings.latest is None or not set(own) <= set(request.names):
            return False
        curve = curve.joints(np.array([request.names.index(name) for name in own]))
        if not np.isfinite(curve.values).all() or np.abs(curve.positions).max() > _UNLIMITED / 1e3:
            return False
        changes_place = np.ptp(curve.positions, axis=0).any()
        has_velocity = (np.abs(curve.values[1:2]) > gate.AT_REST).any()
        if changes_place or has_velocity:
            return False
        real = self.corrector.correction.to_real(curve.positions[0])
        return self.readings.has_been_at(real, _OLDEST_HOLD, self.settings.start_tolerance)

    def _has_the_running_target(self, request: Request | None) -> bool:
        if request is None or request.curve is None or self._target is None:
            return False
        target = dict(zip(request.names, request.curve.positions[-1], strict=True))
        joints = np.array([target.get(name, math.nan) for name in self.robot.joint_names])
        joints += whole_turns(self.robot, joints, self._target)
        return bool(np.abs(joints - self._target).max() < _SAME_TARGET)

    def _brake_if_running(self) -> None:
        """The controller would go on with the last command, which the planner meant to replace."""
        if self._route and not self.is_braking and self.commanded.is_unfinished(self.clock()):
            self.stop(self._route)

    def _send_brake(self, route: Route) -> None:
        brake = self.commanded.brake(self.clock())
        own = self.robot.joint_names
        heard = self.other_joints()
        # A controller takes only a command that names all its joints.
        others = [n for n in route.joint_names or self._names if n not in own and n in heard]
        rest = np.append(brake.positions[0], [heard[name] for name in others])
        whole = Curve.ending_at(rest, brake.end)
        route.send(self._for_the_controller((*own, *others), whole, np.arange(len(own))))
        self._note_command(route, self._names, None)
        self.is_braking = True
        self._brakes_in_a_row += 1
