"""Gauss-Newton on the hybrid model's parameters, with outlying rows weighted down."""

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
from crisp_ik.learning.kernels import NystromBasis
from crisp_ik.measurements.rows import Measurements
from crisp_ik.poses import pose_difference, rigid, to_matrices

# Degrees of freedom of the Student-t noise model: the fewer, the less a far-off row counts.
_STUDENT_FREEDOM = 5.0
_DISTANCE_NOISE = 2e-5


class Calibration:
    """The current estimate. Measured poses must already be in the base frame.

    With fixed points, each point's three coordinates follow the model's parameters.
    """

    def __init__(self, start: Hybrid, data: Measurements, groups: list[Group]) -> None:
        self.start = self.model = start
        self.kinds = 2 if data.oriented else 1
        self.groups = groups
        self.values = np.zeros(start.parameter_count)
        self.basis: NystromBasis | None = None
        self.kernel_values: Array = np.empty((0, 3 * self.kinds))
        if data.points is not None:
            self._add_points(data)
        typical = np.median(np.abs(self.misses(data)), axis=(0, 2))
        self.noise = np.maximum(1.5 * typical, ASSUMED_NOISE[: self.kinds])
        self.kernel_spread = self.noise

    def misses(self, data: Measurements) -> Array:
        """Measured minus predicted: (n, kinds, 3)."""
        predicted = self.model.forward(data.joints, data.approach)
        if data.poses is None:
            return (self._points[data.points] - predicted[:, :3, 3])[:, None]
        return pose_difference(predicted, to_matrices(data.poses)).reshape(-1, 2, 3)[
            :, : self.kinds
        ]

    def kernel_part(self, data: Measurements) -> Array:
        """What the kernel adds to each prediction: (n, kinds, 3)."""
        return (self._embed(data) @ self.kernel_values).reshape(-1, self.kinds, 3)

    def use_kernel(self, scale: Array, basis: NystromBasis) -> None:
        """Start a new kernel term from zero."""
        self.start, self.basis = replace(self.start, scale=scale), basis
        self.kernel_values = np.zeros((len(basis), 3 * self.kinds))
        self._rebuild()

    def row_weights(self, data: Measurements) -> Array:
        surprise = np.sum((self.misses(data) / self.noise[:, None]) ** 2, axis=(1, 2))
        return (_STUDENT_FREEDOM + 3 * self.kinds) / (_STUDENT_FREEDOM + surprise)

    def improve(
        self, data: Measurements, weights: Array | None = None, prune: bool = False
    ) -> None:
        """One step, with the variances learned anew."""
        self.accept(self.solve(self.linearise(data, weights), prune))

    def converge(self, data: Measurements) -> None:
        """Step until the predictions stop changing."""
        for _ in range(40):
            before = self.misses(data)
            self.improve(data)
            change = np.abs(self.misses(data) - before).max(axis=(0, 2))
            if np.all(change < 0.02 * np.maximum(self.noise, LEAST_NOISE)):
                break

    def solve(self, equations: Equations, prune: bool = False) -> Posterior:
        return maximise_evidence(equations, self.groups, self.noise, self.kernel_spread, prune)

    def accept(self, posterior: Posterior) -> None:
        self.groups, self.noise = posterior.groups, posterior.noise
        self.kernel_spread, self.kernel_values = posterior.kernel_spread, posterior.kernel_values
        self.values = np.zeros_like(self.values)
        self.values[columns_of(self.groups)] = posterior.values
        if self.basis is not None:
            self.basis = (
                self.basis.first(len(self.kernel_values)) if len(self.kernel_values) else None
            )
        self._rebuild()

    def linearise(self, data: Measurements, weights: Array | None = None) -> Equations:
        """The normal equations for the parameters themselves, not for a step from them."""
        columns, centres, kinds = columns_of(self.groups), len(self.kernel_values), self.kinds
        roots = np.sqrt(self.row_weights(data) if weights is None else weights)
        # The last column is the right-hand side, so one product gives every sum.
        width = len(columns) + 1
        gram, cross = np.zeros((kinds, width, width)), np.zeros((kinds, 3, centres, width))
        kernel_gram = np.zeros((centres, centres))
        for rows in blocks(len(data)):
            part = data.take(rows)
            design, embedded = self._design(part, columns), self._embed(part)
            explained = design[..., :-1] @ self.values[columns]
            explained += (embedded @ self.kernel_values).T.reshape(explained.shape)
            design[..., -1] = self.misses(part).transpose(1, 2, 0) + explained
            design *= roots[rows, None]
            embedded *= roots[rows, None]
            for kind, stacked in enumerate(design.reshape(kinds, -1, width)):
                gram[kind] += stacked.T @ stacked
            kernel_gram += embedded.T @ embedded
            cross += embedded.T @ design
        known, known_values = self._known(data)
        known = known[:, columns]
        return Equations(
            gram=gram[:, :-1, :-1].copy(),
            moment=gram[:, :-1, -1],
            square=gram[:, -1, -1],
            kernel_gram=kernel_gram,
            cross=cross[..., :-1].copy(),
            kernel_moment=cross[..., -1],
            rows=len(data),
            columns=columns,
            current=self.values[columns],
            known_gram=known.T @ known,
            known_moment=known.T @ known_values,
        )

    def _design(self, data: Measurements, columns: Array) -> Array:
        """(kinds, 3, n, columns + 1), the last column unset."""
        design = np.empty((3 * self.kinds, len(data), len(columns) + 1))
        # Small pieces stay in the cache, and most of each is thrown away.
        for rows in blocks(len(data), 64):
            full = self.model.sensitivity(data.joints[rows], data.approach[rows])[
                :, : 3 * self.kinds
            ]
            if data.points is not None:
                own_point = np.eye(len(self._points))[data.points[rows]]
                full = np.concatenate([full, -np.kron(own_point[:, None], np.eye(3))], axis=2)
            design[:, rows, :-1] = full.take(columns, axis=2).transpose(1, 0, 2)
        return design.reshape(self.kinds, 3, len(data), -1)

    def _embed(self, data: Measurements) -> Array:
        if self.basis is None:
            return np.empty((len(data), 0))
        return self.basis.embed(self.start.phases(data.joints) * self.start.scale)

    def _rebuild(self) -> None:
        split, end = 6 * len(self.start.frames), self.start.parameter_count
        changes = self.values[:split].reshape(-1, 6)
        frames = self.start.frames @ rigid(changes[:, :3], Rotation.from_rotvec(changes[:, 3:]))
        terms = self.values[split:end].reshape(self.start.terms.shape)
        self.model = replace(self.start, frames=frames, terms=terms)
        if self.basis is not None:
            weights = self.basis.kernel_weights(self.kernel_values)
            self.model = replace(self.model, centres=self.basis.centres, weights=weights)

    @property
    def _points(self) -> Array:
        return self.values[self.start.parameter_count :].reshape(-1, 3)

    def _add_points(self, data: Measurements) -> None:
        assert data.points is not None
        points = np.zeros((data.points.max() + 1, 3))
        points[data.points] = data.point_means(self.start.chain.forward(data.joints)[:, :3, 3])
        columns = len(self.values) + np.arange(points.size)
        self.values = np.concatenate([self.values, points.ravel()])
        self.groups = [*self.groups, Group("fixed points", columns, 10.0, fixed=True)]

    def _known(self, data: Measurements) -> tuple[Array, Array]:
        """Rows for the known distances between fixed points, and for the arm's overall size."""
        if data.points is None or data.distances is None:
            return np.empty((0, len(self.values))), np.empty(0)
        rows, values = [], []
        for first, second, metres in data.distances:
            if np.isin((first, second), data.points).all():
                along = self._points[int(first)] - self._points[int(second)]
                row = np.zeros_like(self._points)
                row[[int(first), int(second)]] = np.outer(
                    (1, -1), along / (np.linalg.norm(along) + 1e-12)
                )
                rows.append(np.append(np.zeros(self.start.parameter_count), row) / _DISTANCE_NOISE)
                values.append(metres / _DISTANCE_NOISE)
        # A smaller arm scatters less about any point, so without a distance the fit would shrink
        # it.
        links = np.einsum("kij,ki->kj", self.start.frames[:, :3, :3], self.start.frames[:, :3, 3])
        growth = np.zeros((len(links), 6))
        growth[1:-1, :3] = links[1:-1] / (np.sum(links[1:-1] ** 2) + 1e-12)
        rows.append(
            np.pad(growth.ravel(), (0, len(self.values) - growth.size)) / (3e-3 if rows else 1e-5)
        )
        return np.array(rows), np.array([*values, 0.0])
