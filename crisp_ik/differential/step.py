"""What one step gives. Fields are read from the solver's row on demand, to keep a step cheap."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.engine.differential.layout import (
    FIRST_ERROR,
    LIMITED_BY,
    ROW_JOINTS,
    ROW_TIPS,
    Limit,
)


class Posture:
    """The fields that a `Step` shares with a `JointSolution`."""

    __slots__ = ("_row",)

    def __init__(self, row: Array) -> None:
        self._row = row

    @property
    def joints(self) -> Array:
        """Joint positions in radians or metres, in the order of `joint_names`."""
        count = int(self._row.item(ROW_JOINTS))
        return self._row[-2 * count : -count]

    @property
    def position_errors(self) -> Array:
        """For each tip, the metres between the model's pose and the target."""
        return self._row[FIRST_ERROR:][: int(self._row.item(ROW_TIPS))]

    @property
    def orientation_errors(self) -> Array:
        """For each tip, the radians that are left, over the rotations that are not free."""
        tips = int(self._row.item(ROW_TIPS))
        return self._row[FIRST_ERROR + tips :][:tips]

    @property
    def position_error(self) -> float:
        """The largest of `position_errors`."""
        return max(self.position_errors.tolist())

    @property
    def orientation_error(self) -> float:
        """The largest of `orientation_errors`."""
        return max(self.orientation_errors.tolist())


class Step(Posture):
    """Where the joints should be one period from now. It is always safe to go there."""

    __slots__ = ()

    @property
    def velocities(self) -> Array:
        """Each joint's mean velocity over the period, in rad/s or m/s."""
        return self._row[-int(self._row.item(ROW_JOINTS)) :]

    @property
    def limited_by(self) -> Limit:
        """What kept the tips from their targets. It is false if they are within 0.01 mm."""
        return Limit(int(self._row.item(LIMITED_BY)))

    def __repr__(self) -> str:
        joints = np.array2string(self.joints, precision=4)
        return f"<Step {1e3 * self.position_error:.3g} mm off: {joints}>"
