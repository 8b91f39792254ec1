"""Where the real arm is for given joints, and how sure the model is of that."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, rms
from crisp_ik.description.comparison import (
    as_described_by,
    far_joints,
    has_same_geometry,
    missing_joints,
)
from crisp_ik.description.robot import Robot
from crisp_ik.engine.checks import Packed
from crisp_ik.engine.forward.approach import approach_of, unknown_approach
from crisp_ik.engine.forward.predict import Predictor, predict
from crisp_ik.errors import InputError, JointError, UrdfError
from crisp_ik.learning.crisp.estimator import Crisp
from crisp_ik.model.contents import Contents
from crisp_ik.model.places import poses_of
from crisp_ik.model.queries import Queries
from crisp_ik.poses import pose_difference, pose_errors, to_poses
from crisp_ik.solving.correction import Correction, under_load
from crisp_ik.solving.options import Options
from crisp_ik.solving.solution import Uncertainty

# Looking these two up would be a tenth of one `forward`.
_ARRAY = np.ndarray
_empty = np.empty
_POSTURES = 50
_NUDGE = 1e-5  # rad or m, for central differences: they are then exact to about 1e-10


class Kinematics:
    """The part of `Model` that its other parts build on."""

    def __init__(self, contents: Contents, limits: tuple[Array, Array] | None = None) -> None:
        self.contents = contents
        self.method = contents.method
        self.robot = contents.robot
        self.summary = contents.summary
        self.lower: Array = limits[0] if limits else self.robot.lower
        self.upper: Array = limits[1] if limits else self.robot.upper
        queries = Queries(contents, self.lower, self.upper)
        self.frame = queries.places.frame
        self.link = queries.places.link
        self.frames = poses_of(queries.places.frames)
        self.links = poses_of(queries.places.links)
        # Tuning one takes long, so the views of a model under other loads share these.
        self._corrections: dict[str, Correction] = {}
        self._answer_with(queries.as_usual())
        # The quick path of `solve` leaves `Options` out, so its defaults are looked up here.
        self._default_goal = self._queries.completed(Options()).goal

    def _answer_with(self, queries: Queries) -> None:
        self._queries = queries
        self._solver = queries.solver(None, None)
        self._uncertainty = queries.uncertainty(None, None)
        self._forward_one: Predictor | None = None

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
            link: One of `links`, to give the poses of. Any other link of the URDF is placed by
                the fitted joint origins alone.
            time_ordered: The arm passed through the rows in this order, so backlash is included.

        Returns:
            Poses as (x, y, z, qx, qy, qz, qw): (7,) or (n, 7).

        Raises:
            InputError: If the joints are malformed, or the frame or link is unknown.
        """
        if type(joints) is _ARRAY:
            is_usual = frame is None and link is None
            predict_one = (self._forward_one if is_usual else None) or self._predictor(frame, link)
            pose = _empty(7)
            try:
                if predict_one(joints, pose):
                    return pose
            except TypeError:
                pass  # It is not one row of contiguous floats.
        rows = self.robot.as_joints(joints)
        if link in self.robot.tree.links and link not in self.links:
            poses = to_poses(self._inner_link(rows, frame, link))
            return poses if np.ndim(joints) == 2 else poses[0]
        solver = self._queries.solver(frame, link)
        estimator = self.contents.estimator
        if isinstance(estimator, Crisp):
            measured = estimator.forward(self._queries.chain, self.contents.samples, rows)
            matrices = self._queries.restate(measured, frame, link)
        else:
            approach = approach_of(rows) if time_ordered else unknown_approach(rows)
            matrices = predict(solver.packed, rows, approach)
        return to_poses(matrices if np.ndim(joints) == 2 else matrices[0])

    def jacobian(
        self, joints: ArrayLike, *, frame: str | None = None, link: str | None = None
    ) -> Array:
        """Compute how the real arm moves with each joint, with its sag and encoder error.

        A `crisp` model learns poses and not joints, so it gives the URDF's Jacobian.

        Args:
            joints: In radians or metres, (dof,) or (n, dof).
            frame: One of `frames`, to give the velocities in.
            link: One of `links`, to give the velocities of.

        Returns:
            The link's linear, then angular, velocity for a unit velocity of each joint: (6, dof)
            or (n, 6, dof).

        Raises:
            InputError: If the joints are malformed, or the frame or link is unknown.
        """
        rows = self.robot.as_joints(joints)
        dof = self.robot.dof
        packed = self._queries.solver(frame, link).packed
        nudges = _NUDGE * np.eye(dof)
        around = np.array([rows[:, None] - nudges, rows[:, None] + nudges]).reshape(-1, dof)
        behind, ahead = np.split(predict(packed, around, unknown_approach(around)), 2)
        columns = pose_difference(behind, ahead).reshape(-1, dof, 6) / (2 * _NUDGE)
        jacobians = columns.transpose(0, 2, 1)
        return jacobians if np.ndim(joints) == 2 else jacobians[0]

    def expected_error(
        self,
        joints: ArrayLike,
        frame: str | None = None,
        link: str | None = None,
        *,
        time_ordered: bool = False,
    ) -> Array:
        """Estimate how far the real arm is from what `forward` predicts.

        Args:
            joints: In radians or metres, (dof,) or (n, dof).
            frame: One of `frames`. The error is of the position in that frame.
            link: One of `links`, to give the error of.
            time_ordered: As in `forward`. Without it, backlash counts as error.

        Returns:
            The RMS distance in metres: one number, or (n,). NaN for the URDF alone.

        Raises:
            InputError: If the joints are malformed, or the frame or link is unknown.
        """
        rows = self.robot.as_joints(joints)
        side_is_unknown = np.ones(len(rows))
        if time_ordered:
            side_is_unknown[1:] = 0.0
        errors = self._uncertainty_of(frame, link).of_rows(rows, side_is_unknown)[:, 0]
        return errors[0] if np.ndim(joints) == 1 else errors

    def is_extrapolated(self, joints: ArrayLike) -> Array:
        """Tell whether joints are far from those of the samples that the model learned from.

        Args:
            joints: In radians or metres, (dof,) or (n, dof).

        Returns:
            One truth value, or (n,).

        Raises:
            JointError: If the joints are malformed.
        """
        rows = self.robot.as_joints(joints)
        far = self._uncertainty.of_rows(rows, np.ones(len(rows)))[:, 1] > 1
        return far[0] if np.ndim(joints) == 1 else far

    def alpha(self, pose: ArrayLike) -> Array:
        """Compute the CRiSP paper's alpha(x).

        Args:
            pose: One pose, in the base frame.

        Returns:
            The weight of each training sample in the answer for that pose.

        Raises:
            InputError: If this is not a `crisp` model, or the pose is malformed.
        """
        estimator = self.contents.estimator
        if not isinstance(estimator, Crisp):
            raise InputError(f"only a crisp model has weights on poses; this one is {self.method}")
        _, targets, _ = self._queries.prepare(pose, Options(), single=True)
        return estimator.alpha(targets[0], self.contents.samples.poses)

    @cached_property
    def correction(self) -> Correction:
        """The map of `to_real`, with velocities, accelerations and what it leaves.

        Raises:
            InputError: If the model is not `hybrid`, or too far from its URDF for a smooth map.
        """
        return self._correction_from(self.robot)

    def correction_for(self, planner_robot: Robot) -> Correction:
        """Make the `correction` for a planner that has another description of this arm.

        With the calibrated URDF in the planner, it carries only what a URDF cannot express.

        Args:
            planner_robot: With the model's joints, under the same names. Its own base and tip do
                not matter.

        Raises:
            InputError: If it is of another arm, or the model has no `correction`.
        """
        missing = missing_joints(self.robot, planner_robot.urdf)
        if missing:
            raise JointError(f"{planner_robot.tree.name} is not the model's arm: {missing}")
        described = as_described_by(self.robot, planner_robot.tree)
        if has_same_geometry(described, self.robot):
            return self.correction
        # A calibration may put a joint's error in its neighbours, so the tip has the last word.
        far = far_joints(described, [self.robot, self.geometry])
        if far and self._miss_of(described) > self._miss_of(self.robot):
            words = next(iter(far.values()))
            raise UrdfError(f"{planner_robot.tree.name} is not the model's arm: {words}")
        return self._correction_from(described)

    def _miss_of(self, described: Robot) -> float:
        """The RMS distance of a description's tip from the model's."""
        robot = self.robot
        joints = robot.random_joints(_POSTURES)
        tips = self.forward(joints, frame=robot.base, link=robot.tip)
        return rms(pose_errors(described.forward(joints), tips)[0])

    def _correction_from(self, planners: Robot) -> Correction:
        if self.method != "hybrid":
            reason = (
                "has nothing to correct"
                if self.method == "nominal"
                else "knows poses and not joints"
            )
            raise InputError(
                f"correcting a planner's joints takes a hybrid model; this one is {self.method}, "
                f"and {reason}"
            )
        real = self._queries.solver(self.robot.base, self.robot.tip).packed
        if planners.urdf not in self._corrections:
            usual = self._queries.as_usual()
            unloaded = usual.solver(self.robot.base, self.robot.tip).packed
            self._corrections[planners.urdf] = Correction(planners, unloaded)
        tuned = self._corrections[planners.urdf]
        return under_load(tuned, real) if self._queries.bends else tuned

    def to_real(self, joints: ArrayLike) -> Array:
        """Correct a planner's joints: the result puts the real tip where the URDF puts it.

        Args:
            joints: Joint positions in the URDF's terms, (dof,) or (n, dof).

        Returns:
            Joint positions to command, of the same shape. Those inside the limits stay inside.

        Raises:
            InputError: If the joints are malformed, or the model has no `correction`.
        """
        return self.correction.to_real(joints)

    def to_planned(self, joints: ArrayLike) -> Array:
        """Give the real arm's joints in a planner's terms: the inverse of `to_real`.

        Args:
            joints: Joint positions as the arm reports them, (dof,) or (n, dof).

        Raises:
            InputError: If the joints are malformed, or the model has no `correction`.
        """
        return self.correction.to_planned(joints)

    @cached_property
    def geometry(self) -> Robot:
        """The robot with a hybrid model's fitted joint origins, for placing its other links."""
        if self.method != "hybrid":
            return self.robot
        return self.robot.with_chain(self._queries.chain.extended(np.linalg.inv(self.contents.end)))

    def _inner_link(self, rows: Array, frame: str | None, link: str) -> Array:
        self._queries.solver(frame, None)  # It refuses an unknown frame.
        tree = self.geometry.tree
        names = self.robot.joint_names
        frame_in_root = tree.link_in_root(self.robot.base, {}) @ self.frames[frame or self.frame]
        in_root = [tree.link_in_root(link, dict(zip(names, row, strict=True))) for row in rows]
        return np.linalg.inv(frame_in_root) @ np.array(in_root)

    def _predictor(self, frame: str | None, link: str | None) -> Predictor:
        """The compiled `forward` of one row. It declines what only Python can answer."""
        predictor: Predictor = _decline
        if self.method != "crisp" and (link is None or link in self.links):
            predictor = self._queries.solver(frame, link).predict_one
        if frame is None and link is None:
            self._forward_one = predictor  # A cached property would be slower to look up.
        return predictor

    def _seeds(
        self, seeds: ArrayLike | None, count: int, max_step: float = math.inf
    ) -> Array | None:
        if seeds is None and max_step < math.inf:
            raise InputError("max_step is measured from a seed, so give one", argument="max_step")
        return None if seeds is None else self._one_or_each(seeds, count, "seed")

    def _one_or_each(self, values: ArrayLike, count: int, what: str) -> Array:
        rows = self.robot.as_joints(values, what)
        if len(rows) not in (1, count):
            raise JointError(f"{len(rows)} rows of {what} were given for {count} pose(s)")
        return rows

    def _uncertainty_of(self, frame: str | None, link: str | None) -> Uncertainty:
        if frame is None and link is None:
            return self._uncertainty
        return self._queries.uncertainty(frame, link)


def compiled_form(model: Kinematics, frame: str | None, link: str | None) -> tuple[Packed, bool]:
    """For this package's other solvers: the packed model, and whether its backlash counts."""
    return model._queries.solver(frame, link).packed, model._queries.directed


def _decline(_joints: Array, _pose: Array) -> bool:
    return False
