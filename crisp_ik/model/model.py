"""What a trained model does: forward and inverse kinematics of the real arm."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, require_positive
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import approach_of, unknown_approach
from crisp_ik.engine.forward.predict import predict
from crisp_ik.engine.forward.sensitivity import uncertainty
from crisp_ik.engine.inverse.goal import FIRST_JOINT, FREE_AXIS, FULL_POSE, POSITION_ONLY
from crisp_ik.errors import InputError, JointError
from crisp_ik.files import PathLike
from crisp_ik.learning.crisp.estimator import Crisp
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.setup import Setup
from crisp_ik.model.file import Contents, read_model, write_model
from crisp_ik.model.queries import Queries
from crisp_ik.motion.limits import DEFAULT_ACCELERATION, MotionLimits
from crisp_ik.motion.planner import DEFAULT_LINE_TOLERANCE, Motion, MotionPlanner
from crisp_ik.poses import to_poses
from crisp_ik.solving.options import DEFAULT_TOLERANCE, Options
from crisp_ik.solving.path import follow_path
from crisp_ik.solving.solution import Solution, Solutions
from crisp_ik.solving.solver import IsClear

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
        self.frame, self.link = contents.setup.frame, contents.setup.marker
        self.lower: Array = limits[0] if limits else self.robot.lower
        self.upper: Array = limits[1] if limits else self.robot.upper
        self._queries = Queries(contents, self.lower, self.upper)
        self.frames, self.links = self._queries.frames, self._queries.links
        self._solver = self._queries.solver(None, None)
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
        return self.robot.with_chain(
            self._queries.chain.extended(np.linalg.inv(self.links[self.link]))
        )

    def save(self, path: PathLike) -> None:
        """Write one .npz. If that fails, a previous file at `path` is left whole."""
        write_model(path, self.contents)

    def within(self, lower: ArrayLike, upper: ArrayLike) -> "Model":
        """A view of this model that solves inside narrower joint limits. It saves without them."""
        lower = self.robot.per_joint(lower, "the lower limits", finite=False)
        upper = self.robot.per_joint(upper, "the upper limits", finite=False)
        narrow = np.maximum(self.lower, lower), np.minimum(self.upper, upper)
        for joint in np.flatnonzero(
            (narrow[0] > narrow[1]) | (narrow[0] == np.inf) | (narrow[1] == -np.inf)
        )[:1]:
            raise JointError(
                f"the range asked of {self.robot.joint_names[joint]} leaves nothing of its limits, "
                f"{self.lower[joint]:g} to {self.upper[joint]:g}",
                joint=self.robot.joint_names[joint],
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
        rows, solver = self.robot.as_joints(joints), self._queries.solver(frame, link)
        estimator, data = self.contents.estimator, self.contents.data
        if isinstance(estimator, Crisp) and isinstance(data, Points):
            matrices = self._queries.restate(
                estimator.forward(self._queries.chain, data, rows), frame, link
            )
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
        if not (isinstance(estimator, Crisp) and isinstance(data, Points)):
            raise InputError(f"only a crisp model has weights on poses; this one is {self.method}")
        return estimator.alpha(
            self._queries.prepare(pose, Options(), single=True)[1][0], data.poses
        )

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
        solver = (
            self._solver if frame is None and link is None else self._queries.solver(frame, link)
        )
        mode = POSITION_ONLY if position_only else FREE_AXIS if free_axis else FULL_POSE
        row = np.empty(FIRST_JOINT + solver.dof)
        # Compiled code checks the usual input. What it declines is converted or explained below.
        try:
            target = np.ascontiguousarray(pose, _FLOAT)
            is_matrix = target.shape == (4, 4)
            if not (mode and self._queries.needs_orientation) and solver.solve_one(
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
        solver, targets, options = self._queries.prepare(pose, asked, single=True)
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
        solver, targets, checked = self._queries.prepare(poses, Options(**options))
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
        solver, targets, checked = self._queries.prepare(pose, Options(**options), single=True)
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
        solver, targets, checked = self._queries.prepare(poses, Options(**options), path=True)
        start = self._seeds(seed, 1)
        first = solver.first_of_path(targets[:1], start, checked, is_clear, 1)[0]
        rows = follow_path(solver, targets, first, start, checked, is_clear)[0]
        return Solutions(rows, self._uncertainty)

    def plan(
        self,
        poses: ArrayLike,
        start: ArrayLike | None = None,
        *,
        velocity: ArrayLike | None = None,
        acceleration: ArrayLike = DEFAULT_ACCELERATION,
        tip_speed: float = math.inf,
        line_tolerance: float = DEFAULT_LINE_TOLERANCE,
        max_swing: float = math.inf,
        is_clear: IsClear | None = None,
        **options: Any,
    ) -> Motion:
        """A timed motion from `start` to the first pose, then in straight lines through the rest.

        `velocity` (by default the URDF's) and `acceleration` are one limit, or one a joint.
        `max_swing` bounds how far any joint may move on the way to the first pose.
        """
        solver, targets, checked = self._queries.prepare(poses, Options(**options), path=True)
        require_positive(line_tolerance, "line_tolerance")
        if max_swing != math.inf:
            require_positive(max_swing, "max_swing")
        limits = MotionLimits.of(self.robot, velocity, acceleration, tip_speed)
        planner = MotionPlanner(solver, limits, checked, line_tolerance, max_swing, is_clear)
        return planner.plan(
            targets, None if start is None else self._one_or_each(start, 1, "start")[0]
        )

    def _seeds(self, seeds: ArrayLike | None, count: int) -> Array | None:
        return None if seeds is None else self._one_or_each(seeds, count, "seed")

    def _one_or_each(self, values: ArrayLike, count: int, what: str) -> Array:
        rows = self.robot.as_joints(values, what)
        if len(rows) not in (1, count):
            raise JointError(f"{len(rows)} rows of {what} were given for {count} pose(s)")
        return rows

    def _uncertainty_rows(self, joints: Array) -> Array:
        if self.method == "hybrid":
            return uncertainty(self._solver.packed, joints)
        held_out = self.summary.held_out.get("model_rms_mm", math.nan) / 1e3
        return np.tile([held_out, 0.0], (len(joints), 1))
