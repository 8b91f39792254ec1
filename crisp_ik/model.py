"""What a trained model does: forward and inverse kinematics of the real arm."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from crisp_ik.arrays import Array, require_positive
from crisp_ik.errors import FrameError, InputError, JointError, LinkError
from crisp_ik.files import PathLike
from crisp_ik.kinematics import packed as keys
from crisp_ik.kinematics.approach import approach_of, unknown_approach
from crisp_ik.kinematics.poses import as_poses, to_matrices, to_poses
from crisp_ik.kinematics.predict import geometry_sections, predict
from crisp_ik.kinematics.robot import Robot, finite_span
from crisp_ik.kinematics.sensitivity import uncertainty_rows
from crisp_ik.kinematics.urdf import listed
from crisp_ik.learning.crisp import Crisp
from crisp_ik.learning.frames import Setup
from crisp_ik.learning.hybrid import Hybrid
from crisp_ik.model_file import Contents, read_model, write_model
from crisp_ik.solving.entry import solve_one
from crisp_ik.solving.goal import FIRST_JOINT, FREE_AXIS, FULL_POSE, POSITION_ONLY
from crisp_ik.solving.motion import DEFAULT_LINE_TOLERANCE, Motion, MotionPlanner
from crisp_ik.solving.options import DEFAULT_TOLERANCE, Options
from crisp_ik.solving.restarts import start_table
from crisp_ik.solving.solution import Solution, Solutions
from crisp_ik.solving.solver import IsClear, Solver
from crisp_ik.solving.timing import DEFAULT_ACCELERATION, MotionLimits

_FLOAT = np.dtype(np.float64)


def load(path: PathLike) -> "Model":
    """Open a model file. It needs no other file, and never runs code."""
    return Model(read_model(path))


class Model:
    """An arm's kinematics, as measured. Safe to query from several threads.

    Poses are of the measured point (`link`) in the measured frame (`frame`), unless a query names
    another of `links` or `frames`. `**options` are those of `solve`.
    """

    def __init__(self, contents: Contents, limits: tuple[Array, Array] | None = None) -> None:
        self.contents, self.method = contents, contents.method
        self.robot, self.summary = contents.robot, contents.summary
        robot, setup, estimator = contents.robot, contents.setup, contents.estimator
        self.frame, self.link = setup.frame, setup.marker
        # 4x4 poses: of each frame in the base, and of each link in the tip.
        self.frames = robot.tree.fixed_to(robot.base) | {
            setup.frame: np.linalg.inv(setup.base_in_frame)
        }
        self.links = robot.tree.fixed_to(robot.tip) | {setup.marker: setup.marker_in_tip}
        self.lower: Array = limits[0] if limits else robot.lower
        self.upper: Array = limits[1] if limits else robot.upper
        self._chain = estimator.chain if isinstance(estimator, Hybrid) else robot.chain
        self._needs_orientation = isinstance(estimator, Crisp) and len(estimator.scale) == 12
        self._solvers: dict[tuple[str | None, str | None], Solver] = {}
        self._solver = self._solver_for(None, None)
        self._uncertainty = self._uncertainty_rows  # Bound once, not on every query.

    @classmethod
    def nominal(cls, robot: Robot) -> "Model":
        """The URDF alone."""
        return cls(Contents(robot, Setup.plain(robot)))

    def __repr__(self) -> str:
        return f"<{self.method} Model of {self.robot.tree.name}: {self.link} in {self.frame}>"

    @cached_property
    def geometry(self) -> Robot:
        """The robot with a hybrid model's fitted joint origins, for placing its other links."""
        if self.method != "hybrid":
            return self.robot
        return self.robot.with_chain(self._chain.extended(np.linalg.inv(self.links[self.link])))

    def save(self, path: PathLike) -> None:
        """Write one .npz. If that fails, a previous file at `path` is left whole."""
        write_model(path, self.contents)

    def within(self, lower: ArrayLike, upper: ArrayLike) -> "Model":
        """A view of this model that solves inside narrower joint limits. It saves without them."""
        narrow = np.maximum(self.lower, lower), np.minimum(self.upper, upper)
        for joint in np.flatnonzero(~(narrow[0] <= narrow[1]))[:1]:
            raise JointError(
                f"the range asked of {self.robot.joint_names[joint]} leaves nothing of its limits, "
                f"{self.lower[joint]:g} to {self.upper[joint]:g}"
            )
        return Model(self.contents, narrow)

    def forward(
        self,
        joints: ArrayLike,
        *,
        frame: str | None = None,
        link: str | None = None,
        time_ordered: bool = False,
    ) -> Array:
        """The predicted real pose, (7,) or (n, 7). Rows in time order get their backlash too."""
        rows, solver = self.robot.as_joints(joints), self._solver_for(frame, link)
        estimator, data = self.contents.estimator, self.contents.data
        if isinstance(estimator, Crisp) and data is not None:
            matrices = self._restate(estimator.forward(self._chain, data, rows), frame, link)
        else:
            approach = approach_of(rows) if time_ordered else unknown_approach(rows)
            matrices = predict(solver.packed, rows, approach)
        return to_poses(matrices[0] if np.ndim(joints) == 1 else matrices)

    def expected_error(self, joints: ArrayLike) -> Array:
        """RMS distance in metres by which the real arm should miss `forward`, for each row."""
        errors = self._uncertainty(self.robot.as_joints(joints))[:, 0]
        return errors[0] if np.ndim(joints) == 1 else errors

    def alpha(self, pose: ArrayLike) -> Array:
        """The paper's alpha(x): each training sample's weight for a pose. For crisp models."""
        estimator, data = self.contents.estimator, self.contents.data
        if not isinstance(estimator, Crisp) or data is None or data.poses is None:
            raise InputError(f"only a crisp model has weights on poses; this one is {self.method}")
        return estimator.alpha(self._targets(pose, Options(), single=True)[0][0], data.poses)

    def solve(
        self,
        pose: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        position_tolerance: float = DEFAULT_TOLERANCE,
        orientation_tolerance: float = DEFAULT_TOLERANCE,
        position_only: bool = False,
        free_axis: bool = False,
        time_limit: float = math.inf,
        frame: str | None = None,
        link: str | None = None,
    ) -> Solution:
        """Joints that reach `pose`, from `seed` first. `solving.options.Options` has the units."""
        solver = self._solver if frame is None and link is None else self._solver_for(frame, link)
        mode = POSITION_ONLY if position_only else FREE_AXIS if free_axis else FULL_POSE
        row = np.empty(FIRST_JOINT + solver.dof)
        # Compiled code checks the usual input. What it declines is converted or explained below.
        try:
            target = np.ascontiguousarray(pose, _FLOAT)
            is_matrix = target.shape == (4, 4)
            if not (mode and self._needs_orientation) and solve_one(
                solver.packed,
                target.ravel() if is_matrix else target,
                is_matrix,
                solver.middle if seed is None else np.ascontiguousarray(seed, _FLOAT),
                seed is not None,
                mode,
                position_tolerance,
                orientation_tolerance,
                time_limit,
                row,
            ):
                return Solution(row, self._uncertainty)
        except (TypeError, ValueError):
            pass
        asked = Options(
            position_tolerance,
            orientation_tolerance,
            position_only,
            free_axis,
            time_limit,
            frame,
            link,
        )
        targets, options = self._targets(pose, asked, single=True)
        return Solution(solver.many(targets, self._seeds(seed, 1), options)[0], self._uncertainty)

    def solve_many(
        self,
        poses: ArrayLike,
        seeds: ArrayLike | None = None,
        *,
        threads: int | None = None,
        is_clear: IsClear | None = None,
        **options: Any,
    ) -> Solutions:
        """Each pose on its own, from one seed or a seed each. Threads default to the cores."""
        solver, targets, checked = self._query(poses, options)
        if threads is not None:
            require_positive(threads, "threads")
        rows = solver.many(targets, self._seeds(seeds, len(targets)), checked, threads, is_clear)
        return Solutions(rows, self._uncertainty)

    def solve_all(
        self,
        pose: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        count: int = 8,
        is_clear: IsClear | None = None,
        **options: Any,
    ) -> Solutions:
        """Up to `count` distinct solutions that `is_clear` accepts, nearest to the seed first.

        If there is none, the one row says why.
        """
        require_positive(count, "count")
        solver, targets, checked = self._query(pose, options, single=True)
        return Solutions(
            solver.distinct(targets, self._seeds(seed, 1), count, checked, is_clear),
            self._uncertainty,
        )

    def solve_path(
        self,
        poses: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        is_clear: IsClear | None = None,
        **options: Any,
    ) -> Solutions:
        """Each pose from the previous solution, on one branch. It stops at the first failure."""
        solver, targets, checked = self._query(poses, options, path=True)
        start = self._seeds(seed, 1)
        return Solutions(
            solver.path(targets, start, checked, is_clear, start)[0], self._uncertainty
        )

    def plan(
        self,
        poses: ArrayLike,
        start: ArrayLike | None = None,
        *,
        velocity: ArrayLike | None = None,
        acceleration: ArrayLike = DEFAULT_ACCELERATION,
        tip_speed: float = math.inf,
        line_tolerance: float = DEFAULT_LINE_TOLERANCE,
        is_clear: IsClear | None = None,
        **options: Any,
    ) -> Motion:
        """A timed motion from `start` to the first pose, then in straight lines through the rest.

        `velocity` (by default the URDF's) and `acceleration` are one limit, or one a joint.
        """
        solver, targets, checked = self._query(poses, options, path=True)
        require_positive(line_tolerance, "line_tolerance")
        speeds = (
            self.robot.velocity if velocity is None else self.robot.per_joint(velocity, "velocity")
        )
        limits = MotionLimits(speeds, self.robot.per_joint(acceleration, "acceleration"), tip_speed)
        planner = MotionPlanner(solver, limits, checked, line_tolerance, is_clear)
        return planner.plan(
            targets, None if start is None else self._one_or_each(start, 1, "start")[0]
        )

    def _query(
        self, poses: ArrayLike, options: dict[str, Any], single: bool = False, path: bool = False
    ) -> tuple[Solver, Array, Options]:
        asked = Options(**options)
        return self._solver_for(asked.frame, asked.link), *self._targets(poses, asked, single, path)

    def _targets(
        self, poses: ArrayLike, options: Options, single: bool = False, path: bool = False
    ) -> tuple[Array, Options]:
        """Checked full poses, and the options that go with them."""
        targets = as_poses(poses)
        if single and len(targets) > 1:
            raise InputError(f"one pose was expected, not {len(targets)}; see solve_many")
        if targets.shape[1] == 3:
            targets, options = to_poses(to_matrices(targets)), replace(options, position_only=True)
        data = self.contents.data
        if options.mode != FULL_POSE and self._needs_orientation and data is not None:
            # crisp's correction holds for a whole pose only, so a free orientation is pinned.
            assert data.poses is not None
            if options.position_only:
                known = to_poses(
                    self._restate(to_matrices(data.poses), options.frame, options.link)
                )
                nearest = cKDTree(known[:, :3]).query(targets[: 1 if path else None, :3])[1]
                targets[:, 3:] = known[nearest, 3:]
            if self.robot.dof >= 6:
                options = replace(options, position_only=False, free_axis=False)
        return targets, options

    def _seeds(self, seeds: ArrayLike | None, count: int) -> Array | None:
        return None if seeds is None else self._one_or_each(seeds, count, "seed")

    def _one_or_each(self, values: ArrayLike, count: int, what: str) -> Array:
        rows = self.robot.as_joints(values, what)
        if len(rows) not in (1, count):
            raise JointError(f"{len(rows)} rows of {what} were given for {count} pose(s)")
        return rows

    def _placement(self, frame: str | None, link: str | None) -> tuple[Array, Array]:
        """The base in `frame`, and the measured point in `link`."""
        frame, link = frame or self.frame, link or self.link
        if frame not in self.frames:
            raise FrameError(
                f"unknown frame {frame!r}; the frames fixed to the base are {listed(self.frames)}"
            )
        if link not in self.links:
            raise LinkError(
                f"link {link!r} is not fixed to the tip; those that are: {listed(self.links)}"
            )
        return np.linalg.inv(self.frames[frame]), np.linalg.inv(self.links[link]) @ self.links[
            self.link
        ]

    def _restate(self, marker_in_base: Array, frame: str | None, link: str | None) -> Array:
        base_in_frame, marker_in_link = self._placement(frame, link)
        return base_in_frame @ marker_in_base @ np.linalg.inv(marker_in_link)

    def _solver_for(self, frame: str | None, link: str | None) -> Solver:
        if (frame, link) not in self._solvers:
            sections = geometry_sections(self._chain, *self._placement(frame, link))
            sections |= start_table(self._chain, *finite_span(self.lower, self.upper))
            sections |= {keys.LOWER: self.lower, keys.UPPER: self.upper}
            if self.contents.estimator is not None:
                sections |= self.contents.estimator.sections()
            self._solvers[frame, link] = Solver(sections)
        return self._solvers[frame, link]

    def _uncertainty_rows(self, joints: Array) -> Array:
        rows = np.zeros((len(joints), 2))
        if self.method == "hybrid":
            uncertainty_rows(self._solver.packed, joints, rows)
        else:
            rows[:, 0] = self.summary.held_out.get("model_rms_mm", math.nan) / 1e3
        return rows
