"""The relay of one arm: what it passes on, what it refuses, and when it stops the arm."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import CrispError, InputError, JointError, MotionError
from crisp_ik.motion.control import gate
from crisp_ik.motion.control.commander import Commander
from crisp_ik.motion.control.controller import Command, Controller
from crisp_ik.motion.control.estimate import STREAM_HORIZON
from crisp_ik.motion.control.joints import JointSet
from crisp_ik.motion.control.readings import Reading
from crisp_ik.motion.curve import ArmState, Curve
from crisp_ik.motion.relaying.correcting import Corrector, Miss
from crisp_ik.motion.relaying.joining import LATENCY, Joined, joined
from crisp_ik.motion.relaying.request import Request, columns_of, places_of, with_all_joints
from crisp_ik.motion.relaying.streams import Pace, PositionStream

STATE_TIMEOUT = 0.5  # s
_LARGEST = 1e6  # of a usable position
_OLDEST_HOLD = 0.3  # s; a hold may be at a joint state that is this old
_SAME_TARGET = 1e-6  # rad or m
_ECHO = 1e-6  # likewise
_BLENDING_SPEED = 0.01  # rad/s or m/s that a change of load may add to a joint
_LONGEST_BLEND_STEP = 0.05  # s


@dataclass(frozen=True)
class Settings:
    """As the relay node's parameters of the same names."""

    max_correction: float = 0.1
    start_tolerance: float = 0.01
    max_miss: float = math.inf


class RelayedController(Controller, Protocol):
    @property
    def joint_names(self) -> Sequence[str]:
        """Empty if it has not said."""

    @property
    def point_limit(self) -> float:
        """The most points that it takes in one command."""


class Passed(NamedTuple):
    """What became of a trajectory."""

    command: Command | None  # for the controller; None for a stop, which has been sent
    miss: Miss | None = None  # None for a command of a stream


class Relay:
    """Safe to call from several threads. Hold `lock` until what it has passed is sent.

    Attributes:
        fault: Why no command but a stop may pass. Empty if they may.
        other_joints: Gives the recent positions of joints outside the model, by name.
        wanted: Gives the corrector for the present load. It raises if that is not known.
    """

    def __init__(
        self, corrector: Corrector, settings: Settings, clock: Callable[[], float]
    ) -> None:
        self.lock = threading.RLock()
        self.settings = settings
        self.clock = clock
        self.commander = Commander(JointSet.of(corrector.robot), clock, settings.start_tolerance)
        self.readings = self.commander.readings
        self.fault = ""
        self.other_joints: Callable[[], Mapping[str, float]] = dict
        self.corrector: Corrector = corrector
        self.wanted: Callable[[], Corrector] = lambda: self.corrector
        self._blended_at = -math.inf
        self._estimate = self.commander.estimate
        self._pace = Pace()
        self._target: dict[str, float] = {}  # the last point of the last plan, as it was asked for
        self._use(corrector)

    def switch(self, corrector: Corrector) -> None:
        """Change the correction. The arm stays where it is, and the planner's joints change."""
        with self.lock:
            self.require_rest()
            self._use(corrector)
            self._regroup(self.commander.joints.names[self.robot.dof :])

    def require_rest(self) -> None:
        with self.lock:
            self.commander.update()
            is_moving = self.readings.latest is not None and not self.readings.is_still()
            if is_moving or self.is_commanded():
                raise MotionError("the correction can only be changed while the arm is at rest")

    def is_commanded(self) -> bool:
        """Whether a command of ours is running."""
        with self.lock:
            now = self.clock()
            is_streaming = self._estimate.is_streaming(now) or self._positions.is_streaming(now)
            return is_streaming or self._estimate.is_under_way or self.commander.is_stopping

    def hear(self, joints: Array, stamp: float) -> bool:
        """Take in a state of the model's joints, and return whether the arm can be in it."""
        with self.lock:
            now = self.clock()
            others = self.commander.joints.names[len(joints) :]
            if others:
                heard = self.other_joints()
                if not all(name in heard for name in others):
                    return True  # The planner may have it, but no command can rest on it.
                joints = np.append(joints, [heard[name] for name in others])
            return self.readings.add(Reading(joints, stamp or now, now))

    def silence(self) -> float:
        """Seconds since the last joint state, on a clock that stops when a simulation pauses."""
        return self.readings.silence(self.clock())

    def trajectory(
        self,
        read: Callable[[], Request],
        controller: RelayedController,
        is_goal: bool,
        obstacle: str = "",
    ) -> Passed:
        """Correct the trajectory that `read` gives, or take it as a stop.

        `obstacle` is a reason to refuse anything but a stop.

        Raises:
            CrispError: If it is refused, or `read` fails. The arm has then been stopped, unless
                the command that is running has the same target.
        """
        with self.lock:
            request = None
            if not self._estimate.is_streaming(self.clock()):
                self.commander.update()
            try:
                request = read()
                if not self._is_stop(request):
                    if obstacle:
                        raise MotionError(obstacle)
                    return self._pass(request, controller, is_goal)
            except CrispError:
                self._pace.note_refused(self.clock())
                if request is None or not self._is_hold(request):
                    # The controller would go on with what the planner meant to replace.
                    if not self._has_the_running_target(request):
                        self.commander.stop()
                    raise
            self.commander.stop(controller)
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
                self._positions.note_refused(self.clock())
                self.commander.stop()
                raise

    def update(self) -> None:
        """Call this often while the commander is busy."""
        with self.lock:
            self.commander.update()

    def follow_load(self) -> None:
        """Bring the correction nearer to that of the present load. This sends no command.

        At rest, only the planner's joints change, so all of it is taken at once. In motion it is
        blended in, so that a stream does not jump.
        """
        with self.lock:
            wanted = self.wanted()
            now = self.clock()
            seconds = min(max(now - self._blended_at, 0.0), _LONGEST_BLEND_STEP)
            self._blended_at = now
            if wanted is self.corrector:
                return
            reading = self.readings.latest
            if reading is None or not self.is_commanded():
                self.corrector = wanted
                return
            joints = reading.joints[: self.robot.dof]
            before, after = (each.correction.to_real(joints) for each in (self.corrector, wanted))
            gap = np.abs(after - before).max()
            step = _BLENDING_SPEED * seconds
            self.corrector = wanted if gap <= step else self.corrector.toward(wanted, step / gap)

    def _use(self, corrector: Corrector) -> None:
        robot = corrector.robot
        largest = np.abs(corrector.correction.offsets)
        if largest.max() > self.settings.max_correction:
            raise InputError(
                f"this model always corrects {robot.joint_names[largest.argmax()]} by about "
                f"{largest.max():.3g}, over the max_correction of {self.settings.max_correction:g}"
            )
        self.robot = robot
        self.corrector = corrector
        self._positions = PositionStream(JointSet.of(robot), self.settings.start_tolerance)

    def _pass(self, request: Request, controller: RelayedController, is_goal: bool) -> Passed:
        assert request.curve is not None
        commander = self.commander
        is_of_the_model = columns_of(request.names, self.robot.joint_names) is not None
        self._take_on(request.names, controller.joint_names)
        self._require_fit_to_move()
        gate.require_well_formed(request.curve)
        if len(request.curve.times) > controller.point_limit:
            raise MotionError(
                f"it has over the {controller.point_limit} max_points of its controller"
            )
        joints = commander.joints
        places = places_of(request.names, joints.names)
        now = self.clock()
        is_stamped = bool(request.stamp)
        states = self._estimate.states(now, is_stamped)

        planned = request.curve.delayed(request.stamp - now) if is_stamped else request.curve
        if request.names != joints.names:
            planned = with_all_joints(planned, places, states[0].joints)
        if self.readings.wraps:  # A controller takes a continuous joint the short way round.
            planned = planned.shifted(joints.whole_turns(planned.at(0.0), states[0].joints))
        is_stream = planned.end <= STREAM_HORIZON
        if not is_stream:  # No further command need follow it.
            gate.require_rest_at_the_end(planned, joints.names)
        real = planned
        miss = None
        if is_of_the_model:
            if is_goal or not is_stream:
                miss = self._bearable_miss(planned.positions)
            real = self._corrected(planned, states[0], now, controller.point_limit)

        if len(real.times) > 1:  # Correcting a long plan takes time, in which the arm moves on.
            earlier = now
            now = self.clock()
            states = self._estimate.states(now, is_stamped)
            real = real.delayed(earlier - now) if is_stamped else real
        spare_time = self._pace.spare_time(now, False) if self._estimate.is_streaming(now) else 0.0
        asked = Joined(real, states, is_stamped)
        real, states, is_stamped = joined(
            commander, asked, now, self.settings.start_tolerance, spare_time
        )
        commander.admit(controller, real, states, now, is_stamped, is_stream)
        self._pace.note_passed(now, real.end, spare_time)
        self._target = dict(zip(request.names, request.curve.positions[-1].tolist(), strict=True))

        real = commander.in_drivers_terms(real)
        if request.names != joints.names:
            real = real.joints(places)
        if not is_stamped:
            return Passed(Command(request.names, real), miss)
        origin = min(float(real.times[0]), 0.0)
        return Passed(Command(request.names, real.delayed(-origin), now + origin), miss)

    def _corrected(self, planned: Curve, arm: ArmState, now: float, most_points: float) -> Curve:
        dof = self.robot.dof
        corrector = self.corrector.among(self.commander.joints.names)
        if planned.times[0] <= LATENCY:
            self._require_planners_joints(planned.positions[0, :dof], now)
            return corrector.trajectory(planned, None, most_points)
        joints = arm.joints.copy()
        velocity = arm.velocity.copy()
        correction = corrector.correction
        joints[:dof], velocity[:dof], _ = correction.motion_to_planned(joints[:dof], velocity[:dof])
        return corrector.trajectory(planned, ArmState(0.0, joints, velocity), most_points)

    def _pass_array(self, names: tuple[str, ...], positions: Array) -> Array:
        dof = self.robot.dof
        if columns_of(names, self.robot.joint_names) is None:
            raise JointError("the position controller has none of the model's joints")
        self._take_on(names, ())
        self._require_fit_to_move()
        joints = self.commander.joints
        if self._positions.joints is not joints:
            self._positions = PositionStream(joints, self.settings.start_tolerance)
        now = self.clock()
        arm = self.readings.state(now).joints if self._positions.wants_the_arm(now) else None
        places = places_of(names, joints.names)
        real = np.empty(len(joints))
        real[places] = positions
        if self.readings.wraps:
            real += joints.whole_turns(real, self._positions.position if arm is None else arm)
        self._require_planners_joints(real[:dof], now)
        real[:dof] = self.corrector.position(real[:dof])
        self._positions.admit(real, now, arm)
        return (real - self.readings.turns)[places]

    def _take_on(self, named: tuple[str, ...], of_controller: Sequence[str]) -> None:
        """Watch the controller's joints outside the model too, so that those can be judged."""
        names = self.commander.joints.names
        wanted = {*(of_controller or named), *self.robot.joint_names}
        if len(wanted) == len(names) and wanted.issuperset(names):
            return
        if self._estimate.is_under_way and wanted.issubset(names):
            return
        if self.is_commanded():
            raise MotionError("it names other joints than the command that is running")
        self._regroup(
            [name for name in of_controller or named if name not in names[: self.robot.dof]]
        )

    def _regroup(self, others: Sequence[str]) -> None:
        heard = self.other_joints()
        for name in others:
            if name not in heard:
                raise JointError(f"no joint state gives {name}, so it cannot be judged", joint=name)
        positions = np.array([heard[name] for name in others])
        self.commander.regroup(JointSet.of(self.robot, others), positions)

    def _require_fit_to_move(self) -> None:
        if self.fault:
            raise MotionError(self.fault)
        self.commander.require_known(STATE_TIMEOUT)
        self.follow_load()

    def _require_planners_joints(self, first: Array, now: float) -> None:
        """This can be told only of an arm at rest."""
        is_streaming = self._positions.is_streaming(now) or self._estimate.is_streaming(now)
        if not is_streaming and self._estimate.time_left(now) < 0:
            arm = self.readings.state(now).joints[: self.robot.dof]
            self.corrector.require_planners_joints(first, arm)

    def _bearable_miss(self, planned: Array) -> Miss:
        miss = self.corrector.among(self.commander.joints.names).miss(planned)
        if miss.total > self.settings.max_miss:
            raise MotionError(f"over the max_miss of {1e3 * self.settings.max_miss:g} mm: {miss}")
        return miss

    def _is_stop(self, request: Request) -> bool:
        """An empty trajectory; or a hold that is due at once, and breaks into a motion of ours.

        A slow stream of single points looks like holds too, so it takes more to stop one.
        """
        if request.curve is None:
            return True
        estimate = self._estimate
        now = self.clock()
        due_in = request.curve.times[0] + (request.stamp - now if request.stamp else 0.0)
        if due_in > LATENCY:
            return False
        breaks_in = estimate.is_under_way and not estimate.is_streaming(now)
        is_urgent = breaks_in or estimate.time_left(now) > LATENCY or estimate.is_blind(now)
        if is_urgent or self.commander.is_stopping:
            return self._is_hold(request)
        # An echo of a noisy reading would move a resting arm by that noise.
        is_noisy = now - self.readings.changed_at < _OLDEST_HOLD
        return is_noisy and not estimate.is_streaming(now) and self._is_hold(request, _ECHO)

    def _is_hold(self, request: Request, tolerance: float | None = None) -> bool:
        """Whether every joint of it stands still, at a place where the arm has just been."""
        curve = request.curve
        latest = self.readings.latest
        names = self.commander.joints.names
        dof = self.robot.dof
        if curve is None or latest is None or not set(names[:dof]) <= set(request.names):
            return False
        if not np.abs(curve.values).max() < _LARGEST:
            return False
        changes_place = np.ptp(curve.positions, axis=0).any()
        if changes_place or (np.abs(curve.values[1:2]) > gate.AT_REST).any():
            return False
        asked = dict(zip(request.names, curve.positions[0], strict=True))
        tolerance = tolerance or self.settings.start_tolerance
        heard = self.other_joints()
        for name in asked.keys() - set(names):
            if not abs(asked[name] - heard.get(name, math.nan)) <= tolerance:
                return False
        real = np.array([asked.get(*pair) for pair in zip(names, latest.joints, strict=True)])
        real[:dof] = self.corrector.correction.to_real(real[:dof])
        return self.readings.has_been_at(real, _OLDEST_HOLD, tolerance)

    def _has_the_running_target(self, request: Request | None) -> bool:
        """Only a motion that is seen to go well is left to run."""
        if request is None or request.curve is None or self._target.keys() != set(request.names):
            return False
        if self._estimate.is_blind(self.clock()) or self._estimate.may_have_frozen():
            return False
        target = np.array([self._target[name] for name in request.names])
        return bool(np.abs(request.curve.positions[-1] - target).max() < _SAME_TARGET)
