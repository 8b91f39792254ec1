"""Joints for poses in a row, and timed motions through them."""

import math
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from crisp_ik.arrays import require_positive
from crisp_ik.model.kinematics import Kinematics
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.options import DEFAULT_LINE_TOLERANCE, DEFAULT_TOLERANCE, Options
from crisp_ik.solving.path import follow_path
from crisp_ik.solving.solution import Solutions

if TYPE_CHECKING:
    from crisp_ik.motion.planning.planner import Motion


class Paths(Kinematics):
    """The part of `Model` that solves and plans paths."""

    def solve_path(
        self,
        poses: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        is_clear: IsClear | None = None,
        position_tolerance: float = DEFAULT_TOLERANCE,
        orientation_tolerance: float | None = None,
        position_only: bool = False,
        free_axis: bool = False,
        time_limit: float = math.inf,
        frame: str | None = None,
        link: str | None = None,
    ) -> Solutions:
        """Solve poses in order, each from the one before, so that the joints never jump.

        Args:
            poses: (n, 7), (n, 4, 4), or (n, 3) for positions only.
            seed: Where the arm is, (dof,). The first pose gets its nearest solution.
            is_clear: As in `solve`. It is asked at the poses, not between them.
            position_tolerance: As in `solve`.
            orientation_tolerance: As in `solve`.
            position_only: As in `solve`.
            free_axis: As in `solve`.
            time_limit: Seconds for the whole call.
            frame: As in `solve`.
            link: As in `solve`.

        Returns:
            An answer for each pose. Those after the first failure are `NOT_ATTEMPTED`.

        Raises:
            InputError: If a pose, a seed or an option is malformed, or the frame or link unknown.
        """
        asked = Options.among(locals())
        solver, targets, checked = self._queries.prepare(poses, asked, path=True)
        start = self._seeds(seed, 1)
        first = solver.first_of_path(targets[:1], start, checked, is_clear)
        rows = follow_path(solver, targets, first, start, checked, is_clear)[0]
        return Solutions(rows, self._uncertainty_of(frame, link), is_clear)

    def plan(
        self,
        poses: ArrayLike,
        start: ArrayLike | None = None,
        *,
        velocity: ArrayLike | None = None,
        acceleration: ArrayLike | None = None,
        tip_speed: float = math.inf,
        line_tolerance: float = DEFAULT_LINE_TOLERANCE,
        max_swing: float = math.inf,
        is_clear: IsClear | None = None,
        position_tolerance: float = DEFAULT_TOLERANCE,
        orientation_tolerance: float | None = None,
        position_only: bool = False,
        free_axis: bool = False,
        time_limit: float = math.inf,
        frame: str | None = None,
        link: str | None = None,
    ) -> "Motion":
        """Plan a timed motion: a joint move to the first pose, then lines through the others.

        Args:
            poses: (n, 7), (n, 4, 4), or (n, 3) for positions only.
            start: Where the arm stands, (dof,). Without it, the motion begins at the first pose.
            velocity: Joint limits in rad/s or m/s: one value, or (dof,). By default, the robot's.
            acceleration: Likewise in rad/s^2 or m/s^2. By default the robot's, or 4 if it has none.
            tip_speed: The limit for the link's speed, in m/s.
            line_tolerance: How far the link may leave the lines between the poses, in metres.
            max_swing: How far any joint may move on the way to the first pose.
            is_clear: As in `solve`. It is asked along the whole motion.
            position_tolerance: As in `solve`.
            orientation_tolerance: As in `solve`.
            position_only: As in `solve`.
            free_axis: As in `solve`.
            time_limit: Seconds for the whole call.
            frame: As in `solve`.
            link: As in `solve`.

        Returns:
            The motion, from rest to rest and inside every limit; or the reason that there is none.

        Raises:
            InputError: If an argument is malformed, or the path is over the size limits.
        """
        # SciPy's splines are slow to load, and most programs never plan.
        from crisp_ik.motion.planning.planner import MotionPlanner

        asked = Options.among(locals())
        solver, targets, checked = self._queries.prepare(poses, asked, path=True)
        require_positive(line_tolerance, "line_tolerance")
        if max_swing != math.inf:
            require_positive(max_swing, "max_swing")
        usual = MotionLimits.of(self.robot, None, None)
        velocity_share, acceleration_share = self.robot.usual_scaling
        velocity = velocity_share * usual.velocity if velocity is None else velocity
        if acceleration is None:
            acceleration = acceleration_share * usual.acceleration
        limits = MotionLimits.of(self.robot, velocity, acceleration, tip_speed)
        planner = MotionPlanner(solver, limits, checked, line_tolerance, max_swing, is_clear)
        if start is None:
            return planner.plan(targets, None)
        return planner.plan(targets, self._one_or_each(start, 1, "start")[0])
