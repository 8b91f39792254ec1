"""Gauss-Newton on the hybrid model's parameters, with outlying rows weighted down."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array, blocks
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.evidence import (
    ASSUMED_NOISE,
    LEAST_NOISE,
    Equations,
    Group,
    Posterior,
    columns_of,
    maximise_evidence,
)
from crisp_ik.learning.hybrid.setup_fit import SetupFit, robust_weights
from crisp_ik.learning.kernels import NystromBasis
from crisp_ik.measurements.kind import Measurements
from crisp_ik.poses import rigid

# The rows of each set-up, with anything measured in an instrument's frame moved to the base's.
Data = Sequence[Measurements]


class Calibration:
    """The current estimate. The set-ups' parameters follow the model's in `values`.

    `markers` has, for each set-up after the first, a guess of its marker in the first one's.
    """

    def __init__(
        self, start: Hybrid, data: Data, groups: list[Group], markers: Sequence[Array] = ()
    ) -> None:
        self.start = self.model = start
        self.groups, self.values = groups, np.zeros(start.parameter_count)
        self.setups: list[SetupFit] = []
        for rows, marker in zip(data, [None, *markers], strict=True):
            setup = SetupFit(rows, start.chain.forward(rows.joints), len(self.values), marker)
            self.setups.append(setup)
            self.groups = self.groups + setup.groups
            self.values = np.append(self.values, np.zeros(len(setup.columns)))
        self.channels = 1 + max(setup.channels.max() for setup in self.setups)
        self.basis: NystromBasis | None = None
        self.kernel_values: Array = np.empty((0, 3 * self.channels))
        self.noise: Array = np.ones(self.channels)
        typical = [np.median(np.abs(sizes)) for sizes in self.by_channel(self.misses(data))]
        self.noise = np.maximum(1.5 * np.array(typical), ASSUMED_NOISE[: self.channels])
        self.kernel_spread, self.fitted_share = self.noise, 0.0

    def misses(self, data: Data) -> list[Array]:
        """Each set-up's residuals."""
        return [self._misses(setup, rows) for setup, rows in zip(self.setups, data, strict=True)]

    def by_channel(self, misses: list[Array]) -> list[Array]:
        """All residuals of each channel, brought to the noise level of that channel."""
        pairs = [
            (miss / setup.ratios[setup.group_of], setup.channels[setup.group_of])
            for setup, miss in zip(self.setups, misses, strict=True)
        ]
        pooled = (
            np.concatenate([miss[:, channels == channel].ravel() for miss, channels in pairs])
            for channel in range(self.channels)
        )
        return [values[np.isfinite(values)] for values in pooled]

    def noise_of(self, setup: SetupFit) -> Array:
        """The standard deviation of each of a set-up's groups of residuals."""
        return self.noise[setup.channels] * setup.ratios

    def kernel_part(self, rows: Measurements) -> Array:
        """The shift, and perhaps the turn, that the kernel adds to each prediction."""
        return self._embed(rows) @ self.kernel_values

    def use_kernel(self, scale: Array, basis: NystromBasis) -> None:
        """Start a new kernel term from zero."""
        self.start, self.basis = replace(self.start, scale=scale), basis
        self.kernel_values = np.zeros((len(basis), 3 * self.channels))
        self._rebuild()

    def row_weights(self, data: Data) -> list[Array]:
        pairs = zip(self.setups, self.misses(data), strict=True)
        return [
            robust_weights(miss / self.noise_of(setup)[setup.group_of]) for setup, miss in pairs
        ]

    def improve(self, data: Data, prune: bool = False) -> None:
        """One step, with the variances learned anew."""
        self.accept(self.solve(self.linearise(data), prune))
        self.balance_noise(data)

    def converge(self, data: Data) -> None:
        """Step until the predictions stop changing."""
        for _ in range(40):
            before = self.misses(data)
            self.improve(data)
            changes = [new - old for new, old in zip(self.misses(data), before, strict=True)]
            largest = [np.abs(change).max() for change in self.by_channel(changes)]
            if np.all(largest < 0.02 * np.maximum(self.noise, LEAST_NOISE)):
                break

    def solve(self, equations: Equations, prune: bool = False) -> Posterior:
        return maximise_evidence(equations, self.groups, self.noise, self.kernel_spread, prune)

    def accept(self, posterior: Posterior) -> None:
        self.groups, self.noise = posterior.groups, posterior.noise
        self.kernel_spread, self.kernel_values = posterior.kernel_spread, posterior.kernel_values
        self.fitted_share = posterior.fitted_share
        self.values = np.zeros_like(self.values)
        self.values[columns_of(self.groups)] = posterior.values
        if self.basis is not None:
            self.basis = (
                self.basis.first(len(self.kernel_values)) if len(self.kernel_values) else None
            )
        self._rebuild()

    def linearise(self, data: Data, weights: list[Array] | None = None) -> Equations:
        """The normal equations for the parameters themselves, not for a step from them."""
        columns, centres, channels = columns_of(self.groups), len(self.kernel_values), self.channels
        # The last column is the right-hand side, so one product gives every sum.
        width = len(columns) + 1
        gram, cross = np.zeros((channels, width, width)), np.zeros((channels, 3, centres, width))
        kernel_gram, counts = np.zeros((channels, centres, centres)), np.zeros(channels)
        weights = self.row_weights(data) if weights is None else weights
        for setup, rows, row_weights in zip(self.setups, data, weights, strict=True):
            shares = rows.shares * (row_weights > 0)
            for block in blocks(len(rows), 12288 // max(len(setup.group_of), 6)):
                part, roots = rows.take(block), np.sqrt((shares * row_weights)[block, None])
                design, seen = self._design(setup, part, columns)
                embedded = self._embed(part) if rows.is_twist else np.empty((len(part), 0))
                if embedded.size:
                    design[..., -1] += (embedded @ self.kernel_values[:, : len(design)]).T
                design *= roots
                embedded *= roots
                own_gram = embedded.T @ embedded
                for group, (channel, ratio) in enumerate(
                    zip(setup.channels, setup.ratios, strict=True)
                ):
                    own = slice(*np.searchsorted(setup.group_of, [group, group + 1]))
                    stacked = design[own].reshape(-1, width)
                    gram[channel] += stacked.T @ stacked / ratio**2
                    counts[channel] += seen[own].sum(axis=0) @ shares[block]
                    if embedded.size:
                        kernel_gram[channel] += own_gram / ratio**2
                        cross[channel] += embedded.T @ design[own] / ratio**2
        known, known_values = self._known(data)
        known = known[:, columns]
        return Equations(
            gram=gram[:, :-1, :-1].copy(),
            moment=gram[:, :-1, -1],
            square=gram[:, -1, -1],
            kernel_gram=kernel_gram,
            cross=cross[..., :-1].copy(),
            kernel_moment=cross[..., -1],
            counts=counts,
            columns=columns,
            current=self.values[columns],
            known_gram=known.T @ known,
            known_moment=known.T @ known_values,
        )

    def _misses(self, setup: SetupFit, rows: Measurements) -> Array:
        poses = setup.poses(self.model.forward(rows.joints, rows.approach), self.values)
        return rows.residuals(poses, setup.unknowns(self.values))

    def _design(self, setup: SetupFit, rows: Measurements, columns: Array) -> tuple[Array, Array]:
        """(r, n, columns + 1), ending with what the parameters must explain; and what was seen."""
        design = np.zeros((len(setup.group_of), len(rows), len(columns) + 1))
        ends = self.model.forward(rows.joints, rows.approach)
        of_arm = np.flatnonzero(columns < self.start.parameter_count)
        of_setup = np.flatnonzero(np.isin(columns, setup.columns))
        # Small pieces stay in the cache, and most of each is thrown away.
        for block in blocks(len(rows), 64):
            by_arm = self.model.sensitivity(rows.joints[block], rows.approach[block])
            by_arm, by_own = setup.jacobian(
                rows.take(block), ends[block], by_arm.take(columns[of_arm], axis=2), self.values
            )
            design[:, block, of_arm] = by_arm.transpose(1, 0, 2)
            design[:, block, of_setup] = by_own.transpose(1, 0, 2)
        misses = rows.residuals(setup.poses(ends, self.values), setup.unknowns(self.values)).T
        design[..., -1] = misses + design[..., :-1] @ self.values[columns]
        design[np.isnan(misses)] = 0.0
        return design, np.isfinite(misses)

    def balance_noise(self, data: Data) -> None:
        """Where groups of residuals share a channel, let each have its own part of its noise."""
        channels = np.concatenate([setup.channels for setup in self.setups])
        if len(channels) == self.channels:
            return
        each = zip(self.setups, self.misses(data), self.row_weights(data), data, strict=True)
        measured = [
            setup.measured_noise(miss, weights, rows.shares, self.fitted_share)
            for setup, miss, weights, rows in each
        ]
        units = [np.array([noise.unit for noise in setup.noises]) for setup in self.setups]
        levels = np.maximum(np.concatenate(measured) / np.concatenate(units), LEAST_NOISE)
        self.noise = np.exp(np.bincount(channels, np.log(levels)) / np.bincount(channels))
        for setup, noise, unit in zip(self.setups, measured, units, strict=True):
            setup.ratios = np.maximum(noise, LEAST_NOISE * unit) / self.noise[setup.channels]

    def _embed(self, rows: Measurements) -> Array:
        if self.basis is None:
            return np.empty((len(rows), 0))
        return self.basis.embed(self.start.phases(rows.joints) * self.start.scale)

    def _rebuild(self) -> None:
        split, end = 6 * len(self.start.frames), self.start.parameter_count
        changes = self.values[:split].reshape(-1, 6)
        frames = self.start.frames @ rigid(changes[:, :3], Rotation.from_rotvec(changes[:, 3:]))
        terms = self.values[split:end].reshape(self.start.terms.shape)
        self.model = replace(self.start, frames=frames, terms=terms)
        if self.basis is not None:
            weights = self.basis.kernel_weights(self.kernel_values)
            self.model = replace(self.model, centres=self.basis.centres, weights=weights)

    def _known(self, data: Data) -> tuple[Array, Array]:
        """Equations whose noise is known: the set-ups' own, and one on the arm's overall size."""
        known = [
            s.constraints(rows, self.values) for s, rows in zip(self.setups, data, strict=True)
        ]
        links = np.einsum("kij,ki->kj", self.start.frames[:, :3, :3], self.start.frames[:, :3, 3])
        growth = np.zeros((len(links), 6))
        growth[1:-1, :3] = links[1:-1] / (np.sum(links[1:-1] ** 2) + 1e-12)
        growth /= max(rows.size_slack for rows in data)
        size = np.pad(growth.ravel(), (0, len(self.values) - growth.size))
        coefficients, values = zip(*known, (size[None], np.zeros(1)), strict=True)
        return np.concatenate(coefficients), np.concatenate(values)
