"""Linearising the rows about an estimate, and summing them into normal equations.

The robot reaches a row only through the twist of one limb's end against the other's, or against the
base. So a row of any kind, even a picture, comes down to a 6x6 information matrix on that twist.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from crisp_ik.arrays import Array, blocks
from crisp_ik.learning.hybrid.estimate import Estimate
from crisp_ik.learning.hybrid.evidence import Equations
from crisp_ik.learning.hybrid.kernel import KernelTerm
from crisp_ik.learning.hybrid.limb import Inputs
from crisp_ik.learning.hybrid.noise import Covariance, Loss, NoiseLevels, group_of_residuals
from crisp_ik.learning.hybrid.problem import Attachment
from crisp_ik.measurements.kind import Measurements
from crisp_ik.poses import pose_difference, twist_at, twist_per_local_change

# Small blocks of sensitivities stay in the cache, and most of each is thrown away.
_ROWS_AT_ONCE = 64
_NUDGE = 1e-3  # m or kg; a bend is linear in its load


class Piece(NamedTuple):
    """Some rows of one set-up, few enough to hold their Jacobian."""

    setup: int  # its number
    rows: Measurements
    shares: Array  # how much each counts


class Side(NamedTuple):
    """A limb that carries a piece's marker or its frame."""

    tip: str
    inputs: Inputs
    # From its end's twist to the same relative motion of the first side's end. None for that one.
    as_the_first: Array | None


@dataclass(frozen=True, eq=False)
class Linearised:
    """A piece at an estimate. Each Jacobian is (n, r, ...), and zero where nothing was seen."""

    piece: Piece
    estimate: Estimate
    sides: list[Side]
    residuals: Array  # (n, r), NaN where nothing was seen
    marker_by_end: Array  # (n, 6, 6): the marker's twist in the frame, by the first side's end's
    marker_by_bodies: Array  # (n, 6, 12): by a motion of the frame's body, then of the marker's
    by_twist: Array  # by the marker's twist in the frame
    by_end: Array  # by the twist of the first side's end, in the base frame
    by_joints: Array
    by_own: Array  # by the unknowns of the kind

    @classmethod
    def of(cls, piece: Piece, estimate: Estimate, first: str | None = None) -> "Linearised":
        """The limb with the tip `first` is the first side, if it is one at all."""
        index, rows, _ = piece
        factor = estimate.problem.factors[index]
        own = estimate.own(index)
        poses = estimate.poses(index, rows)
        residuals = estimate.residuals(index, rows)
        seen = np.isfinite(residuals)[..., None]
        by_twist, by_own = rows.jacobians(poses, own)
        by_twist = np.where(seen, by_twist, 0.0)

        # Levers are those of the rigid chain, as in `Hybrid.sensitivity`. If some were of the
        # sagging arm, the rows would seem to tell the first joint's zero from a turn of the frame.
        carriers = [end.body.carrier for end in (factor.marker, factor.frame)]
        tips = [tip for tip in carriers if tip in estimate.problem.limbs]
        tips.sort(key=lambda tip: tip != first)
        inputs = {tip: estimate.inputs(tip, index, rows) for tip in tips}
        ends = {tip: estimate.estimator(tip).chain.forward(inputs[tip].joints) for tip in tips}
        base = np.broadcast_to(np.eye(4), (len(rows), 4, 4))

        def in_base(end: Attachment, pose_in_carrier: Array) -> Array:
            return ends.get(end.body.carrier, base) @ pose_in_carrier

        markers = in_base(factor.marker, estimate.in_carrier(factor.marker))
        frames = in_base(factor.frame, estimate.in_carrier(factor.frame))
        into_frame = twist_per_local_change(frames).transpose(0, 2, 1)

        def marker_by_twist_of(poses_in_base: Array, carrier: str) -> Array:
            sign = 1.0 if carrier == carriers[0] else -1.0
            return sign * into_frame @ twist_at(markers[:, :3, 3] - poses_in_base[:, :3, 3])

        by_bodies = []
        for end in (factor.frame, factor.marker):
            pivots = in_base(end, estimate.pivot(end.body))
            by_pivot = marker_by_twist_of(pivots, end.body.carrier)
            by_bodies.append(by_pivot @ twist_per_local_change(pivots))
        sides = [Side(tips[0], inputs[tips[0]], None)]
        for tip in tips[1:]:
            levers = ends[tips[0]][:, :3, 3] - ends[tip][:, :3, 3]
            sides.append(Side(tip, inputs[tip], -twist_at(levers)))
        marker_by_end = marker_by_twist_of(ends[tips[0]], tips[0])
        by_end = by_twist @ marker_by_end
        return cls(
            piece,
            estimate,
            sides,
            residuals,
            marker_by_end,
            np.dstack(by_bodies),
            by_twist,
            by_end,
            by_joints=by_end @ _end_by_joints(estimate, sides),
            by_own=np.where(seen, by_own, 0.0) * factor.own.units,
        )

    @property
    def by_frame(self) -> Array:
        return self.by_twist @ self.marker_by_bodies[..., :6]

    @property
    def by_marker(self) -> Array:
        return self.by_twist @ self.marker_by_bodies[..., 6:]

    @property
    def joint_names(self) -> list[str]:
        """Of the columns of `by_joints`."""
        return _joint_names(self.estimate, self.sides)

    def covariance(self, noise: NoiseLevels) -> Covariance:
        sigmas = noise.levels[self.piece.setup][group_of_residuals(self.piece.rows)]
        return Covariance(sigmas, noise.scatter, self.by_joints)

    def features_of(self, kernel: KernelTerm | None) -> Array | None:
        """None unless the kernel is the first side's.

        They are not kept, since for all pieces together they would outweigh the rest.
        """
        tip, inputs, _ = self.sides[0]
        if kernel is None or kernel.tip != tip:
            return None
        return kernel.features(self.estimate.estimator(tip), inputs.joints)

    def beside_the_robot(self) -> tuple[Array, Array]:
        """The parameters of the set-up's bodies, loads and kind, and the Jacobian by those."""
        columns, marker_by_them = self._marker_by_others
        own = self.estimate.problem.factors[self.piece.setup].own
        by_all = np.dstack([self.by_twist @ marker_by_them, self.by_own])
        return np.concatenate([columns, own.columns]), by_all

    def robot_columns(self, columns: Array) -> Array:
        """Those of `columns`, which are in increasing order, that belong to the piece's limbs."""
        problem = self.estimate.problem
        is_own = np.zeros(problem.count, dtype=bool)
        for side in self.sides:
            is_own[problem.layouts[side.tip].all] = True
        return columns[is_own[columns]]

    def sensitivities(self, robot_columns: Array) -> Iterator[tuple[slice, Array]]:
        """Blocks of rows, with the twist of the first side's end for each of those parameters."""
        if not len(robot_columns):
            return
        problem = self.estimate.problem
        places = []
        for side in self.sides:
            columns = problem.layouts[side.tip].all
            parameter_of_column = np.full(problem.count, -1)
            parameter_of_column[columns] = np.arange(len(columns))
            places.append(parameter_of_column[robot_columns])
        for block in blocks(len(self.residuals), _ROWS_AT_ONCE):
            twists = []
            for (tip, inputs, as_the_first), place in zip(self.sides, places, strict=True):
                whole = self.estimate.estimator(tip).sensitivity(*inputs.take(block))
                own = whole.take(place, axis=2)
                own[..., place < 0] = 0.0
                twists.append(own if as_the_first is None else as_the_first[block] @ own)
            yield block, sum(twists[1:], twists[0])

    def marker_twists(self, steps: Array, kernel_twists: Array | None = None) -> Array:
        """How the marker moves in the frame, (n, 6, k), for k steps of all parameters."""
        twists = np.zeros((len(self.residuals), 6, steps.shape[1]))
        robot_columns = self.robot_columns(np.flatnonzero(steps.any(axis=1)))
        for block, by_robot in self.sensitivities(robot_columns):
            twists[block] = by_robot @ steps[robot_columns]
        if kernel_twists is not None:
            twists[:, : kernel_twists.shape[1]] += kernel_twists
        columns, marker_by_them = self._marker_by_others
        return self.marker_by_end @ twists + marker_by_them @ steps[columns]

    def changes(self, steps: Array, kernel_twists: Array | None = None) -> Array:
        """How the predictions change, (n, r, k), for k steps of all parameters, one a column."""
        own = self.estimate.problem.factors[self.piece.setup].own
        of_marker = self.by_twist @ self.marker_twists(steps, kernel_twists)
        return of_marker + self.by_own @ steps[own.columns]

    @cached_property
    def _marker_by_others(self) -> tuple[Array, Array]:
        """The parameters of the two bodies and of the loads, and the marker's twist by those."""
        factor = self.estimate.problem.factors[self.piece.setup]
        of_frame = factor.frame.body.columns
        of_marker = factor.marker.body.columns
        parts = [
            self.marker_by_bodies[..., : len(of_frame)],
            self.marker_by_bodies[..., 6 : 6 + len(of_marker)],
        ]
        of_loads = self.estimate.load_columns(self.piece.setup)
        if len(of_loads):
            parts.append(self._marker_by_loads(of_loads))
        return np.concatenate([of_frame, of_marker, of_loads]), np.dstack(parts)

    def _marker_by_loads(self, columns: Array) -> Array:
        index, rows, _ = self.piece
        now = self.estimate.poses(index, rows)
        nudged = [self.estimate.with_load_changed(column, _NUDGE) for column in columns]
        changes = [pose_difference(now, each.poses(index, rows)) for each in nudged]
        return np.stack(changes, axis=2) / _NUDGE


def _joint_names(estimate: Estimate, sides: list[Side]) -> list[str]:
    robots = [estimate.problem.limbs[side.tip].robot for side in sides]
    return list(dict.fromkeys(name for robot in robots for name in robot.joint_names))


def _end_by_joints(estimate: Estimate, sides: list[Side]) -> Array:
    """The first side's twist against the other by each joint. Those that they share cancel."""
    limbs = estimate.problem.limbs
    names = _joint_names(estimate, sides)
    twists = np.zeros((len(sides[0].inputs.joints), 6, len(names)))
    for tip, inputs, as_the_first in sides:
        own = estimate.estimator(tip).chain.jacobian(inputs.joints)
        places = [names.index(name) for name in limbs[tip].robot.joint_names]
        twists[..., places] += own if as_the_first is None else as_the_first @ own
    return twists


class Weighed(NamedTuple):
    """A linearised piece with its noise, as they are held for one step."""

    linear: Linearised
    covariance: Covariance
    loss: Loss
    weights: Array

    @classmethod
    def of(cls, linear: Linearised, noise: NoiseLevels) -> "Weighed":
        covariance = linear.covariance(noise)
        squares = covariance.squares(linear.residuals)
        loss = Loss.of(np.isfinite(linear.residuals), squares)
        return cls(linear, covariance, loss, linear.piece.shares * loss.weights(squares))

    def counted(self, times: int) -> "Weighed":
        piece = self.linear.piece
        linear = replace(self.linear, piece=piece._replace(shares=times * piece.shares))
        return self if times == 1 else self._replace(linear=linear, weights=times * self.weights)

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
        other_columns, by_others = linear.beside_the_robot()
        places = np.minimum(np.searchsorted(self._columns, other_columns), len(self._columns) - 1)
        is_fitted = self._columns[places] == other_columns if len(self._columns) else places > 0
        others = np.append(places[is_fitted], -1)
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

        arm_columns = linear.robot_columns(self._columns)
        arm = np.searchsorted(self._columns, arm_columns)
        roots = _roots(information, min(scaled.shape[1], 6))
        whitened = np.empty((*roots.shape[:2], len(arm)))
        arm_with_others = np.zeros((len(arm), len(others)))
        for block, by_arm in linear.sensitivities(arm_columns):
            whitened[block] = roots[block] @ by_arm
            arm_with_others += _stacked(by_arm).T @ _stacked(with_others[block])
        stacked = _stacked(whitened)
        self._gram[np.ix_(arm, arm)] += stacked.T @ stacked
        self._gram[np.ix_(arm, others)] += arm_with_others
        self._gram[np.ix_(others, arm)] += arm_with_others.T

        features = linear.features_of(self._kernel)
        if self._kernel is None or features is None:
            return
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

    def add_constraints(self, constraints: Sequence[tuple[Array, Array]]) -> None:
        """Each is residuals over their noise, with their Jacobian by all parameters."""
        for residuals, jacobian in constraints:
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


def _stacked(blocks_of_rows: Array) -> Array:
    count, height, width = blocks_of_rows.shape
    return blocks_of_rows.reshape(count * height, width)


def _roots(information: Array, rank: int) -> Array:
    """R, (n, rank, 6), such that R^T R is each information matrix."""
    values, vectors = np.linalg.eigh(information)
    roots = np.sqrt(np.maximum(values, 0.0))[..., None] * vectors.transpose(0, 2, 1)
    return roots[:, 6 - rank :]
