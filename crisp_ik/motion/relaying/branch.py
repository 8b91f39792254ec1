"""The correction of an arm that shares its first joints, the trunk, with another arm.

A trunk cannot be corrected for both, so it goes as planned, and each arm's own joints make up.
"""

from dataclasses import dataclass, replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.solving.correction import Correction


@dataclass(frozen=True, eq=False)
class BranchCorrection:
    """Has the methods of a `Correction`, of the arm's own joints alone.

    Attributes:
        whole: Of the whole chain. It leaves the trunk as it is.
        trunk: Where the trunk stands: one row, or one for each row that will be asked about.
    """

    whole: Correction
    trunk: Array

    @property
    def offsets(self) -> Array:
        return self._own(self.whole.offsets)

    @property
    def is_off(self) -> bool:
        return self.whole.is_off

    def at(self, trunk: Array) -> "BranchCorrection":
        return replace(self, trunk=trunk)

    def with_trunk(self, joints: Array) -> Array:
        return _after(self.trunk, joints)

    def to_real(self, joints: Array) -> Array:
        return self._own(self.whole.to_real(self.with_trunk(joints)))

    def to_planned(self, joints: Array) -> Array:
        return self._own(self.whole.to_planned(self.with_trunk(joints)))

    def motion_to_real(self, joints: Array, *rates: Array) -> tuple[Array, ...]:
        return tuple(map(self._own, self.whole.motion_to_real(*self._motion(joints, rates))))

    def motion_to_planned(self, joints: Array, *rates: Array) -> tuple[Array, ...]:
        return tuple(map(self._own, self.whole.motion_to_planned(*self._motion(joints, rates))))

    def left(self, joints: Array) -> tuple[Array, Array]:
        return self.whole.left(self.with_trunk(joints))

    def uncorrected(self, joints: Array) -> Array:
        return self.whole.uncorrected(self.with_trunk(joints))

    def uncorrected_angle(self, joints: Array) -> Array:
        return self.whole.uncorrected_angle(self.with_trunk(joints))

    def _motion(self, joints: Array, rates: tuple[Array, ...]) -> list[Array]:
        """The trunk's own speed changes the correction's far too little to count."""
        still = np.zeros(self.trunk.shape[-1])
        return [self.with_trunk(joints), *(_after(still, each) for each in rates)]

    def _own(self, joints: Array) -> Array:
        return joints[..., self.trunk.shape[-1] :]


def _after(trunk: Array, joints: Array) -> Array:
    leading = np.broadcast_to(trunk, (*joints.shape[:-1], trunk.shape[-1]))
    return np.concatenate([leading, joints], axis=-1)
