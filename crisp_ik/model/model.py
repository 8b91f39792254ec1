"""What a trained model does: forward and inverse kinematics of the real arm."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, require_positive
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import approach_of, unknown_approach
from crisp_ik.engine.forward.predict import predict
from crisp_ik.engine.forward.sensitivity import uncertainty
from crisp_ik.engine.inverse.goal import (
    DIRECTED,
    FIRST_JOINT,
    FREE_AXIS,
    FULL_POSE,
    POSITION_ONLY,
    STATUS,
)
from crisp_ik.errors import InputError, JointError
from crisp_ik.files import PathLike
from crisp_ik.learning.crisp.estimator import Crisp
from crisp_ik.learning.crisp.postures import Postures
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.setup import Setup
from crisp_ik.model.file import Contents, read_model, write_model
from crisp_ik.model.queries import Queries
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.planner import DEFAULT_LINE_TOLERANCE, Motion, MotionPlanner
from crisp_ik.poses import to_poses
from crisp_ik.solving.clearance import IsClear
from crisp_ik.solving.options import DEFAULT_TOLERANCE, Options
from crisp_ik.solving.path import follow_path
from crisp_ik.solving.solution import Solution, Solutions

_FLOAT = np.dtype(np.float64)


def load(path: PathLike) -> "Model":
    """Open a model file. It needs no other file, and never runs code.

    Args:
        path: A file that `Model.save` or `crisp-ik train` wrote, in this release or an earlier one.

    Returns:
        The model.

    Raises:
        ModelFileError: If the file is missing, damaged, not a model, or from a newer release.
    """
    return Model(read_model(path))


class Model:
    """An arm's kinematics, as measured. Safe to query from several threads.

    Get one from `train`, `load` or `Model.nominal`. A pose is (x, y, z, qx, qy, qz, qw) in metres,
    or a 4x4 matrix. It is of the point that was measured, in the frame that it was measured in,
    unless a query names another `link` or `frame`.

    Attributes:
        method (str): "hybrid", "crisp", or "nominal" for the URDF alone.
        robot (Robot): The arm as its URDF describes it.
        summary (Summary): What training found.
        frame (str): The name of the frame that was measured in.
        link (str): The name of the point that was measured.
        frames (dict[str, Array]): Each frame that a query may name, with its 4x4 pose in the base.
        links (dict[str, Array]): Each link that a query may name, with its 4x4 pose in the tip.
        lower (Array): The lowest position that an answer gives each joint, (dof,).
        upper (Array): The highest.
    """

    def __init__(self, contents: Contents, limits: tuple[Array, Array] | None = None) -> None:
        self.contents, self.method = contents, contents.method
        self.robot, self.summary = contents.robot, contents.summary
        self.frame, self.link = contents.default.frame, contents.default.marker
        self.lower: Array = limits[0] if limits else self.robot.lower
        self.upper: Array = limits[1] if limits else self.robot.upper
        self._queries = Queries(contents, self.lower, self.upper)
        self.frames, self.links = self._queries.frames, self._queries.links
        self._solver = self._queries.solver(None, None)
        self._uncertainty = self._uncertainty_rows  # Bound once, not on every query.
        # The quick path of `solve` leaves `Options` out, so its defaults are looked up here.
        self._default_goal = self._queries.completed(Options()).goal

    @classmethod
    def nominal(cls, robot: Robot) -> "Model":
        """Make a model of the URDF alone, for ordinary IK with no training.

        Args:
            robot: The arm.
        """
        return cls(Contents(robot, Setup.plain(robot)))

    def __repr__(self) -> str:
        return f"<{self.method} Model of {self.robot.tree.name}: {self.link} in {self.frame}>"

    @cached_property
    def geometry(self) -> Robot:
        """The robot with a hybrid model's fitted joint origins, for placing its other links."""
        if self.method != "hybrid":
            return self.robot
        return self.robot.with_chain(
            self._queries.chain.extended(np.linalg.inv(self.contents.setup.marker_in_tip))
        )

    def save(self, path: PathLike) -> None:
        """Write the model to one file.

        Args:
            path: Where; by custom it ends in .npz.

        Raises:
            WriteError: If that fails. A previous file at `path` is left whole.
        """
        write_model(path, self.contents)

    def within(self, lower: ArrayLike, upper: ArrayLike) -> "Model":
        """Return a view of this model that solves inside narrower joint limits.

        Args:
            lower: Lowest position of each joint, in radians or metres: one value, or (dof,).
            upper: Highest position of each joint. Values past the model's limits are clipped.

        Returns:
            The view. Saving it saves the model without these limits.

        Raises:
            JointError: If a range is empty, or the shape is wrong.
        """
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
        """Predict where the real arm is for given joint positions.

        Args:
            joints: In radians or metres, (dof,) or (n, dof).
            frame: One of `frames`, to give the poses in.
            link: One of `links`, to give the poses of.
            time_ordered: The arm passed through the rows in this order, so backlash is included.

        Returns:
            Poses as (x, y, z, qx, qy, qz, qw): (7,) or (n, 7).

        Raises:
            InputError: If the joints are malformed, or the frame or link is unknown.
        """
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

    def expected_error(self, joints: ArrayLike, *, time_ordered: bool = False) -> Array:
        """Estimate how far the real arm is from what `forward` predicts.

        Args:
            joints: In radians or metres, (dof,) or (n, dof).
            time_ordered: As in `forward`. Without it, backlash counts as error.

        Returns:
            The RMS distance in metres: one number, or (n,). NaN for the URDF alone.

        Raises:
            JointError: If the joints are malformed.
        """
        rows = self.robot.as_joints(joints)
        unknown = np.ones(len(rows)) if not time_ordered else 1.0 * (np.arange(len(rows)) == 0)
        errors = self._uncertainty(rows, unknown)[:, 0]
        return errors[0] if np.ndim(joints) == 1 else errors

    def alpha(self, pose: ArrayLike) -> Array:
        """Compute the CRiSP paper's alpha(x).

        Args:
            pose: One pose, in the base frame.

        Returns:
            The weight of each training sample in the answer for that pose.

        Raises:
            InputError: If this is not a `crisp` model, or the pose is malformed.
        """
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
        orientation_tolerance: float | None = None,
        position_only: bool = False,
        free_axis: bool = False,
        time_limit: float = math.inf,
        frame: str | None = None,
        link: str | None = None,
        is_clear: IsClear | None = None,
    ) -> Solution:
        """Find joint positions that put the real arm at a pose.

        Args:
            pose: (x, y, z, qx, qy, qz, qw) or a 4x4 matrix. (x, y, z) asks for the position only.
            seed: Joint positions to search from, (dof,). By default, the middle of the limits.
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

        Returns:
            The answer. A pose that cannot be reached is a status there, not an error.

        Raises:
            InputError: If a pose, a seed or an option is malformed, or the frame or link unknown.
        """
        solver = (
            self._solver if frame is None and link is None else self._queries.solver(frame, link)
        )
        mode = POSITION_ONLY if position_only else FREE_AXIS if free_axis else FULL_POSE
        flags, _, angle = self._default_goal
        if orientation_tolerance is not None or position_only:
            flags, angle = (
                flags & DIRECTED,
                DEFAULT_TOLERANCE if orientation_tolerance is None else orientation_tolerance,
            )
        row = np.empty(FIRST_JOINT + solver.dof)
        # Compiled code checks the usual input. What it declines is converted or explained below.
        try:
            target = np.ascontiguousarray(pose, _FLOAT)
            is_matrix = target.shape == (4, 4)
            answered = not (mode and self._queries.needs_orientation) and solver.solve_one(
                target.ravel() if is_matrix else target,
                is_matrix,
                solver.middle if seed is None else np.ascontiguousarray(seed, _FLOAT),
                seed is not None,
                mode + flags,
                position_tolerance,
                angle,
                time_limit,
                row,
            )
        except (TypeError, ValueError):
            answered = False
        if answered and (is_clear is None or row[STATUS] or is_clear(row[FIRST_JOINT:])):
            return Solution(row, self._uncertainty)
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
        if answered and is_clear is not None:
            row = solver.first_clear(targets[0], row, options.goal, options.deadline(), is_clear)
        else:
            row = solver.many(targets, self._seeds(seed, 1), options, 1, is_clear)[0]
        return Solution(row, self._uncertainty, is_clear)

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

        Returns:
            An answer for each pose.

        Raises:
            InputError: If a pose, a seed or an option is malformed, or the frame or link unknown.
        """
        asked = Options(
            position_tolerance,
            orientation_tolerance,
            position_only,
            free_axis,
            time_limit,
            frame,
            link,
        )
        solver, targets, checked = self._queries.prepare(poses, asked)
        if threads is not None:
            require_positive(threads, "threads")
        rows = solver.many(targets, self._seeds(seeds, len(targets)), checked, threads, is_clear)
        return Solutions(rows, self._uncertainty, is_clear)

    def solve_all(
        self,
        pose: ArrayLike,
        seed: ArrayLike | None = None,
        *,
        count: int = 8,
        is_clear: IsClear | None = None,
        position_tolerance: float = DEFAULT_TOLERANCE,
        orientation_tolerance: float | None = None,
        position_only: bool = False,
        free_axis: bool = False,
        time_limit: float = math.inf,
        frame: str | None = None,
        link: str | None = None,
    ) -> Solutions:
        """Find several different solutions of one pose.

        Args:
            pose: As in `solve`.
            seed: The answers come in order of their distance from these joints, (dof,).
            count: How many at most. Two count as different if a joint differs by 0.2.
            is_clear: As in `solve`.
            position_tolerance: As in `solve`.
            orientation_tolerance: As in `solve`.
            position_only: As in `solve`.
            free_axis: As in `solve`.
            time_limit: Seconds for the whole call.
            frame: As in `solve`.
            link: As in `solve`.

        Returns:
            The solutions that were found. If there are none, one answer that says why.

        Raises:
            InputError: If a pose, a seed or an option is malformed, or the frame or link unknown.
        """
        asked = Options(
            position_tolerance,
            orientation_tolerance,
            position_only,
            free_axis,
            time_limit,
            frame,
            link,
        )
        require_positive(count, "count")
        solver, targets, checked = self._queries.prepare(pose, asked, single=True)
        return Solutions(
            solver.distinct(targets, self._seeds(seed, 1), count, checked, is_clear),
            self._uncertainty,
            is_clear,
        )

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
        asked = Options(
            position_tolerance,
            orientation_tolerance,
            position_only,
            free_axis,
            time_limit,
            frame,
            link,
        )
        solver, targets, checked = self._queries.prepare(poses, asked, path=True)
        start = self._seeds(seed, 1)
        first = solver.first_of_path(targets[:1], start, checked, is_clear, 1)[0]
        rows = follow_path(solver, targets, first, start, checked, is_clear)[0]
        return Solutions(rows, self._uncertainty, is_clear)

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
    ) -> Motion:
        """Plan a timed motion: a joint move to the first pose, then straight lines through the
        rest.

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
        asked = Options(
            position_tolerance,
            orientation_tolerance,
            position_only,
            free_axis,
            time_limit,
            frame,
            link,
        )
        solver, targets, checked = self._queries.prepare(poses, asked, path=True)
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

    def _uncertainty_rows(self, joints: Array, looseness: Array) -> Array:
        if self.method == "hybrid":
            return uncertainty(self._solver.packed, joints, looseness * self._queries.directed)
        if self.method == "crisp":
            return self._postures.uncertainty(joints)
        return np.tile([math.nan, 0.0], (len(joints), 1))

    @cached_property
    def _postures(self) -> Postures:
        assert isinstance(self.contents.data, Points)
        held_out = self.summary.held_out.get("model_rms_mm", math.nan) / 1e3
        return Postures(self.robot.chain, self.contents.data, held_out)
