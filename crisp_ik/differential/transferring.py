"""One calibrated arm's joint motion, as another's."""

import logging

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, as_floats
from crisp_ik.description.tree import listed
from crisp_ik.differential.limbs import Limbs
from crisp_ik.engine.differential.carrying import carry
from crisp_ik.engine.differential.layout import make_memory
from crisp_ik.errors import InputError, JointError
from crisp_ik.model import Model
from crisp_ik.poses import LARGEST_VALUE

MISSED = 1e-3  # m; a row that is further off was not reached
_FAR_PAST_A_LIMIT = 0.5  # rad
_MOST_TURNS = 4 * np.pi  # A joint with no limits is taken to stay within this.


class Transfer:
    """Turns one arm's joints into another's, so that the tool does the same at the board.

    Call it with each action of a policy, or with rows. It remembers from which side each joint
    came, for the backlash. Each answer is the one nearest to the source's own posture, so a smooth
    motion stays smooth. Where the target arm cannot follow, it comes as near as it can.

    Args:
        source: The model of the arm that the joints are for.
        target: That of the arm that is to move. It has as many joints.
        frame: In which the motion stays the same. By default "board" if the models have that
            frame, and otherwise each arm's base.

    Attributes:
        position_errors (Array): For each row of the last call, the metres that it leaves.
        orientation_errors (Array): And the radians.

    Raises:
        InputError: If the arms have different numbers of joints, or only one has the frame.
    """

    def __init__(self, source: Model, target: Model, frame: str | None = None) -> None:
        models = source, target
        if not all(isinstance(model, Model) for model in models):
            raise InputError("give two models; crisp_ik.load opens a file")
        if source.robot.dof != target.robot.dof:
            raise JointError(
                f"the arms have different joints: {listed(source.robot.joint_names)}, and "
                f"{listed(target.robot.joint_names)}"
            )
        have_boards = ["board" in model.frames for model in models]
        if frame is None and any(have_boards) and not all(have_boards):
            raise InputError(
                "only one of the models has seen the board. To keep the motion in the base "
                f"frame, give the frame {source.robot.base}"
            )
        frame = frame or ("board" if all(have_boards) else None)
        self._robot = source.robot
        self._arrays: list[Array] = []
        for model in models:
            robot = model.robot
            rig = Limbs(model, False, False, frame or robot.base, robot.tip).rig(period=1.0)
            self._arrays += [rig, make_memory(rig, robot.middle)]
        limits = np.array([self._robot.lower, self._robot.upper])
        self._bounds = np.where(np.isinf(limits), np.sign(limits) * _MOST_TURNS, limits)
        self.position_errors = np.empty(0)
        self.orientation_errors = np.empty(0)

    def __call__(self, joints: ArrayLike) -> Array:
        """Give the target arm's joints.

        Args:
            joints: The source's, in radians and metres: one row, or rows in time order. Columns
                after the chain's, such as a gripper's, are kept.

        Returns:
            An array of the same shape.

        Raises:
            JointError: If a value is not finite, or seems to be in degrees.
        """
        given = as_floats(joints, "joints")
        rows = np.array(given, ndmin=2)
        dof = self._robot.dof
        own = rows[:, :dof].copy()
        if rows.ndim != 2 or rows.shape[1] < dof or not np.abs(own).max(initial=0) < LARGEST_VALUE:
            self._robot.as_joints(own)  # It names what is wrong.
        self._require_radians(own)
        errors = np.empty((2, len(rows)))
        carry(*self._arrays, own, errors)
        rows[:, :dof] = own
        self.position_errors, self.orientation_errors = errors
        return rows.reshape(given.shape)

    def _require_radians(self, rows: Array) -> None:
        past = np.maximum(self._bounds[0] - rows, rows - self._bounds[1])
        if past.max(initial=0) > _FAR_PAST_A_LIMIT:
            row, joint = np.unravel_index(past.argmax(), past.shape)
            name = self._robot.joint_names[joint]
            raise JointError(
                f"row {row + 1}: {name} is {rows[row, joint]:g}, far outside its limits. Are the "
                "joints in degrees? Convert them to radians, or give --joint-unit deg",
                joint=name,
            )


def transfer(
    joints: ArrayLike, source_model: Model, target_model: Model, *, frame: str | None = None
) -> Array:
    """Turn one calibrated arm's joint motion into another's, for the same motion at the board.

    Rows that the target arm misses by over a millimetre are named in a logged warning. For the
    misses themselves, or for one action at a time, use a `Transfer`.

    Args:
        joints: The source's, in radians and metres: one row, or rows in time order. Columns after
            the chain's, such as a gripper's, are kept.
        source_model: Of the arm that they are for.
        target_model: Of the arm that is to move.
        frame: As in `Transfer`.

    Returns:
        The target arm's joints, in an array of the same shape.

    Raises:
        InputError: If the joints are malformed or seem to be in degrees, or the models do not fit.
    """
    mover = Transfer(source_model, target_model, frame)
    moved = mover(joints)
    if words := describe_misses(mover.position_errors):
        logging.getLogger("crisp_ik").warning(words)
    return moved


def describe_misses(distances: Array) -> str:
    """Empty if every row was reached."""
    missed = np.flatnonzero(distances > MISSED)
    if not len(missed):
        return ""
    return (
        f"{len(missed)} of {len(distances)} rows are out of the target arm's reach, from row "
        f"{missed[0] + 1} on. The worst is row {distances.argmax() + 1}, by "
        f"{1e3 * distances.max():.1f} mm"
    )
