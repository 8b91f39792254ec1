"""One fit, with one objective: the negative log posterior of all unknowns, given all rows.

A step is Gauss-Newton's, with the rows weighted by their loss. It is halved until the objective
falls. Between steps, the priors' deviations and the noise are moved toward a higher evidence.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from crisp_ik.arrays import Array, blocks
from crisp_ik.learning.hybrid.estimate import Estimate
from crisp_ik.learning.hybrid.evidence import Equations, KernelBlock, Posterior, maximise_evidence
from crisp_ik.learning.hybrid.kernel import KernelTerm
from crisp_ik.learning.hybrid.linear import Linearised, NormalEquations, Piece, Weighed
from crisp_ik.learning.hybrid.noise import NoiseLevels, Sample, relearned_noise, rough_levels
from crisp_ik.learning.hybrid.priors import Group
from crisp_ik.learning.hybrid.problem import Problem
from crisp_ik.measurements.kind import Measurements

# Rows are linearised in pieces of at most this size, which bounds the memory.
_MOST_RESIDUALS_A_PIECE = 40_000
_MOST_ROWS_A_PIECE = 1500
_MOST_ROWS_KEPT = 40_000
_HALVINGS = 8
_SETTLED_GAIN = 0.5  # nats; the fit has settled when a step gains less
_SETTLED_NOISE = 0.04  # and changes the noise by less than this share
_ROUGHLY = 6.0  # times that share
# This many draws give the share of the residuals that the fit uses up to a few hundredths.
_LEVERAGE_DRAWS = 16
_PARTS: WeakKeyDictionary[Measurements, list[Measurements]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Fit:
    """The state of a fit. Each method returns a new one.

    Attributes:
        problem: What is being fitted.
        data: The rows of each set-up.
        groups: The unknowns that may move. The others are zero.
        values: Of each group, by its name.
        kernel: The one that is being fitted.
        held_kernels: Those of the other limbs, which stay as they are meanwhile.
        row_weight: How much a row counts, where 1 is in full.
        log_evidence: As of the last step. It can be compared between fits of the same rows.
        leverages: For each set-up, the share of its residuals that the fit has used up.
        gain: How far the last step lowered the objective, in nats.
    """

    problem: Problem
    data: Sequence[Measurements]
    groups: list[Group]
    noise: NoiseLevels
    values: dict[str, Array] = field(default_factory=dict)
    kernel: KernelTerm | None = None
    held_kernels: tuple[KernelTerm, ...] = ()
    row_weight: float = 1.0
    log_evidence: float = -np.inf
    leverages: Array = field(default_factory=lambda: np.zeros(0))
    gain: float = np.inf

    @classmethod
    def start(
        cls,
        problem: Problem,
        data: Sequence[Measurements],
        groups: list[Group],
        with_scatter: bool = True,
    ) -> "Fit":
        """At the first guess. Rows that were computed, and not measured, have no scatter."""
        estimate = Estimate(problem, np.zeros(problem.count))
        levels = [rough_levels(rows, estimate.residuals(i, rows)) for i, rows in enumerate(data)]
        scatter = min(each[0] for each in levels) / 2 if with_scatter else 0.0
        return cls(problem, data, groups, NoiseLevels(levels, scatter))

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate(self.problem, self.parameters_of(self.values), self.kernels)

    @property
    def kernels(self) -> dict[str, KernelTerm]:
        """By their limbs' tips."""
        return {each.tip: each for each in (*self.held_kernels, self.kernel) if each is not None}

    def with_kernel_of(self, tip: str) -> "Fit":
        """With that limb's kernel as the one that is fitted, if it has one, and the others held."""
        held = tuple(kernel for kernel in self.kernels.values() if kernel.tip != tip)
        if held == self.held_kernels:
            return self
        return replace(self, kernel=self.kernels.get(tip), held_kernels=held).step()

    def _with(self, **changes: Any) -> "Fit":
        """For changes that leave the estimate as it is, which is then not made again."""
        changed = replace(self, **changes)
        vars(changed)["estimate"] = self.estimate
        return changed

    def parameters_of(self, values: dict[str, Array], *shape: int) -> Array:
        """From values of the groups' unknowns to those of all parameters."""
        parameters = np.zeros((self.problem.count, *shape))
        for group in self.groups:
            if group.name in values:
                own = values[group.name]
                parameters[group.columns] += own if group.basis is None else group.basis @ own
        return parameters

    def with_groups(self, groups: Sequence[Group]) -> "Fit":
        """With further groups. Those that it has already keep their deviations."""
        names = {group.name for group in self.groups}
        return replace(self, groups=self.groups + [g for g in groups if g.name not in names])

    def weighed(self, first: str | None = None) -> list[Weighed]:
        """The rows, linearised at the present estimate. `first` is as in `Linearised.of`."""
        return list(self._each_weighed(first))

    def _each_weighed(self, first: str | None = None) -> Iterator[Weighed]:
        if self.kernel is not None:
            first = first or self.kernel.tip
        for index, rows in enumerate(self.data):
            start = 0
            for part in _parts_of(rows):
                shares = self.row_weight * rows.shares[start : start + len(part)]
                linear = Linearised.of(Piece(index, part, shares), self.estimate, first)
                yield Weighed.of(linear, self.noise)
                start += len(part)

    def _summed(self) -> tuple[Equations, list[Weighed]]:
        """The equations of all the rows, and the pieces by which to judge a step.

        Of a very long table only some are kept, and each counts for those that are not.
        """
        kept: list[Weighed] = []

        def keeping_some() -> Iterator[Weighed]:
            for number, each in enumerate(self._each_weighed()):
                stride = 1 + len(self.data[each.linear.piece.setup]) // _MOST_ROWS_KEPT
                if number % stride == 0:
                    kept.append(each.counted(stride))
                yield each

        return self.equations(keeping_some()), kept

    def equations(
        self, weighed: Iterable[Weighed], also: Array | None = None, with_kernel: bool = True
    ) -> Equations:
        """For the groups' parameters, and `also` for those. Without the kernel, that is held."""
        columns = [group.columns for group in self.groups]
        columns.append(np.empty(0, dtype=int) if also is None else also)
        sums = NormalEquations(
            np.unique(np.concatenate(columns)), self.kernel if with_kernel else None
        )
        for each in weighed:
            sums.add_rows(each)
        sums.add_constraints(self._constraints())
        return sums.about(self.estimate.values)

    def kernel_block(self, equations: Equations) -> KernelBlock:
        kernel = self.kernel
        return KernelBlock(
            equations, np.empty(0) if kernel is None else kernel.deviations[kernel.channels]
        )

    def step(self, prune: bool = True, learn_noise: bool = True) -> "Fit":
        """With `prune`, optional groups that the rows do not show are dropped."""
        equations, weighed = self._summed()
        block = self.kernel_block(equations)
        posterior = maximise_evidence(equations, block, self.groups, prune)
        if len(posterior.groups) == len(self.groups):
            pruned = self._with(groups=posterior.groups)
        else:
            pruned = replace(self, groups=posterior.groups)
        fit, objective = pruned._moved_toward(posterior, block, equations, weighed)
        log_noise = sum(
            each.linear.piece.shares
            @ each.covariance.log_determinants(np.isfinite(each.linear.residuals))
            for each in weighed
        )
        log_evidence = posterior.log_occam + block.log_occam - objective - 0.5 * log_noise
        changes: dict = {"log_evidence": float(log_evidence)}
        if learn_noise:
            samples = fit._noise_samples(weighed, posterior, block, equations)
            changes["noise"], changes["leverages"] = relearned_noise(samples, self.noise)
        if fit.kernel is not None:
            changes["kernel"] = fit.kernel.relearned(block.determined())
        return fit._with(**changes)

    def converged(
        self, most_steps: int = 30, learn_noise: bool = True, roughly: bool = False
    ) -> "Fit":
        slack = _ROUGHLY if roughly else 1.0
        fit = self
        for _ in range(most_steps):
            before = fit
            fit = fit.step(learn_noise=learn_noise)
            is_steady = fit.noise.is_near(before.noise, slack * _SETTLED_NOISE)
            if is_steady and fit.gain < slack**2 * _SETTLED_GAIN:
                break
        return fit

    def _objective(self, weighed: list[Weighed]) -> float:
        """With the noise, and the cutoff for outliers, as `weighed` holds them."""
        cost = 0.0
        for each in weighed:
            index, rows, _ = each.linear.piece
            cost += each.cost(self.estimate.residuals(index, rows))
        squares = [np.sum(residuals**2) for residuals, _ in self._constraints()]
        squares += [np.sum((self.values.get(g.name, 0.0) / g.deviation) ** 2) for g in self.groups]
        if self.kernel is not None:
            squares.append(
                np.sum((self.kernel.values / self.kernel.deviations[self.kernel.channels]) ** 2)
            )
        return cost + 0.5 * float(np.sum(squares))

    def _moved_toward(
        self, posterior: Posterior, block: KernelBlock, equations: Equations, weighed: list[Weighed]
    ) -> tuple["Fit", float]:
        """The fit after the longest step that lowers the objective, and the objective there."""
        target = posterior.by_group(posterior.mean)
        kernel_target = block.mean(self.parameters_of(target)[equations.columns])
        before = self._objective(weighed)
        for share in 0.5 ** np.arange(_HALVINGS):
            values = self._part_way_to(target, share)
            kernel = self.kernel
            if kernel is not None:
                kernel = replace(kernel, values=share * kernel_target + (1 - share) * kernel.values)
            moved = replace(self, values=values, kernel=kernel)
            after = moved._objective(weighed)
            if after <= before:
                return moved._with(gain=before - after), after
        return self._with(gain=0.0), before

    def _part_way_to(self, target: dict[str, Array], share: float) -> dict[str, Array]:
        """The groups' values after a `share` of the step to the linearised problem's `target`."""
        values = {
            name: share * value + (1 - share) * self.values.get(name, 0.0)
            for name, value in target.items()
        }
        now = self.estimate.values
        added = self.parameters_of(values)
        composed = self.problem.after_step(now, added - now)
        for group in self.groups:
            if group.basis is None:
                values[group.name] += (composed - added)[group.columns]
        return values

    def _noise_samples(
        self, weighed: list[Weighed], posterior: Posterior, block: KernelBlock, equations: Equations
    ) -> list[Sample]:
        rng = np.random.default_rng(0)
        draws = self.parameters_of(posterior.draws(_LEVERAGE_DRAWS, rng), _LEVERAGE_DRAWS)
        kernel_draws = block.draws(draws[equations.columns], rng)
        samples = []
        for each in weighed:
            index, rows, shares = each.linear.piece
            twists = None
            features = each.linear.features_of(self.kernel)
            if self.kernel is not None and features is not None:
                twists = self.kernel.twists(features, kernel_draws)
            residuals = self.estimate.residuals(index, rows)
            plausible_changes = each.linear.changes(draws, twists)
            samples.append(
                Sample(index, rows, shares, residuals, each.linear.by_joints, plausible_changes)
            )
        return samples

    def _constraints(self) -> list[tuple[Array, Array]]:
        """What is known beside the rows: residuals over their noise, and the Jacobian of each."""
        problem = self.problem
        estimate = self.estimate
        constraints = []
        for index, (rows, factor) in enumerate(zip(self.data, problem.factors, strict=True)):
            residuals, by_own = rows.constraints(estimate.own(index))
            if len(residuals):
                jacobian = np.zeros((len(residuals), problem.count))
                jacobian[:, factor.own.columns] = by_own * factor.own.units
                constraints.append((residuals, jacobian))
        # Rows that do not show the arm's size would shrink it, since a smaller arm scatters less.
        size_deviation = max(rows.arm_size_spread for rows in self.data)
        for tip, limb in problem.limbs.items() if np.isfinite(size_deviation) else ():
            frames = limb.estimator.frames[1:-1]
            links = np.einsum("kij,ki->kj", frames[:, :3, :3], frames[:, :3, 3])
            growth = np.zeros((1, problem.count))
            growth[0, problem.layouts[tip].frames[1:-1, :3]] = links / (np.sum(links**2) + 1e-12)
            growth /= size_deviation
            constraints.append((-growth @ estimate.values, growth))
        return constraints


def _parts_of(rows: Measurements) -> list[Measurements]:
    """The same ones at every step, so that what they have worked out is kept."""
    width = sum(group.width for group in rows.noise)
    size = min(max(_MOST_RESIDUALS_A_PIECE // width, 1), _MOST_ROWS_A_PIECE)
    if len(rows) <= size:
        return [rows] if len(rows) else []
    if rows not in _PARTS:
        _PARTS[rows] = [rows.take(block) for block in blocks(len(rows), size)]
    return _PARTS[rows]
