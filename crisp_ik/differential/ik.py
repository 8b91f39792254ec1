"""IK for a target that moves."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, require_positive
from crisp_ik.collision.checker import CollisionChecker
from crisp_ik.differential.guard import Guard
from crisp_ik.differential.limbs import Joints, Limbs
from crisp_ik.differential.step import Step
from crisp_ik.engine.differential import entry
from crisp_ik.engine.differential.layout import make_memory
from crisp_ik.errors import InputError, JointError
from crisp_ik.model import Model

_NO_WALLS = np.empty(0)
# A real arm may read this far past a limit, in rad or m. It then starts at the limit.
_PAST_A_LIMIT = 1e-4
# Looking these up would be a twentieth of one step.
_FLOAT = np.dtype(np.float64)
_contiguous = np.ascontiguousarray
_empty = np.empty


class DifferentialIK:
    """Follows targets that move: one `step` each period, and each inside all the limits.

    A target that the arm can follow is followed with no lag. Otherwise the arm goes as near as it
    can, position first, and rests there. It takes it that the arm does as each step says; if the
    arm was moved by other means, call `reset`. Use it from one thread at a time.

    Args:
        model: A hybrid model, or one of a URDF alone. Or a list, with one for each tip. Joints of
            the same name are then the same joint.
        start: Where the arm rests: in the order of `joint_names`, or by name.
        period: Seconds between two steps.
        velocity: The joints' limits in rad/s or m/s: one for all, one for each, or some by name.
            By default the URDF's.
        acceleration: Likewise. By default those of `joint_limits.yaml`, or else 4 rad/s^2.
        position_only: Ignore the orientation. With several tips, this and `free_axis`, `frame`
            and `link` may be lists.
        free_axis: Accept any rotation about the link's z axis.
        posture: Joint positions to prefer, with the freedom that the targets leave. Those that a
            dict leaves out are as in `start`.
        checker: The arm slows near its obstacles and near itself, slides along them, and never
            enters them. With several tips, one that was made for any of them will do.
        frame: One of the model's `frames`, that the targets are in.
        link: One of its `links`, to put at the target.

    Attributes:
        joint_names (tuple[str, ...]): Those of each model in turn, and each name once.

    Raises:
        InputError: If an argument is malformed, or `start` is outside the limits or in collision.
    """

    def __init__(
        self,
        model: Model | Sequence[Model],
        start: Joints,
        period: float,
        velocity: Joints | None = None,
        acceleration: Joints | None = None,
        position_only: bool | Sequence[bool] = False,
        free_axis: bool | Sequence[bool] = False,
        posture: Joints | None = None,
        checker: CollisionChecker | None = None,
        *,
        frame: str | Sequence[str | None] | None = None,
        link: str | Sequence[str | None] | None = None,
    ) -> None:
        require_positive(period, "period")
        limbs = Limbs(model, position_only, free_axis, frame, link)
        self._limbs = limbs
        self.joint_names = limbs.names
        limbs.limits[2] = self._limit(velocity, limbs.limits[2], "velocity")
        limbs.limits[3] = self._limit(acceleration, limbs.limits[3], "acceleration")
        joints = self._inside_the_limits(start)
        preferred = None if posture is None else limbs.joints(posture, "posture", joints)
        self._rig = limbs.rig(period, preferred)
        self._row_size = limbs.row_size
        rows = () if limbs.is_single else (len(limbs.models),)
        self._usual_shapes = {(*rows, *shape) for shape in ((7,), (3,), (4, 4))}
        self._guard = None if checker is None else Guard(checker, limbs.names, limbs.limits, joints)
        self._step: Callable[..., bool] = self._guard.step if self._guard else entry.step.compiled
        self._brake = entry.brake.compiled  # A stop must not wait for the compiler.
        self._poses: Array | None = None  # the last target
        self.reset(joints)

    def step(self, target: Any) -> Step:
        """Go one period toward a target.

        Args:
            target: (x, y, z, qx, qy, qz, qw), a 4x4 matrix, or (x, y, z) for the position only.
                With a list of models, a list of those.

        Returns:
            The joints to command, how far off they leave each tip, and why.

        Raises:
            InputError: If a target is malformed. Nothing has then changed.
        """
        row = _empty(self._row_size)
        # Compiled code checks the usual input. What it declines is converted or explained below.
        try:
            poses = _contiguous(target, _FLOAT)
            is_usual = poses.shape in self._usual_shapes
            poses = poses.flatten()
            is_done = is_usual and self._step(self._rig, self._memory, poses, _NO_WALLS, row)
        except (TypeError, ValueError):
            is_done = False
        if not is_done:
            poses = self._limbs.targets(target)
            if not self._step(self._rig, self._memory, poses, _NO_WALLS, row):
                raise InputError("the target is too far from the arm to be a position in metres")
        self._poses = poses
        return Step(row)

    def brake(self) -> Step:
        """Go one period toward rest, as for when targets stop coming.

        Returns:
            The joints to command. Its errors are from the last target, and NaN if there was none.
        """
        row = _empty(self._row_size)
        has_a_target = self._poses is not None
        poses = self._poses if has_a_target else np.zeros(3 * len(self._limbs.models))
        self._brake(self._rig, self._memory, poses, row)
        step = Step(row)
        if not has_a_target:
            step.position_errors[:] = step.orientation_errors[:] = np.nan
        return step

    def reset(self, start: Joints) -> None:
        """Begin again with the arm at rest.

        Args:
            start: Where it is: in the order of `joint_names`, or by name.

        Raises:
            InputError: If that is malformed, outside the limits, or in collision.
        """
        joints = self._inside_the_limits(start)
        if self._guard is not None:
            self._guard.require_clear(joints)
        self._memory = make_memory(self._rig, joints)
        self._poses = None

    def __copy__(self) -> "DifferentialIK":
        """A copy takes its steps apart from the original, as for looking ahead."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _memory=self._memory.copy())
        return twin

    def _limit(self, given: Joints | None, usual: Array, what: str) -> ArrayLike:
        if given is None:
            return usual
        each = np.full(len(usual), given) if isinstance(given, Real) else given
        values = self._limbs.joints(each, what, usual)
        if not (values > 0).all():
            raise InputError(
                f"{what} limits must be positive, not {values.tolist()}", argument=what
            )
        return values

    def _inside_the_limits(self, start: Joints) -> Array:
        joints = self._limbs.joints(start, "start")
        lower, upper = self._limbs.limits[:2]
        inside = np.clip(joints, lower, upper)
        past = np.abs(inside - joints)
        if past.max() > _PAST_A_LIMIT:
            joint = past.argmax()
            name = self.joint_names[joint]
            raise JointError(
                f"start: {name} is {joints[joint]:g}, outside its limits {lower[joint]:g} to "
                f"{upper[joint]:g}",
                joint=name,
            )
        return inside
