"""One posture that puts several tips at their poses."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, require_positive
from crisp_ik.description.robot import finite_span
from crisp_ik.differential.limbs import Joints, Limbs
from crisp_ik.differential.step import Posture
from crisp_ik.engine.differential import entry
from crisp_ik.engine.differential.layout import make_memory
from crisp_ik.engine.inverse.status import Status
from crisp_ik.errors import InputError
from crisp_ik.model import Model
from crisp_ik.solving.options import DEFAULT_TOLERANCE, Options

_RESTARTS = 200


class JointSolution(Posture):
    """An answer for several tips. If it is not `ok`, it is the closest miss: do not move there.

    Attributes:
        ok (bool): Whether every target is met. The answer itself is true or false likewise.
        status (Status): `SOLVED` or `UNREACHABLE`.
        joint_names (tuple[str, ...]): Those of each model in turn, and each name once.
    """

    def __init__(self, row: Array, names: tuple[str, ...], tolerances: Array) -> None:
        super().__init__(row)
        errors = np.array([self.position_errors, self.orientation_errors])
        self.ok = bool((errors <= tolerances).all())
        self.status = Status.SOLVED if self.ok else Status.UNREACHABLE
        self.joint_names = names

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"<JointSolution {self.status}: {np.array2string(self.joints, precision=4)}>"


def solve_together(
    models: Sequence[Model],
    poses: Sequence[ArrayLike],
    seed: Joints | None = None,
    *,
    position_tolerance: float = DEFAULT_TOLERANCE,
    orientation_tolerance: float | None = None,
    position_only: bool | Sequence[bool] = False,
    free_axis: bool | Sequence[bool] = False,
    frame: str | Sequence[str | None] | None = None,
    link: str | Sequence[str | None] | None = None,
) -> JointSolution:
    """Find joint positions that put several tips at their poses, as two hands on one waist.

    Args:
        models: One for each tip. Joints of the same name are the same joint.
        poses: One for each: (x, y, z, qx, qy, qz, qw), a 4x4 matrix, or (x, y, z).
        seed: Joint positions to search from: in the order of the answer's, or by name. By default,
            the middle of the limits.
        position_tolerance: The distance that counts as reached, in metres.
        orientation_tolerance: The angle that counts as reached, in radians. By default 1e-6; but
            0.1 for a tip of under six joints.
        position_only: Ignore the orientation. This and the following may be lists.
        free_axis: Accept any rotation about the link's z axis.
        frame: One of a model's `frames`, that its pose is in.
        link: One of its `links`, to put at the pose.

    Returns:
        The answer. Poses that cannot be reached are a status there, not an error.

    Raises:
        InputError: If a pose, the seed or an option is malformed.
    """
    require_positive(position_tolerance, "position_tolerance")
    limbs = Limbs(models, position_only, free_axis, frame, link)
    targets = limbs.targets(poses)
    lower, upper = limbs.limits[:2]
    start = np.mean(finite_span(lower, upper), axis=0)
    if seed is not None:
        start = np.clip(limbs.joints(seed, "seed"), lower, upper)
    asked = Options(position_tolerance, orientation_tolerance)
    tolerances = np.array([asked.for_arm(model.robot.dof).goal[1:] for model in limbs.models]).T
    rig = limbs.rig(period=1.0, with_backlash=seed is not None)
    row = np.empty(limbs.row_size)
    if not entry.solve(rig, make_memory(rig, start), targets, tolerances.ravel(), _RESTARTS, row):
        raise InputError("a pose is too far from the robot to be a position in metres")
    return JointSolution(row, limbs.names, tolerances)
