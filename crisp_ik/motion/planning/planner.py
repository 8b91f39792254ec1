"""From waypoints to a motion that is safe to send: filled in, solved, checked and timed."""

import time
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.follow import TURN_RADIUS
from crisp_ik.engine.inverse.goal import FIRST_JOINT, ORIENTATION_ERROR, POSITION_ERROR, STATUS
from crisp_ik.engine.inverse.status import Status
from crisp_ik.limits import MAX_PATH_IN_ARM_LENGTHS, MAX_PATH_STEPS, require_at_most
from crisp_ik.motion.control.gate import require_safe_from_rest
from crisp_ik.motion.following.shortening import thinned
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.planning.line import Line
from crisp_ik.motion.planning.refusal import Refused, limit_words, require_solved
from crisp_ik.motion.planning.smoothing import smoothed
from crisp_ik.motion.planning.starts import nearest_start, other_starts
from crisp_ik.motion.planning.straying import straying_steps
from crisp_ik.motion.planning.timing import MOVE_STEPS, joint_move, time_path
from crisp_ik.motion.trajectory import Trajectory, curve_of, trajectory_of_curve
from crisp_ik.solving.clearance import SAMPLE_STEP, Clearance, IsClear
from crisp_ik.solving.options import Options
from crisp_ik.solving.path import follow_path, settle_path
from crisp_ik.solving.solver import Solver

_STEP = 0.04  # along the line, in arm lengths
_FINE_STEP = 0.001  # the same, where that fails
# The path is solved this far inside the limits, since a spline overshoots a little.
_LIMIT_MARGIN = 1e-4
# A real arm can rest this far past a limit (rad or m). The move to the first pose brings it back.
_PAST_A_LIMIT = 0.01
_LARGEST_JOINT_STEP = 0.15  # rad or m; a fine step is split while a joint moves by more
_SHORTEST_STEP = 1e-6  # m; it is split no further
_MOST_SPLITS = 6
_MOST_ROUNDS = 20
_SMOOTHING = 0.6  # the share of the line tolerance that it may use
_ON_ANY_BRANCH = (Status.UNREACHABLE, Status.TIMED_OUT, Status.OUTSIDE_TRAINING_DATA)
_STANDS_IN_COLLISION = "cannot be approached: the arm is in collision where it stands"
_GRAZES_A_LIMIT = "is too near a joint limit to be passed smoothly"
_MOVE_COLLIDES = "cannot be approached: the move to it puts the arm in collision"


@dataclass(frozen=True, eq=False)
class Motion:
    """What `Model.plan` returns: a whole trajectory, or none and the reason.

    Attributes:
        status: `SOLVED`, or why the path was refused.
        message: The same in a sentence, with the pose and the joint or bodies at fault.
        trajectory: The timed motion. None if the path was refused.
        path_start: The index of the trajectory's point that is at the first pose.
        failed_index: The index of the pose that was refused, if any.
        fraction: The share of the poses that come before that one.
    """

    status: Status
    message: str
    trajectory: Trajectory | None = None
    path_start: int = 0
    failed_index: int | None = None
    fraction: float = 1.0

    @property
    def ok(self) -> bool:
        """Whether there is a trajectory."""
        return self.trajectory is not None


class _Solved(NamedTuple):
    solver: Solver
    places: Array  # along the line
    joints: Array
    approach: Array


class MotionPlanner:
    """Plans one path. The arm first moves from `start`, if that is given, to the first waypoint."""

    def __init__(
        self,
        solver: Solver,
        limits: MotionLimits,
        options: Options,
        line_tolerance: float,
        max_swing: float,
        is_clear: IsClear | None,
    ) -> None:
        self._solver = solver
        self._limits = limits
        self._options = options
        self._tolerance = line_tolerance
        self._max_swing = max_swing
        self._is_clear = is_clear
        self._clearance = None if is_clear is None else Clearance(is_clear)
        self._deadline = options.deadline()
        self._radius = TURN_RADIUS * solver.length

    def plan(self, waypoints: Array, start: Array | None) -> Motion:
        waypoints, moved = smoothed(waypoints, self._radius, _SMOOTHING * self._tolerance)
        line = Line(waypoints, self._options.mode, self._radius)
        self._tolerance -= moved
        length = round(line.marks[-1] / self._solver.length)
        require_at_most(
            length, MAX_PATH_IN_ARM_LENGTHS, "arm lengths in this path (is it in metres?)"
        )
        steps = line.count_steps(_STEP * self._solver.length)
        require_at_most(steps, MAX_PATH_STEPS, "steps along this path")
        try:
            if start is not None:
                self._require_inside_limits(start)
            trajectory = self._along(line, start)
        except Refused as refusal:
            return _refused(refusal, line)
        path_start = 0
        first = trajectory.positions[0]
        allowed = self._tolerance / 10 / self._solver.length
        most_points = MAX_PATH_STEPS - MOVE_STEPS
        sparse = thinned(curve_of(trajectory), most_points, allowed, self._limits)
        trajectory = trajectory_of_curve(sparse)
        if start is not None and np.abs(start - first).max() > 1e-9:
            approach = joint_move(start, first, self._limits, self._solver.forward)
            trajectory = approach.then(trajectory)
            path_start = MOVE_STEPS
        standing = first if start is None else start
        require_safe_from_rest(curve_of(trajectory), standing, self._limits)
        return Motion(
            Status.SOLVED,
            f"planned {len(waypoints)} poses in a motion of {trajectory.duration:.2f} s",
            trajectory,
            path_start,
        )

    def _require_inside_limits(self, start: Array) -> None:
        robot = self._limits.robot
        past = np.maximum(robot.lower - start, start - robot.upper)
        is_outside = past > _PAST_A_LIMIT
        if is_outside.any():
            joint = is_outside.argmax()
            raise Refused(
                Status.START_OUTSIDE_LIMITS,
                0.0,
                f"cannot be approached: {robot.joint_names[joint]} is at {start[joint]:g}, outside "
                f"its limits {robot.lower[joint]:g} to {robot.upper[joint]:g}",
            )

    def _along(self, line: Line, start: Array | None) -> Trajectory:
        """From the first pose's nearest solution; or else from one that allows the whole path."""
        if start is not None:
            self._require_clear_move(start, start, 0.0, _STANDS_IN_COLLISION)
        solver = self._solver
        asked = self._time_left(0.0), self._is_clear, self._max_swing
        first_pose = line.at(np.zeros(1))
        nearest = nearest_start(solver, first_pose, start, *asked, self._limits.robot.joint_names)
        self._require_solved(nearest[None], np.zeros(1))
        others = other_starts(solver, line, nearest, start, *asked, self._tolerance)
        refusals = []
        for first in chain([nearest], others):
            try:
                return self._from_start(line, start, first)
            except Refused as refusal:
                refusals.append(refusal)
                only_grazes = refusal.reason.startswith(_GRAZES_A_LIMIT)
                if refusal.status in _ON_ANY_BRANCH and not only_grazes:
                    break
        raise refusals[-1] if refusals[-1].status == Status.UNREACHABLE else refusals[0]

    def _from_start(self, line: Line, start: Array | None, first: Array) -> Trajectory:
        joints = first[FIRST_JOINT:]
        own = self._solver
        if start is not None:
            self._require_clear_move(start, joints, 0.0, _MOVE_COLLIDES)
        inset = own.narrowed(
            np.minimum(own.lower + _LIMIT_MARGIN, joints),
            np.maximum(own.upper - _LIMIT_MARGIN, joints),
        )
        coarse = _STEP * own.length
        fine = max(_FINE_STEP * own.length, 2 * line.marks[-1] / MAX_PATH_STEPS)
        try:
            return self._timed(line, self._traced(inset, line, coarse, start, first))
        except Refused as refusal:
            if refusal.status not in (Status.BRANCH_FLIP, Status.UNREACHABLE):
                raise
            # No other step or start can help with a pose that is out of reach on its own.
            places = np.append(refusal.place, line.marks)
            alone = own.many(line.at(places), joints[None], self._near_the_line(0.0))
            if refusal.status == Status.UNREACHABLE and alone[:, STATUS].any():
                raise
            self._require_solved(alone, places)
        # Near a singularity, a long step can land on another branch where short ones would not.
        # And a path may need the last of a joint's range.
        return self._timed(line, self._traced(own, line, fine, start, first))

    def _traced(
        self, solver: Solver, line: Line, step: float, start: Array | None, first: Array
    ) -> _Solved:
        """Solve along the line, with steps made ever shorter where the joints move fast."""
        places = line.steps(step)
        is_fine = step < _STEP * solver.length
        for _ in range(_MOST_SPLITS if is_fine else 1):
            options = self._near_the_line(0.0) if is_fine else self._time_left(0.0)
            rows, approach = follow_path(
                solver, line.at(places), first, start, options, self._is_clear, unhurried=True
            )
            used = places
            fast = _fast_steps(rows, places)
            if len(fast) == 0 or len(places) + 3 * len(fast) > MAX_PATH_STEPS:
                break
            quarters = places[fast, None] + np.diff(places)[fast, None] * [0.25, 0.5, 0.75]
            places = np.sort(np.append(places, quarters))

        # Points between the waypoints need only be near the line. The waypoints must be met.
        errors = rows[:, [POSITION_ERROR, ORIENTATION_ERROR]]
        is_missed = (errors > self._options.goal[1:]).any(axis=1)
        is_solved_waypoint = np.isin(used, line.marks) & (rows[:, STATUS] == 0)
        rows[is_missed & is_solved_waypoint, STATUS] = Status.UNREACHABLE.value
        return _Solved(solver, used, self._require_solved(rows, used), approach)

    def _timed(self, line: Line, solved: _Solved) -> Trajectory:
        """Add points wherever the spline through the solutions strays, then time it."""
        solver, places, joints, approach = solved
        if len(places) == 1:
            return Trajectory.holding(joints[0])
        for _ in range(_MOST_ROUNDS):
            # Joint travel is part of the parameter, since at a singularity the tip stands still.
            travel = 0.25 * self._radius * np.linalg.norm(np.diff(joints, axis=0), axis=1)
            knots = np.append(0, np.hypot(np.diff(places), travel).cumsum())
            spline = CubicSpline(knots, joints)
            at, shares = straying_steps(
                self._solver, spline, self._options.mode, self._radius, self._tolerance
            )
            if len(at) == 0:
                self._require_clear(spline, joints, places)
                trajectory = time_path(spline, self._limits, solver.forward)
                return self._inside_the_limits(trajectory, joints, places)
            require_at_most(
                len(places) + len(at), MAX_PATH_STEPS, "steps to keep this path's line tolerance"
            )
            guesses = np.insert(joints, at + 1, spline((knots[at] + knots[at + 1]) / 2), axis=0)
            approach = np.insert(approach, at + 1, (approach[at] + approach[at + 1]) / 2, axis=0)
            trouble = places[at[0] + 1]
            places = np.insert(places, at + 1, places[at] + shares * np.diff(places)[at])
            rows = settle_path(
                solver, line.at(places), guesses, approach, self._near_the_line(trouble)
            )
            joints = self._require_solved(rows, places)
        jumps = np.abs(np.diff(joints, axis=0))[np.searchsorted(places, trouble) - 1]
        name = self._limits.robot.joint_names[jumps.argmax()]
        raise Refused(
            Status.BRANCH_FLIP, trouble, f"{Status.BRANCH_FLIP.reason}; {name} would jump"
        )

    def _inside_the_limits(
        self, trajectory: Trajectory, joints: Array, places: Array
    ) -> Trajectory:
        """With each joint that touches a limit at rest there. `joints` are those at `places`."""
        lower, upper = self._solver.lower, self._solver.upper
        positions = np.clip(trajectory.positions, lower, upper)
        is_at_a_limit = np.minimum(positions - lower, upper - positions) < 1e-7
        velocities = np.where(is_at_a_limit, 0.0, trajectory.velocities)
        clipped = Trajectory(trajectory.times, positions, velocities)
        is_too_hard = (clipped.peaks()[1] > self._limits.acceleration).any()
        if clipped.is_inside(lower, upper) and not is_too_hard:
            return clipped
        gaps = np.minimum(joints - lower, upper - joints)
        row, joint = np.unravel_index(gaps.argmin(), gaps.shape)
        words = limit_words(self._solver, self._limits.robot.joint_names, joints[row], int(joint))
        raise Refused(Status.UNREACHABLE, places[int(row)], f"{_GRAZES_A_LIMIT}: {words}")

    def _require_clear(self, spline: CubicSpline, joints: Array, places: Array) -> None:
        if self._is_clear is None:
            return
        for index, step in enumerate(np.abs(np.diff(joints, axis=0)).max(axis=1)):
            self._time_left(places[index])
            along = np.linspace(spline.x[index], spline.x[index + 1], int(step / SAMPLE_STEP) + 2)
            for start, end in pairwise(spline(along)):
                self._require_clear_move(start, end, places[index + 1], Status.IN_COLLISION.reason)

    def _require_clear_move(self, start: Array, end: Array, place: float, reason: str) -> None:
        contact = self._clearance.along(start, end) if self._clearance else None
        if contact is not None:
            raise Refused(Status.IN_COLLISION, place, reason + contact)

    def _require_solved(self, rows: Array, places: Array) -> Array:
        return require_solved(
            rows, places, self._solver, self._limits.robot.joint_names, self._clearance
        )

    def _near_the_line(self, place: float) -> Options:
        """Points between waypoints need only be near the line, so it may graze the arm's reach."""
        options = self._time_left(place)
        allowance = self._tolerance / 2.5
        return replace(
            options,
            position_tolerance=max(options.position_tolerance, allowance),
            orientation_tolerance=max(options.goal[2], allowance / self._radius),
        )

    def _time_left(self, place: float) -> Options:
        left = self._deadline - time.monotonic()
        if left <= 0:
            raise Refused(Status.TIMED_OUT, place)
        return replace(self._options, time_limit=left)


def _fast_steps(rows: Array, places: Array) -> Array:
    """The numbers of the steps, up to the first failure, that should be split and still can be."""
    solved = np.append(rows[:, STATUS] != 0, True).argmax()
    joint_steps = np.abs(np.diff(rows[: solved + 1, FIRST_JOINT:], axis=0)).max(axis=1, initial=0)
    can_be_split = np.diff(places)[:solved] > _SHORTEST_STEP
    return np.flatnonzero((joint_steps > _LARGEST_JOINT_STEP) & can_be_split)


def _refused(refusal: Refused, line: Line) -> Motion:
    index = line.waypoint_at(refusal.place)
    total = len(line.marks)
    is_between = abs(line.marks[index] - refusal.place) > 1e-6
    where = f"the line to pose {index + 1}" if is_between else f"pose {index + 1}"
    message = f"{where} of {total} {refusal.reason}; {index / total:.0%} solved"
    return Motion(refusal.status, message, failed_index=index, fraction=index / total)
