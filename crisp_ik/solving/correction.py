"""Correcting a planner's joints, so that the real tip goes where the URDF's would."""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, as_floats, rms
from crisp_ik.description.robot import Robot
from crisp_ik.engine.checks import Packed, shaped
from crisp_ik.engine.forward.approach import unknown_approach
from crisp_ik.engine.forward.predict import geometry_sections, predict
from crisp_ik.engine.inverse.correction import Mapper, Tuning, mapper
from crisp_ik.engine.inverse.mapped_motion import map_motion
from crisp_ik.errors import InputError, JointError
from crisp_ik.poses import pose_difference

_FLOAT = np.dtype(np.float64)
# A radian counts as this many arm lengths.
_RADIUS = 0.05
_SHORT_ARM_RADIUS = 0.02  # an arm of under six joints puts the position first
# In the last step it counts as this share of that, so that position is seldom bought with angle.
_LAST_RADIUS = 0.7
# Candidate damping gains, in arm lengths; the smallest one that keeps the map gentle is used.
_DAMPING_GAINS = np.geomspace(0.15, 30, 30)
# The fade is this factor times the root of the gain and of the miss.
_FADE = 1.55
# Gentle means two things. The correction's Jacobian has eigenvalues under this, so that the map has
# an inverse and iterating finds it.
_MOST_EIGENVALUE = 0.9
# And its norm is under this, which bounds the added speed.
_MOST_NORM = 1.55
# Candidate roots of the last step's damping, in arm lengths; the smallest one that keeps the map
# invertible is used. Near a limit the map may be steep, so there it has wider bounds: on the rate
# at which the inverse converges, and on the norm.
_LAST_DAMPINGS = np.geomspace(0.03, 0.5, 12)
_NO_LAST_STEP = 1e12
_MOST_CONTRACTION = 0.98
_MOST_NORM_AT_A_LIMIT = 6.0
_SAMPLES = 1500  # postures on which the map is checked
_STEP = 1e-4  # of finite differences


class Correction:
    """The map between a planner's joints and the real arm's. Get it as `Model.correction`.

    It has no state, so it is smooth and repeatable. Joints inside their limits stay inside, in
    both directions: near a limit, the correction of that joint fades and the others make up.

    Attributes:
        offsets (Array): The constant part of the correction of each joint, (dof,).
    """

    def __init__(self, robot: Robot, real: Packed, trunk: int = 0) -> None:
        self._robot = robot
        self._trunk = trunk
        self.is_off = False
        self._real = real
        self._shape = (robot.dof,)
        urdf = Packed(geometry_sections(robot.chain, np.eye(4), np.eye(4)))
        length = robot.chain.length
        radius = length * (_RADIUS if robot.dof - trunk >= 6 else _SHORT_ARM_RADIUS)
        joints = robot.random_joints(_SAMPLES)
        weights = np.repeat([1.0, radius], 3)
        self.offsets: Array = np.zeros(robot.dof)
        columns = (robot.chain.jacobian(joints[:300]) * weights[:, None]).reshape(-1, robot.dof)
        columns = columns[:, trunk:]
        for _ in range(4):
            misses = self._misses(joints[:300], joints[:300] + self.offsets) * weights
            self.offsets[trunk:] += np.linalg.lstsq(columns, misses.ravel(), rcond=1e-4)[0]
        self._map: Mapper
        self._urdf = urdf
        tuning = self._gentle_tuning(joints, radius, rms(misses) + 1e-6)
        self._map_without_limits = self._map
        self._bound_to_limits(tuning)

    def _gentle_tuning(self, joints: Array, radius: float, miss: float) -> Tuning:
        """The least damping that keeps the map gentle, with no limits and no last step."""
        unlimited = np.full(self._robot.dof, np.inf)
        for gain in self._robot.chain.length * _DAMPING_GAINS:
            fade = _FADE * np.sqrt(miss * gain)
            tuning = Tuning(radius, fade, gain, _NO_LAST_STEP, _LAST_RADIUS * radius, self._trunk)
            self._map = mapper(self._urdf, self._real, self.offsets, -unlimited, unlimited, tuning)
            if self._largest(self._roughness, joints, 1.0) <= 1.0:
                return tuning
        raise InputError(
            "this model cannot be served as a smooth correction: apart from its joints' offsets, "
            f"it misses its URDF by {1e3 * miss:.0f} mm on each axis. Give the planner the "
            "URDF from `crisp-ik export-urdf`"
        )

    def _bound_to_limits(self, tuning: Tuning) -> None:
        """Give the map the limits, and the strongest last step that does not fold it."""
        robot = self._robot
        lowest, highest = robot.span
        # Most of these postures have several joints near a limit, where the map is steepest.
        shares = np.random.default_rng(0).beta(0.4, 0.4, (_SAMPLES, robot.dof))
        joints = lowest + shares * (highest - lowest)
        for damping in (*(robot.chain.length * _LAST_DAMPINGS) ** 2, _NO_LAST_STEP):
            tuning = tuning._replace(last_damping=damping)
            self._map = mapper(
                self._urdf, self._real, self.offsets, robot.lower, robot.upper, tuning
            )
            self._tuning = tuning
            if self._largest(self._folding, joints, 1.0) <= 1.0:
                return

    def switched_off(self) -> "Correction":
        """Return a correction that leaves the joints as they are."""

        def unchanged(_inverse: bool, joints: Array, out: Array) -> bool:
            out[:] = joints
            return bool(np.isfinite(joints).all())

        off = copy(self)
        off._map = unchanged
        off.is_off = True
        return off

    def to_real(self, joints: ArrayLike) -> Array:
        """Return the joints that put the real tip where the URDF puts it.

        Args:
            joints: The planner's joint positions, (dof,) or (n, dof). The result has their shape.

        Raises:
            JointError: If the shape is wrong, or a value is not finite.
        """
        return self._mapped(False, joints)

    def to_planned(self, joints: ArrayLike) -> Array:
        """Return the planner's joints for the real arm's: the inverse of `to_real`.

        Args:
            joints: The real joint positions, (dof,) or (n, dof). The result has their shape.

        Raises:
            JointError: If the shape is wrong, or a value is not finite.
        """
        return self._mapped(True, joints)

    def motion_to_real(
        self, joints: ArrayLike, velocities: ArrayLike, accelerations: ArrayLike | None = None
    ) -> tuple[Array, Array, Array]:
        """Carry points of a planned motion over to the real arm.

        Args:
            joints: The planner's joint positions, (dof,) or (n, dof).
            velocities: Its joint velocities, of the same shape.
            accelerations: Its joint accelerations, of the same shape. By default zero.

        Returns:
            The real arm's positions, velocities and accelerations.

        Raises:
            InputError: If an array is malformed.
        """
        return self._motion(False, joints, velocities, accelerations)

    def motion_to_planned(
        self, joints: ArrayLike, velocities: ArrayLike, accelerations: ArrayLike | None = None
    ) -> tuple[Array, Array, Array]:
        """Carry points of the real arm's motion back to the planner's joints.

        Args:
            joints: The real joint positions, (dof,) or (n, dof).
            velocities: The real joint velocities, of the same shape.
            accelerations: The real joint accelerations, of the same shape. By default zero.

        Returns:
            The planner's positions, velocities and accelerations.

        Raises:
            InputError: If an array is malformed.
        """
        return self._motion(True, joints, velocities, accelerations)

    def left(self, joints: ArrayLike) -> tuple[Array, Array]:
        """Compute how much of the miss the correction cannot remove, by the model.

        Args:
            joints: The planner's joint positions, (dof,) or (n, dof).

        Returns:
            The tip's distance in metres, and its angle in radians, from where the URDF puts it.
        """
        rows = self._robot.as_joints(joints)
        sizes = np.linalg.norm(self._misses(rows, self.to_real(rows)).reshape(-1, 2, 3), axis=2)
        return tuple((sizes[0] if np.ndim(joints) == 1 else sizes).T)

    def uncorrected(self, joints: ArrayLike) -> Array:
        """Compute how far the tip would miss with no correction, by the model.

        Args:
            joints: The planner's joint positions, (dof,) or (n, dof).

        Returns:
            The distance in metres: one number, or (n,).
        """
        rows = self._robot.as_joints(joints)
        distances = np.linalg.norm(self._misses(rows, rows)[:, :3], axis=1)
        return distances[0] if np.ndim(joints) == 1 else distances

    def uncorrected_angle(self, joints: ArrayLike) -> Array:
        """Compute the angle by which the tip would miss with no correction, by the model.

        Args:
            joints: The planner's joint positions, (dof,) or (n, dof).

        Returns:
            In radians: one number, or (n,).
        """
        rows = self._robot.as_joints(joints)
        angles = np.linalg.norm(self._misses(rows, rows)[:, 3:], axis=1)
        return angles[0] if np.ndim(joints) == 1 else angles

    @cached_property
    def extremes(self) -> Array:
        """The lowest and the highest correction of each joint that a search finds: (2, dof).

        They are those that the arm would need if it had no limits.
        """
        joints = self._robot.random_joints(20_000, 1)
        free = copy(self)
        free._map = self._map_without_limits

        def extreme(sign: int, joint: int) -> float:
            return sign * self._largest(
                lambda rows: sign * (free.to_real(rows) - rows)[:, joint], joints
            )

        return np.array([[extreme(sign, j) for j in range(self._robot.dof)] for sign in (-1, 1)])

    def _mapped(self, inverse: bool, joints: ArrayLike) -> Array:
        # Compiled code checks the usual input. What it declines is converted or explained below.
        try:
            row = np.ascontiguousarray(joints, _FLOAT)
            out = np.empty(self._shape)
            if row.shape == self._shape and self._map(inverse, row, out):
                return out
        except (TypeError, ValueError):
            pass
        rows = self._robot.as_joints(joints)
        out = np.empty(rows.size)
        if not self._map(inverse, rows.ravel(), out):
            raise JointError("a joint position is too large")
        return out.reshape(rows.shape)

    def _motion(
        self,
        inverse: bool,
        joints: ArrayLike,
        velocities: ArrayLike,
        accelerations: ArrayLike | None,
    ) -> tuple[Array, Array, Array]:
        """By central differences of the correction along the motion."""
        q = as_floats(joints, "joints")
        v = shaped(velocities, q.shape, "velocities")
        a = 0 * v if accelerations is None else shaped(accelerations, q.shape, "accelerations")
        if q.shape[-1:] != self._shape:
            raise JointError(f"joints have the shape {q.shape}, but the arm has {self._shape[0]}")
        motion = np.array([q, v, a])
        if not map_motion(self._map, inverse, motion):
            raise JointError("a joint's position, velocity or acceleration is not a usable number")
        return motion[0], motion[1], motion[2]

    def _misses(self, planned: Array, real: Array) -> Array:
        return pose_difference(
            predict(self._real, real, unknown_approach(real)), self._robot.chain.forward(planned)
        )

    def _slopes(self, joints: Array) -> Array:
        """The Jacobian of the correction at each row, by finite differences."""
        dof = self._robot.dof
        around = joints[:, None] + _STEP * np.eye(dof + 1, dof)
        mapped = self.to_real(around.reshape(-1, dof)).reshape(around.shape)
        return (mapped[:, :-1] - mapped[:, -1:]) / _STEP - np.eye(dof)

    def _roughness(self, joints: Array) -> Array:
        """How fast the correction changes with the joints at each row. Up to 1 is gentle."""
        slopes = self._slopes(joints)
        eigenvalues = np.abs(np.linalg.eigvals(slopes))
        norms = np.linalg.norm(slopes, 2, axis=(1, 2))
        return np.maximum(eigenvalues.max(axis=1) / _MOST_EIGENVALUE, norms / _MOST_NORM)

    def _folding(self, joints: Array) -> Array:
        """How near the map is to having no inverse at each row. Up to 1 is safe."""
        slopes = self._slopes(joints)
        # Half steps of the inverse shrink its error by these factors.
        contractions = np.abs(1 - np.linalg.eigvals(slopes)) / 2
        norms = np.linalg.norm(slopes, 2, axis=(1, 2))
        return np.maximum(
            contractions.max(axis=1) / _MOST_CONTRACTION, norms / _MOST_NORM_AT_A_LIMIT
        )

    def _largest(
        self, measure: Callable[[Array], Array], joints: Array, enough: float = np.inf
    ) -> float:
        """Over the samples, and by climbing from the worst of them. It stops above `enough`."""
        rng = np.random.default_rng(0)
        values = measure(joints)
        for spread in np.geomspace(0.3, 0.02, 6):
            if values.max() > enough:
                break
            worst = np.argsort(values)[-10:]
            trials = rng.normal(joints[worst].repeat(15, axis=0), spread)
            trials = np.clip(trials, self._robot.lower, self._robot.upper)
            joints = np.vstack([joints[worst], trials])
            values = np.append(values[worst], measure(trials))
        return float(values.max())


def under_load(correction: Correction, real: Packed) -> Correction:
    """For the same arm under another load. The tuning is kept, so this takes microseconds."""
    robot = correction._robot
    tuning = correction._tuning
    loaded = copy(correction)
    vars(loaded).pop("extremes", None)
    loaded._real = real
    arms = correction._urdf, real, correction.offsets
    unlimited = np.full(robot.dof, np.inf)
    without_last_step = tuning._replace(last_damping=_NO_LAST_STEP)
    loaded._map = mapper(*arms, robot.lower, robot.upper, tuning)
    loaded._map_without_limits = mapper(*arms, -unlimited, unlimited, without_last_step)
    return loaded.switched_off() if correction.is_off else loaded


def between_loads(start: Correction, end: Correction, share: float) -> Correction:
    """Of one arm, under the load that is this share of the way from one to the other."""
    first, _ = start._real.loads
    last, deviations = end._real.loads
    if np.array_equal(first, last):
        return end
    return under_load(end, end._real.with_loads(first + share * (last - first), deviations))


def leaving_trunk(correction: Correction, trunk: int) -> Correction:
    """One that leaves this many of the first joints as they are. It is tuned anew."""
    return Correction(correction._robot, correction._real, trunk) if trunk else correction
