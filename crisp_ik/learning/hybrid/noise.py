"""The noise of a row has a part in the instrument, and a part in the joints, which do not repeat.

Its covariance is C = D + s^2 G G^T, where D is diagonal with one level for each group of residuals,
s is the joints' scatter, and G is the Jacobian of the residuals by the joints. Rows follow
Student's t distribution with that scale, so that one which is far off counts little.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.measurements.kind import Measurements

# Position (m) and orientation (rad): the noise assumed while rows are too few to tell.
ASSUMED_NOISE = np.array([2e-4, 5e-4])
# Floors that keep exact data solvable, and from which a level can grow again.
LEAST_NOISE = 1e-6  # m or rad
LEAST_SCATTER = 1e-7  # rad or m
# Where the scatter explains all, as on a planar arm, the instrument's noise would fall until the
# equations could not be solved. No real instrument comes near this floor.
_LEAST_NOISE_IN_SCATTERS = 1e-2
_ENOUGH_RESIDUALS = 5.0  # With fewer to spare, the assumed noise makes up the rest.
_STUDENT_FREEDOM = 5.0  # The fewer, the less a far-off row counts.
# A row with less weight than this is left out. Counted, it would pass for one that fits exactly.
_LEAST_WEIGHT = 0.03
# Most rows always count, so that a fit cannot end on the few that happen to suit it.
_MOST_LEFT_OUT = 0.3
_WIDE_ROW = 20  # residuals, as a picture has
_UPDATES = 5  # of the levels, for each step of the fit
_SETTLED = 0.01  # They end early when no level changes by more than this share.


@dataclass(frozen=True, eq=False)
class NoiseLevels:
    """Standard deviations: of each set-up's groups of residuals, and of the joints in rad or m."""

    levels: list[Array]
    scatter: float

    def is_near(self, other: "NoiseLevels", share: float) -> bool:
        """The scatter matters only beside the instrument's noise, over a lever of about a metre."""
        own, others = (
            np.hypot(np.concatenate(each.levels), each.scatter) for each in (self, other)
        )
        return bool(np.abs(np.log(own / others)).max() < share)


def assumed_levels(rows: Measurements) -> Array:
    return np.array([group.unit * ASSUMED_NOISE[group.channel] for group in rows.noise])


def group_of_residuals(rows: Measurements) -> Array:
    return np.repeat(np.arange(len(rows.noise)), [group.width for group in rows.noise])


def rough_levels(rows: Measurements, residuals: Array) -> Array:
    """From the medians of some residuals, to start a fit with."""
    groups = group_of_residuals(rows)
    sizes = [np.nanmedian(np.abs(residuals[:, groups == g])) for g in range(len(rows.noise))]
    return np.maximum(1.5 * np.array(sizes), assumed_levels(rows))


class Covariance:
    """Of some rows.

    By Woodbury's identity, C^-1 = D^-1/2 P D^-1/2, with P = I - H (I + H^T H)^-1 H^T.

    H is G times the scatter, over the instrument's noise. `by_joints` is G, zero where not seen.
    """

    def __init__(self, sigmas: Array, scatter: float, by_joints: Array) -> None:
        is_moved_by_joints = by_joints.any(axis=(0, 2))
        sigmas = np.maximum(sigmas, _LEAST_NOISE_IN_SCATTERS * scatter * is_moved_by_joints)
        self.sigmas = sigmas
        self.joint_part = scatter * by_joints / sigmas[:, None]
        self._transposed = self.joint_part.transpose(0, 2, 1)
        self._inner = np.eye(by_joints.shape[2]) + self._transposed @ self.joint_part
        self.gain = np.linalg.inv(self._inner) @ self._transposed

    def scaled(self, columns: Array) -> Array:
        """D^-1/2 times (n, r, k)."""
        return columns / self.sigmas[:, None]

    def projected(self, scaled: Array) -> Array:
        """P times (n, r, k)."""
        return scaled - self.joint_part @ (self.gain @ scaled)

    def squares(self, residuals: Array) -> Array:
        """Each row's squared Mahalanobis distance."""
        scaled = self.scaled(np.nan_to_num(residuals)[..., None])
        return np.maximum(np.sum(scaled * self.projected(scaled), axis=(1, 2)), 0.0)

    def log_determinants(self, seen: Array) -> Array:
        return 2 * seen @ np.log(self.sigmas) + np.linalg.slogdet(self._inner)[1]


@dataclass(frozen=True, eq=False)
class Loss:
    """The negative log likelihood of rows with `counts` residuals, flat past `cutoffs`."""

    counts: Array
    cutoffs: Array

    @classmethod
    def of(cls, seen: Array, squares: Array) -> "Loss":
        counts = seen.sum(axis=1)
        cutoffs = (_STUDENT_FREEDOM + counts) / _LEAST_WEIGHT - _STUDENT_FREEDOM
        ratios = 1.01 * squares / cutoffs
        if np.count_nonzero(ratios > 1) < _MOST_LEFT_OUT * len(ratios) - 1:
            return cls(counts, cutoffs)
        return cls(counts, max(1.0, np.quantile(ratios, 1 - _MOST_LEFT_OUT)) * cutoffs)

    def costs(self, squares: Array) -> Array:
        capped = np.minimum(squares, self.cutoffs)
        return 0.5 * (_STUDENT_FREEDOM + self.counts) * np.log1p(capped / _STUDENT_FREEDOM)

    def weights(self, squares: Array) -> Array:
        weights = (_STUDENT_FREEDOM + self.counts) / (_STUDENT_FREEDOM + squares)
        return np.where(squares < self.cutoffs, weights, 0.0)


class Sample(NamedTuple):
    """What some rows of one set-up tell of the noise."""

    setup: int  # its number
    rows: Measurements
    shares: Array
    residuals: Array  # (n, r), NaN where not seen
    by_joints: Array  # (n, r, dof)
    plausible_changes: Array  # (n, r, draws): how the posterior's draws change the predictions


class _Sums:
    """For each variance of a sample, the terms of its update. The joints' is last."""

    def __init__(self, sample: Sample, noise: NoiseLevels) -> None:
        self._sample = sample
        self._groups = group_of_residuals(sample.rows)
        sigmas = noise.levels[sample.setup][self._groups]
        self._covariance = Covariance(sigmas, noise.scatter, sample.by_joints)
        self._seen = np.isfinite(sample.residuals)
        squares = self._covariance.squares(sample.residuals)
        self._weights = sample.shares * Loss.of(self._seen, squares).weights(squares)

    @cached_property
    def counts(self) -> Array:
        """tr(C^-1 V) for each part V of the covariance: how many residuals that part explains."""
        covariance = self._covariance
        counted = self._sample.shares * (self._weights > 0)
        if self._seen.shape[1] > _WIDE_ROW:
            # Such a row's weight takes up nearly any error of the levels, which would then creep.
            # Counting by the weights ends at the same levels, at once (Kent, Tyler and Vardi).
            counted = self._weights
        of_joints = np.einsum("nrj,njr->nr", covariance.joint_part, covariance.gain)
        own = np.bincount(self._groups, counted @ (self._seen - of_joints))
        return np.append(own, counted @ of_joints.sum(axis=1))

    def squares(self, columns: Array) -> Array:
        """x^T C^-1 V C^-1 x for each part V, as the mean over the columns x."""
        covariance = self._covariance
        projected = covariance.projected(covariance.scaled(np.nan_to_num(columns)))
        in_joints = covariance.joint_part.transpose(0, 2, 1) @ projected
        own = np.bincount(self._groups, self._weights @ np.mean(projected**2, axis=2))
        return np.append(own, self._weights @ np.mean(in_joints**2, axis=2).sum(axis=1))


def relearned_noise(samples: Sequence[Sample], noise: NoiseLevels) -> tuple[NoiseLevels, Array]:
    """The levels that the residuals show, by the Fellner-Schall update of restricted likelihood.

    Also returns each set-up's leverage: the share of its residuals that the fit used up.
    """
    all_sums = [_Sums(sample, noise) for sample in samples]
    leverages = [
        np.minimum(sums.squares(sample.plausible_changes) / (sums.counts + 1e-12), 0.98)
        for sample, sums in zip(samples, all_sums, strict=True)
    ]
    used, total = np.zeros((2, len(noise.levels)))
    for sample, sums, leverage in zip(samples, all_sums, leverages, strict=True):
        # Only the residuals that place the marker count here: a picture has many more.
        placing = np.append([group.width <= 6 for group in sample.rows.noise], True)
        placing[0] = True
        used[sample.setup] += (leverage * sums.counts)[placing].sum()
        total[sample.setup] += sums.counts[placing].sum()
    for update in range(_UPDATES):
        if update:
            all_sums = [_Sums(sample, noise) for sample in samples]
        before = noise
        noise = _updated(samples, all_sums, leverages, noise)
        if noise.is_near(before, _SETTLED):
            break
    return noise, used / (total + 1e-12)


def _updated(
    samples: Sequence[Sample], all_sums: list[_Sums], leverages: list[Array], noise: NoiseLevels
) -> NoiseLevels:
    squares = [np.zeros(len(levels) + 1) for levels in noise.levels]
    spares = [each.copy() for each in squares]
    for sample, sums, leverage in zip(samples, all_sums, leverages, strict=True):
        squares[sample.setup] += sums.squares(sample.residuals[..., None])
        spares[sample.setup] += sums.counts * (1 - leverage)
    levels = list(noise.levels)
    for sample in samples:
        square = squares[sample.setup][:-1]
        spare = spares[sample.setup][:-1]
        assumed = assumed_levels(sample.rows)
        missing = np.maximum(_ENOUGH_RESIDUALS - spare, 0)
        before = noise.levels[sample.setup]
        variances = (before**2 * square + missing * assumed**2) / (spare + missing)
        units = np.array([group.unit for group in sample.rows.noise])
        levels[sample.setup] = np.maximum(np.sqrt(variances), LEAST_NOISE * units)
    of_joints = sum(each[-1] for each in squares) / (sum(each[-1] for each in spares) + 1e-300)
    of_joints = max(of_joints, 0.0)  # Rounding can make it negative in a fit that has run away.
    scatter = max(noise.scatter * float(np.sqrt(of_joints)), LEAST_SCATTER)
    return NoiseLevels(levels, scatter if noise.scatter else 0.0)
