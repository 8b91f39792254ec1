"""Joints for one pose, or for many unrelated ones."""

import math
import sys
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import require_positive
from crisp_ik.engine.inverse.branches import MOST_BRANCHES
from crisp_ik.engine.inverse.goal import (
    DIRECTED,
    FIRST_JOINT,
    FREE_AXIS,
    FULL_POSE,
    POSITION_ONLY,
    STATUS,
)
from crisp_ik.model.kinematics import Kinematics
from crisp_ik.poses import as_poses
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.options import DEFAULT_TOLERANCE, Options
from crisp_ik.solving.solution import Solution, Solutions

_SOLUTIONS_OF_MANY = 8
# Looking these up would be a twentieth of one `solve`.
_FLOAT = np.dtype(np.float64)
_contiguous = np.ascontiguousarray
_empty = np.empty


class Inverse(Kinematics):
    """The part of `Model` that solves poses."""

    def solve(
        self,
        pose: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        position_tolerance: float = DEFAULT_TOLERANCE,
        orientation_tolerance: float | None = None,
        position_only: bool = False,
        free_axis: bool = False,
        time_limit: float = math.inf,
        frame: str | None = None,
        link: str | None = None,
        is_clear: IsClear | None = None,
        max_step: float = math.inf,
    ) -> Solution:
        """Find joint positions that put the real arm at a pose.

        Args:
            pose: (x, y, z, qx, qy, qz, qw) or a 4x4 matrix. (x, y, z) asks for the position only.
            seed: Joint positions to search from, (dof,). By default, the middle of the limits.
                A dict by joint name works too.
                A model that learned backlash takes it that the arm will come from there.
            position_tolerance: The distance that counts as reached, in metres.
            orientation_tolerance: The angle that counts as reached, in radians. By default 1e-6;
                but an arm of under six joints comes as near as it can, up to 0.1.
            position_only: Ignore the orientation.
            free_axis: Accept any rotation about the link's z axis.
            time_limit: Seconds to search for. Without one, a query always gives the same answer.
            frame: One of `frames`, that the pose is in.
            link: One of `links`, to put at the pose.
            is_clear: A function of the joints that can veto a solution, such as a
                `CollisionChecker`'s.
            max_step: No joint of the answer is further than this from the seed; or it is `TOO_FAR`.

        Returns:
            The answer. A pose that cannot be reached is a status there, not an error.

        Raises:
            InputError: If a pose, a seed or an option is malformed, or the frame or link unknown.
        """
        solver = (
            self._solver if frame is None and link is None else self._queries.solver(frame, link)
        )
        mode = FREE_AXIS if free_axis else FULL_POSE
        flags, _, angle = self._default_goal
        if position_only:
            mode = POSITION_ONLY
            flags &= DIRECTED
            angle = DEFAULT_TOLERANCE
        if orientation_tolerance is not None:
            angle = orientation_tolerance
        row = _empty(FIRST_JOINT + solver.dof)
        # Compiled code checks the usual input. What it declines is converted or explained below.
        try:
            target = _contiguous(pose, _FLOAT)
            is_matrix = target.ndim == 2 and target.shape == (4, 4)
            start = solver.middle if seed is None else _contiguous(seed, _FLOAT)
            answered = not (mode and self._queries.needs_orientation) and solver.solve_one(
                target.ravel() if is_matrix else target,
                is_matrix,
                start,
                seed is not None,
                mode + flags,
                position_tolerance,
                angle,
                time_limit,
                row,
            )
        except (TypeError, ValueError):
            answered = False
        if answered and max_step != math.inf:
            # The Euclidean distance bounds every joint's, and is the quickest to compute.
            is_near = math.dist(row.tolist()[FIRST_JOINT:], start.tolist()) < max_step
            answered = is_near and seed is not None and is_clear is None
        if answered and (is_clear is None or row[STATUS] or is_clear(row[FIRST_JOINT:])):
            if frame is None and link is None:
                return Solution(row, self._uncertainty)
            return Solution(row, self._uncertainty_of(frame, link))
        asked = Options.among(locals())
        solver, targets, options = self._queries.prepare(pose, asked, single=True)
        if answered and is_clear is not None:
            row = solver.first_clear(targets[0], row, options.goal, options.deadline(), is_clear)
        else:
            row = solver.many(targets, self._seeds(seed, 1, max_step), options, 1, is_clear)[0]
        return Solution(row, self._uncertainty_of(frame, link), is_clear)

    def solve_many(
        self,
        poses: ArrayLike,
        seeds: ArrayLike | None = None,
        *,
        threads: int | None = None,
        is_clear: IsClear | None = None,
        position_tolerance: float = DEFAULT_TOLERANCE,
        orientation_tolerance: float | None = None,
        position_only: bool = False,
        free_axis: bool = False,
        time_limit: float = math.inf,
        frame: str | None = None,
        link: str | None = None,
        max_step: float = math.inf,
    ) -> Solutions:
        """Solve many poses, each on its own.

        Args:
            poses: (n, 7), (n, 4, 4), or (n, 3) for positions only.
            seeds: One seed for all poses, (dof,), or a seed for each, (n, dof).
            threads: How many to use. By default, one for each core.
            is_clear: As in `solve`.
            position_tolerance: As in `solve`.
            orientation_tolerance: As in `solve`.
            position_only: As in `solve`.
            free_axis: As in `solve`.
            time_limit: Seconds for the whole call.
            frame: As in `solve`.
            link: As in `solve`.
            max_step: As in `solve`.

        Returns:
            An answer for each pose.

        Raises:
            InputError: If a pose, a seed or an option is malformed, or the frame or link unknown.
        """
        asked = Options.among(locals())
        solver, targets, checked = self._queries.prepare(poses, asked)
        if threads is not None:
            require_positive(threads, "threads")
        rows = solver.many(
            targets, self._seeds(seeds, len(targets), max_step), checked, threads, is_clear
        )
        return Solutions(rows, self._uncertainty_of(frame, link), is_clear)

    def solve_all(
        self,
        pose: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        count: int | None = None,
        held: Mapping[str, float] | None = None,
        windings: bool = False,
        is_clear: IsClear | None = None,
        position_tolerance: float = DEFAULT_TOLERANCE,
        orientation_tolerance: float | None = None,
        position_only: bool = False,
        free_axis: bool = False,
        time_limit: float = math.inf,
        frame: str | None = None,
        link: str | None = None,
        max_step: float = math.inf,
    ) -> Solutions:
        """Find every branch of one pose, or on a redundant arm several different solutions.

        A six-joint arm with a spherical wrist or three parallel axes is solved in closed form.
        Others are searched, and there two solutions differ by at least 0.2 in some joint.

        Args:
            pose: As in `solve`.
            seed: The answers come in order of their distance from these joints, (dof,).
            count: How many at most. By default every branch; 8 solutions where they are endless,
                as on a redundant arm; and with `windings` all.
            held: For a redundant arm: a joint's name, with the position to hold it at.
            windings: Give each branch in every winding that the limits allow, not only the nearest.
            is_clear: As in `solve`.
            position_tolerance: As in `solve`.
            orientation_tolerance: As in `solve`.
            position_only: As in `solve`.
            free_axis: As in `solve`.
            time_limit: Seconds for the whole call.
            frame: As in `solve`.
            link: As in `solve`.
            max_step: As in `solve`.

        Returns:
            The solutions, with `complete` set if they are certainly all. If there are none, one
            answer that says why.

        Raises:
            InputError: If a pose, a seed or an option is malformed, or the frame or link unknown.
        """
        is_sifted = windings or is_clear is not None or max_step != math.inf
        is_whole_pose = not (position_only or free_axis)
        if count is None and not windings:
            has_branches = is_whole_pose and (self._solver.dof == 6 or held)
            count = MOST_BRANCHES if has_branches else _SOLUTIONS_OF_MANY
        is_usual_count = type(count) is int and 0 < count <= MOST_BRANCHES
        if is_whole_pose and is_usual_count and not is_sifted and self._solver.dof >= 6:
            solver = (
                self._solver
                if frame is None and link is None
                else self._queries.solver(frame, link)
            )
            solve_all: Callable[..., int] | None = None
            if not held:
                solve_all = solver.solve_all
            elif position_tolerance == DEFAULT_TOLERANCE and orientation_tolerance is None:
                solve_all = self._queries.quick_holding(held, frame, link)
            rows = _empty((count or 0, FIRST_JOINT + solver.dof))
            # As in `solve`, compiled code checks the usual input.
            try:
                target = _contiguous(pose, _FLOAT)
                is_matrix = target.ndim == 2 and target.shape == (4, 4)
                code = solve_all is not None and solve_all(
                    target.ravel() if is_matrix else target,
                    is_matrix,
                    solver.middle if seed is None else _contiguous(seed, _FLOAT),
                    seed is not None,
                    self._default_goal[0],
                    position_tolerance,
                    DEFAULT_TOLERANCE if orientation_tolerance is None else orientation_tolerance,
                    time_limit,
                    rows,
                )
                if code:
                    uncertainty = self._uncertainty_of(frame, link)
                    return Solutions(rows[: code // 2], uncertainty, None, code % 2 == 1)
            except (TypeError, ValueError, IndexError):
                pass
        asked = Options.among(locals())
        count = sys.maxsize if count is None else count
        require_positive(count, "count")
        solver, targets, checked = self._queries.prepare(pose, asked, single=True)
        searcher = self._queries.holding(held, checked) if held else solver
        rows, complete = searcher.distinct(
            targets, self._seeds(seed, 1, max_step), count, checked, is_clear, windings
        )
        return Solutions(rows, self._uncertainty_of(frame, link), is_clear, complete)

    def solve_all_many(
        self,
        poses: ArrayLike,
        seeds: ArrayLike | None = None,
        *,
        count: int | None = None,
        windings: bool = False,
        is_clear: IsClear | None = None,
        position_tolerance: float = DEFAULT_TOLERANCE,
        orientation_tolerance: float | None = None,
        frame: str | None = None,
        link: str | None = None,
    ) -> list[Solutions]:
        """Find every branch of each of many poses, as a planner such as Descartes wants them.

        Args:
            poses: (n, 7) or (n, 4, 4).
            seeds: One seed for all poses, (dof,), or a seed for each, (n, dof).
            count: As in `solve_all`.
            windings: As in `solve_all`.
            is_clear: As in `solve`.
            position_tolerance: As in `solve`.
            orientation_tolerance: As in `solve`.
            frame: As in `solve`.
            link: As in `solve`.

        Returns:
            What `solve_all` gives for each pose.

        Raises:
            InputError: If a pose, a seed or an option is malformed, or the frame or link unknown.
        """
        targets = as_poses(poses)
        starts = self._seeds(seeds, len(targets))
        return [
            self.solve_all(
                target,
                None if starts is None else starts[index % len(starts)],
                count=count,
                windings=windings,
                is_clear=is_clear,
                position_tolerance=position_tolerance,
                orientation_tolerance=orientation_tolerance,
                frame=frame,
                link=link,
            )
            for index, target in enumerate(targets)
        ]
