"""One set-up's share of the fit: its unknowns, its frames and its noise."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.learning.hybrid.evidence import ASSUMED_NOISE, Group
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup
from crisp_ik.poses import rigid, twist_per_frame_change, twist_per_local_change

_FRAME_SPREAD = 0.1  # m and rad, about a first guess
# Degrees of freedom of the Student-t noise model: the fewer, the less a far-off row counts.
_STUDENT_FREEDOM = 5.0
# A row with less weight than this is left out. Counted, it would pass for one that fits exactly.
_LEAST_WEIGHT = 0.03


def robust_weights(surprises: Array) -> Array:
    """For each row, from its residuals over their noise: (n, r), with NaN where not measured."""
    seen, total = np.isfinite(surprises).sum(axis=1), np.nansum(surprises**2, axis=1)
    weights = (_STUDENT_FREEDOM + seen) / (_STUDENT_FREEDOM + total)
    return weights * (weights > min(_LEAST_WEIGHT, np.median(weights) / 2))


class SetupFit:
    """Its parameters are `columns` of the fit's values, all zero at the first guess.

    The arm's chain ends at the first set-up's marker, and starts in its frame. Any other set-up
    gives `marker`, the 4x4 pose of its own in that one, and gets parameters for both of its ends.
    """

    def __init__(self, rows: Measurements, ends: Array, first: int, marker: Array | None) -> None:
        self._marker = marker
        self._guess, self._spreads = rows.first_guess(ends if marker is None else ends @ marker)
        self._end_count = 0 if marker is None else 12 if rows.has_frame else 6
        self.columns = first + np.arange(len(self._guess) + self._end_count)
        self.noises = rows.noise
        self.channels = np.array([noise.channel for noise in self.noises])
        # Each noise level is the fit's level for its channel, times this.
        self.ratios = np.array([noise.unit for noise in self.noises])
        self.group_of = np.repeat(np.arange(len(self.noises)), [n.width for n in self.noises])

    @property
    def groups(self) -> list[Group]:
        return [Group("set-up", self.columns, 1.0, fixed=True)] if len(self.columns) else []

    def unknowns(self, values: Array) -> Array:
        return self._guess + self._spreads * values[self.columns[: len(self._guess)]]

    def ends(self, values: Array) -> tuple[Array, Array]:
        """4x4 each: what takes the fit's base to this set-up's, and its marker in the first."""
        changes = np.zeros(12)
        changes[: self._end_count] = _FRAME_SPREAD * values[self.columns[len(self._guess) :]]
        marker, frame = rigid(
            changes.reshape(2, 6)[:, :3], Rotation.from_rotvec(changes.reshape(2, 6)[:, 3:])
        )
        return frame, marker if self._marker is None else self._marker @ marker

    def fitted(self, guess: Setup, first_marker: Array, values: Array) -> Setup:
        """A further set-up as it was found. `first_marker` is the first one's marker in the tip."""
        frame, marker = self.ends(values)
        return replace(
            guess,
            base_in_frame=guess.base_in_frame @ frame,
            marker_in_tip=first_marker @ marker,
            unknowns=self.unknowns(values),
        )

    def poses(self, ends: Array, values: Array) -> Array:
        """This set-up's marker, given the poses of the chain's end."""
        if self._marker is None:
            return ends
        frame, marker = self.ends(values)
        return frame @ ends @ marker

    def jacobian(
        self, rows: Measurements, ends: Array, by_arm: Array, values: Array
    ) -> tuple[Array, Array]:
        """Of the rows' predictions: by the arm's parameters, and by `columns`."""
        poses, unknowns = self.poses(ends, values), self.unknowns(values)
        by_own = rows.by_unknowns(poses, unknowns) * self._spreads
        if self._marker is None and rows.is_twist:
            return by_arm[:, : len(self.group_of)], by_own
        by_twist = rows.by_twist(poses, unknowns)
        if self._marker is None:
            return by_twist @ by_arm, by_own
        lever = (ends @ self.ends(values)[1] - ends)[:, :3, 3, None]
        by_arm[:, :3] += np.cross(by_arm[:, 3:], lever, axis=1)
        by_ends = np.dstack([twist_per_local_change(poses), twist_per_frame_change(poses)])
        by_ends = _FRAME_SPREAD * by_twist @ by_ends[..., : self._end_count]
        return by_twist @ by_arm, np.dstack([by_own, by_ends])

    def constraints(self, rows: Measurements, values: Array) -> tuple[Array, Array]:
        """The rows' other facts as equations on all values: coefficients and right-hand sides."""
        residuals, jacobian = rows.constraints(self.unknowns(values))
        coefficients = np.zeros((len(residuals), len(values)))
        coefficients[:, self.columns[: len(self._guess)]] = jacobian * self._spreads
        return coefficients, residuals + coefficients @ values

    def sums(self, squares: Array) -> Array:
        """Sums over each noise group, (n, groups), of numbers for each residual, (n, r)."""
        return np.nan_to_num(squares) @ np.eye(len(self.noises))[self.group_of]

    def measured_noise(
        self, residuals: Array, weights: Array, shares: Array, fitted_share: float
    ) -> Array:
        """Each group's noise by its own residuals, or as assumed where those are few."""
        counts = (shares * (weights > 0)) @ self.sums(np.isfinite(residuals))
        spare = np.maximum(counts * (1 - fitted_share - len(self.columns) / counts.sum()), 0)
        assumed = np.maximum(5 - spare, 0)
        usual = ASSUMED_NOISE[self.channels] * [noise.unit for noise in self.noises]
        return np.sqrt(
            ((shares * weights) @ self.sums(residuals**2) + assumed * usual**2) / (spare + assumed)
        )
