"""Linearising the rows about an estimate, and summing them into normal equations.

The arm reaches a row only through the twist of the chain's end. So a row of any kind, even a
picture, comes down to a 6x6 information matrix on that twist.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array, blocks
from crisp_ik.learning.hybrid.evidence import Equations
from crisp_ik.learning.hybrid.kernel import KernelTerm
from crisp_ik.learning.hybrid.noise import Covariance, Loss, Noise, group_of_residuals
from crisp_ik.learning.hybrid.unknowns import Estimate
from crisp_ik.measurements.kind import Measurements
from crisp_ik.poses import twist_per_frame_change, twist_per_local_change

# Small blocks of sensitivities stay in the cache, and most of each is thrown away.
_ROWS_AT_ONCE = 64


class Piece(NamedTuple):
    """Some rows of one set-up, few enough to hold their Jacobian."""

    setup: int  # its number
    rows: Measurements
    shares: Array  # how much each counts


@dataclass(frozen=True, eq=False)
class Linearised:
    """A piece at an estimate. Each Jacobian is (n, r, ...), and zero where nothing was seen."""

    piece: Piece
    estimate: Estimate
    residuals: Array  # (n, r), NaN where nothing was seen
    by_end: Array  # by the twist of the chain's end, in the base frame
    by_joints: Array
    by_frame: Array  # by a motion of the base
    by_marker: Array  # by a motion of the marker's body, in its own frame
    by_own: Array  # by the unknowns of the kind

    @classmethod
    def of(cls, piece: Piece, estimate: Estimate) -> "Linearised":
        index, rows, _ = piece
        unknowns = estimate.unknowns
        model = estimate.model
        base_in_frame = estimate.base_in_frame(index)
        own = estimate.own(index)
        poses = estimate.poses(index, rows)
        residuals = rows.residuals(poses, own)
        seen = np.isfinite(residuals)[..., None]
        by_twist = np.where(seen, rows.by_twist(poses, own), 0.0)
        by_twist = by_twist @ np.kron(np.eye(2), base_in_frame[:3, :3])

        # Levers are those of the rigid chain, as in `Hybrid.sensitivity`. If some were of the
        # sagging arm, the rows would seem to tell the first joint's zero from a turn of the frame.
        ends = model.chain.forward(rows.joints)
        markers = ends @ estimate.marker_in_end(index)

        def by_twist_of(carrier: Array) -> Array:
            levers = markers.copy()
            levers[:, :3, 3] -= carrier[:, :3, 3]
            return by_twist @ twist_per_frame_change(levers)

        by_end = by_twist_of(ends)
        bodies = ends @ estimate.body_in_end(unknowns.body_of(unknowns.guesses[index].marker))
        return cls(
            piece,
            estimate,
            residuals,
            by_end,
            by_joints=by_end @ model.chain.jacobian(rows.joints),
            by_frame=by_twist @ twist_per_frame_change(markers),
            by_marker=by_twist_of(bodies) @ twist_per_local_change(bodies),
            by_own=np.where(seen, rows.by_unknowns(poses, own), 0.0) * unknowns.own[index].units,
        )

    def covariance(self, noise: Noise) -> Covariance:
        sigmas = noise.levels[self.piece.setup][group_of_residuals(self.piece.rows)]
        return Covariance(sigmas, noise.scatter, self.by_joints)

    def features_of(self, kernel: KernelTerm) -> Array:
        """They are not kept, since for all pieces together they would outweigh the rest."""
        return kernel.features(self.estimate.model, self.piece.rows.joints)

    def beside_the_arm(self) -> tuple[Array, Array]:
        """The parameters of the set-up's marker, frame and kind, and the Jacobian by those."""
        unknowns = self.estimate.unknowns
        index = self.piece.setup
        guess = unknowns.guesses[index]
        parts = [
            (unknowns.body_of(guess.marker).columns, self.by_marker),
            (unknowns.own[index].columns, self.by_own),
        ]
        if guess.frame in unknowns.frames:
            parts.append((unknowns.frames[guess.frame], self.by_frame))
        return np.concatenate([part[0] for part in parts]), np.dstack([part[1] for part in parts])

    def arm_columns(self, columns: Array) -> Array:
        """Those of `columns` that move the end's joint. The end itself counts as a marker."""
        unknowns = self.estimate.unknowns
        is_arm = columns < unknowns.start.parameter_count
        return columns[is_arm & ~np.isin(columns, unknowns.end.columns)]

    def sensitivities(self, arm_columns: Array) -> Iterator[tuple[slice, Array]]:
        """Blocks of rows, with the end's twist for each of the arm's parameters."""
        rows = self.piece.rows
        model = self.estimate.model
        for block in blocks(len(rows), _ROWS_AT_ONCE) if len(arm_columns) else ():
            whole = model.sensitivity(rows.joints[block], rows.approach[block])
            yield block, whole.take(arm_columns, axis=2)

    def changes(self, steps: Array, kernel_twists: Array | None = None) -> Array:
        """How the predictions change, (n, r, k), for k steps of all parameters, one a column."""
        twists = np.zeros((len(self.residuals), 6, steps.shape[1]))
        arm_columns = self.arm_columns(np.flatnonzero(steps.any(axis=1)))
        for block, by_arm in self.sensitivities(arm_columns):
            twists[block] = by_arm @ steps[arm_columns]
        if kernel_twists is not None:
            twists[:, : kernel_twists.shape[1]] += kernel_twists
        columns, by_others = self.beside_the_arm()
        return self.by_end @ twists + by_others @ steps[columns]


class Weighed(NamedTuple):
    """A linearised piece with its noise, as they are held for one step."""

    linear: Linearised
    covariance: Covariance
    loss: Loss
    weights: Array

    @classmethod
    def of(cls, linear: Linearised, noise: Noise) -> "Weighed":
        covariance = linear.covariance(noise)
        squares = covariance.squares(linear.residuals)
        loss = Loss.of(np.isfinite(linear.residuals), squares)
        return cls(linear, covariance, loss, linear.piece.shares * loss.weights(squares))

    def cost(self, residuals: Array) -> float:
        return float(self.linear.piece.shares @ self.loss.costs(self.covariance.squares(residuals)))


class NormalEquations:
    """Sums of Gauss-Newton's equations for some `columns`, in increasing order, and the kernel."""

    def __init__(self, columns: Array, kernel: KernelTerm | None) -> None:
        self._columns = columns
        self._kernel = kernel
        coefficients = 0 if kernel is None else len(kernel.values)
        # The last row and column are the residuals', so the same products give the gradient.
        self._gram = np.zeros((len(columns) + 1, len(columns) + 1))
        self._cross = np.zeros((coefficients, len(columns) + 1))
        self._kernel_gram = np.zeros((coefficients, coefficients))

    def add_rows(self, weighed: Weighed) -> None:
        """Add J^T W J, block by block: the set-up's parameters, the arm's, then the kernel's."""
        linear = weighed.linear
        covariance = weighed.covariance
        other_columns, by_others = linear.beside_the_arm()
        is_fitted = np.isin(other_columns, self._columns)
        others = np.append(np.searchsorted(self._columns, other_columns[is_fitted]), -1)
        residuals = np.nan_to_num(linear.residuals)[..., None]
        scaled = covariance.scaled(np.dstack([linear.by_end, by_others[..., is_fitted], residuals]))
        projected = weighed.weights[:, None, None] * covariance.projected(scaled)
        width = scaled.shape[2]
        flat_sum = scaled.reshape(-1, width).T @ projected.reshape(-1, width)
        self._gram[np.ix_(others, others)] += flat_sum[6:, 6:]

        # The arm and the kernel reach the rows only through the six columns of the end.
        of_end = scaled[..., :6].transpose(0, 2, 1) @ projected
        information = of_end[..., :6]
        with_others = of_end[..., 6:]

        arm_columns = linear.arm_columns(self._columns)
        arm = np.searchsorted(self._columns, arm_columns)
        roots = _roots(information, min(scaled.shape[1], 6))
        whitened = np.empty((*roots.shape[:2], len(arm)))
        arm_with_others = np.zeros((len(arm), len(others)))
        for block, by_arm in linear.sensitivities(arm_columns):
            whitened[block] = roots[block] @ by_arm
            arm_with_others += np.tensordot(by_arm, with_others[block], axes=([0, 1], [0, 1]))
        stacked = whitened.reshape(roots.shape[0] * roots.shape[1], len(arm))
        self._gram[np.ix_(arm, arm)] += stacked.T @ stacked
        self._gram[np.ix_(arm, others)] += arm_with_others
        self._gram[np.ix_(others, arm)] += arm_with_others.T

        if self._kernel is None:
            return
        features = linear.features_of(self._kernel)
        sizes = self._kernel.sizes
        slices = self._kernel.slices
        for axis, (size, place) in enumerate(zip(sizes, slices, strict=True)):
            with_arm = np.einsum("nr,nrp->np", roots[:, :, axis], whitened)
            self._cross[place, arm] += features[:, :size].T @ with_arm
            self._cross[place, others] += features[:, :size].T @ with_others[:, axis]
        for a, b in combinations_with_replacement(range(len(sizes)), 2):
            weighted = information[:, a, b, None] * features[:, : sizes[b]]
            block_sum = features[:, : sizes[a]].T @ weighted
            self._kernel_gram[slices[a], slices[b]] += block_sum
            if a != b:
                self._kernel_gram[slices[b], slices[a]] += block_sum.T

    def add_facts(self, facts: Sequence[tuple[Array, Array]]) -> None:
        """Each is residuals over their noise, with their Jacobian by all parameters."""
        for residuals, jacobian in facts:
            stacked = np.column_stack([jacobian[:, self._columns], residuals])
            used = np.flatnonzero(stacked.any(axis=0))
            self._gram[np.ix_(used, used)] += stacked[:, used].T @ stacked[:, used]

    def about(self, values: Array) -> Equations:
        """`values` are those of all parameters at the point of linearisation."""
        current = values[self._columns]
        gram = self._gram[:-1, :-1]
        cross = self._cross[:, :-1]
        coefficients = np.empty(0) if self._kernel is None else self._kernel.values
        return Equations(
            self._columns,
            current,
            gram,
            self._gram[:-1, -1] + gram @ current + cross.T @ coefficients,
            self._kernel_gram,
            cross,
            self._cross[:, -1] + cross @ current + self._kernel_gram @ coefficients,
        )


def _roots(information: Array, rank: int) -> Array:
    """R, (n, rank, 6), such that R^T R is each information matrix."""
    values, vectors = np.linalg.eigh(information)
    roots = np.sqrt(np.maximum(values, 0.0))[..., None] * vectors.transpose(0, 2, 1)
    return roots[:, 6 - rank :]
