"""The kernel term while it is fitted: a Gaussian process on the shift and the turn of the end."""

from dataclasses import dataclass, replace

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.kernels import NystromBasis

# The turn gets only the first centres. Each step costs the cube of the number of coefficients.
_MOST_TURN_CENTRES = 128
_SPREAD_BOUNDS = (1e-8, 0.02)


@dataclass(frozen=True, eq=False)
class KernelTerm:
    """`values` has the coefficients of each axis in turn: three of shift, and perhaps of turn."""

    tip: str  # of its limb
    scale: Array
    basis: NystromBasis
    deviations: Array  # of the shift, and of the turn if that is fitted
    values: Array

    @classmethod
    def at_zero(
        cls, tip: str, scale: Array, basis: NystromBasis, deviations: Array
    ) -> "KernelTerm":
        term = cls(tip, scale, basis, deviations, np.empty(0))
        return replace(term, values=np.zeros(sum(term.sizes)))

    @property
    def sizes(self) -> list[int]:
        """How many centres each axis has."""
        sizes = [len(self.basis)] * 3 + [min(len(self.basis), _MOST_TURN_CENTRES)] * 3
        return sizes[: 3 * len(self.deviations)]

    @property
    def slices(self) -> list[slice]:
        """Where each axis is in `values`."""
        ends = np.cumsum(self.sizes).tolist()
        return [slice(end - size, end) for size, end in zip(self.sizes, ends, strict=True)]

    @property
    def channels(self) -> Array:
        """For each coefficient, 0 if it is of the shift and 1 if of the turn."""
        return np.repeat(np.arange(len(self.sizes)) // 3, self.sizes)

    def features(self, model: Hybrid, joints: Array) -> Array:
        return self.basis.embed(model.phases(joints) * self.scale)

    def twists(self, features: Array, values: Array) -> Array:
        """(n, axes, ...), for coefficients (k, ...)."""
        parts = zip(self.sizes, self.slices, strict=True)
        return np.stack([features[:, :size] @ values[place] for size, place in parts], axis=1)

    def added_to(self, model: Hybrid) -> Hybrid:
        coefficients = np.zeros((len(self.basis), len(self.sizes)))
        for axis, (size, place) in enumerate(zip(self.sizes, self.slices, strict=True)):
            coefficients[:size, axis] = self.values[place]
        weights = self.basis.kernel_weights(coefficients)
        return replace(model, scale=self.scale, centres=self.basis.centres, weights=weights)

    def first(self, count: int) -> tuple["KernelTerm", Array]:
        """With only its first centres; and which coefficients those have."""
        kept = np.concatenate([np.arange(place.start, place.stop)[:count] for place in self.slices])
        return replace(self, basis=self.basis.first(count), values=self.values[kept]), kept

    def relearned(self, determined: Array) -> "KernelTerm":
        """MacKay's update of the deviations."""
        squares = np.bincount(self.channels, self.values**2)
        counts = np.maximum(np.bincount(self.channels, determined), 1e-9)
        return replace(self, deviations=np.clip(np.sqrt(squares / counts), *_SPREAD_BOUNDS))
