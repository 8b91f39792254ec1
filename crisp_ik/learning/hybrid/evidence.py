"""Bayesian linear regression that takes the size of each prior from the data.

The deviations maximise the marginal likelihood, or evidence, by MacKay's updates. An optional group
that does not pay for itself in evidence is dropped.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpotrf, dtrtri

from crisp_ik.arrays import Array
from crisp_ik.errors import DataError
from crisp_ik.learning.hybrid.priors import Group

_IDLE_GAIN = 0.1  # nats; a group that adds less to the evidence is dropped at once
_LEAST_GAIN = 1.5  # nats; of those that add less, the weakest is dropped each time the rest settle
_SETTLED = 0.3  # nats from one turn to the next
_MOST_TURNS = 100
_TURNS_WITHOUT_PRUNING = 3
# Only priors tell redundant parameters apart, and rounding can swamp them. This damping, as a share
# of the diagonal, holds them where they are.
_DAMPING = 1e-12


@dataclass(frozen=True, eq=False)
class Equations:
    """Weighted normal equations, for the parameters themselves and not for a step from them.

    The kernel's coefficients are kept apart, since there are many and their prior is simple.
    """

    columns: Array  # the parameter that each of the p stands for, in increasing order
    current: Array  # their values at the point of linearisation
    gram: Array  # (p, p)
    moment: Array  # (p,)
    kernel_gram: Array = field(default_factory=lambda: np.empty((0, 0)))  # (k, k)
    cross: Array = field(default_factory=lambda: np.empty((0, 0)))  # (k, p)
    kernel_moment: Array = field(default_factory=lambda: np.empty(0))

    def with_kernel(self, kept: Array) -> "Equations":
        """With only some of the kernel's coefficients."""
        return replace(
            self,
            kernel_gram=self.kernel_gram[np.ix_(kept, kept)],
            cross=self.cross[kept],
            kernel_moment=self.kernel_moment[kept],
        )

    def of_groups(self, groups: Sequence[Group], matrix: Array) -> Array:
        """A matrix with a row for each parameter, as one with a row for each unknown."""
        parts = [np.empty((0, *matrix.shape[1:]))]
        for group in groups:
            rows = matrix[np.searchsorted(self.columns, group.columns)]
            parts.append(rows if group.basis is None else group.basis.T @ rows)
        return np.concatenate(parts)


class KernelBlock:
    """The equations with the kernel's coefficients eliminated: a Schur complement."""

    def __init__(self, equations: Equations, deviations: Array) -> None:
        self.deviations = deviations
        damping = _DAMPING * equations.gram.diagonal()
        self.gram = equations.gram + np.diag(damping)
        self.moment = equations.moment + damping * equations.current
        self.log_occam = self.log_evidence = 0.0
        if not len(deviations):
            return
        self._factor = _cholesky(equations.kernel_gram + np.diag(deviations**-2))
        self._cross = self._divided(equations.cross)
        self._moment = self._divided(equations.kernel_moment)
        self.gram -= self._cross.T @ self._cross
        self.moment -= self._cross.T @ self._moment
        self.log_occam = -float(np.log(self._factor.diagonal() * deviations).sum())
        self.log_evidence = 0.5 * float(self._moment @ self._moment) + self.log_occam

    def mean(self, parameters: Array) -> Array:
        if not len(self.deviations):
            return np.empty(0)
        return self._divided(self._moment - self._cross @ parameters, "T")

    def draws(self, parameter_draws: Array, rng: np.random.Generator) -> Array:
        """Errors of the coefficients that go with those of the parameters, one a column."""
        normal = rng.standard_normal((len(self.deviations), parameter_draws.shape[1]))
        if not len(self.deviations):
            return normal
        return self._divided(normal - self._cross @ parameter_draws, "T")

    def determined(self) -> Array:
        """For each coefficient, the share of its prior variance that the rows remove."""
        inverse = dtrtri(self._factor, lower=True)[0]
        return 1 - np.einsum("ij,ij->j", inverse, inverse) / self.deviations**2

    def _divided(self, values: Array, trans: str = "N") -> Array:
        return solve_triangular(self._factor, values, lower=True, trans=trans, check_finite=False)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A Gaussian over the groups' unknowns, in their order."""

    groups: list[Group]
    mean: Array
    root: Array  # the covariance is root.T @ root
    log_occam: float  # the log of the posterior's volume over the prior's
    log_evidence: float  # of the equations, up to a constant

    def by_group(self, rows: Array) -> dict[str, Array]:
        ends = np.cumsum([len(group) for group in self.groups])
        return {
            group.name: rows[end - len(group) : end]
            for group, end in zip(self.groups, ends, strict=True)
        }

    def draws(self, count: int, rng: np.random.Generator) -> dict[str, Array]:
        """Errors that the unknowns may have, one a column."""
        return self.by_group(self.root.T @ rng.standard_normal((len(self.mean), count)))


def posterior_of(equations: Equations, kernel: KernelBlock, groups: Sequence[Group]) -> Posterior:
    """With the deviations as they are."""
    gram = equations.of_groups(groups, equations.of_groups(groups, kernel.gram).T)
    return _posterior(gram, equations.of_groups(groups, kernel.moment), list(groups))


def maximise_evidence(
    equations: Equations, kernel: KernelBlock, groups: Sequence[Group], prune: bool
) -> Posterior:
    """Alternate between the unknowns and their deviations, until the evidence stops rising."""
    gram = equations.of_groups(groups, equations.of_groups(groups, kernel.gram).T)
    moment = equations.of_groups(groups, kernel.moment)
    groups = list(groups)
    previous = -np.inf
    for turn in range(_MOST_TURNS if prune else _TURNS_WITHOUT_PRUNING):
        posterior = _posterior(gram, moment, groups)
        is_settled = posterior.log_evidence - previous < _SETTLED
        previous = posterior.log_evidence
        groups, gains = _relearned(posterior, prune)
        # Two groups may stand in for each other, so those that are not plainly idle go one by one.
        dropped = gains < _IDLE_GAIN
        if is_settled:
            dropped |= (gains == gains.min(initial=np.inf)) & (gains < _LEAST_GAIN)
        if turn > 0 and dropped.any():
            kept = np.repeat(~dropped, [len(group) for group in groups])
            gram = gram[np.ix_(kept, kept)]
            moment = moment[kept]
            groups = [group for group, gone in zip(groups, dropped, strict=True) if not gone]
            previous = -np.inf
        elif is_settled:
            break
    return posterior


def marginal_of(
    equations: Equations, groups: Sequence[Group], columns: Array
) -> tuple[Array, Array]:
    """The normal equations of some parameters, with the unknowns of `groups` integrated out."""
    block = KernelBlock(equations, np.empty(0))
    posterior = posterior_of(equations, block, groups)
    where = np.searchsorted(equations.columns, columns)
    cross = equations.of_groups(groups, block.gram[:, where])
    explained = posterior.root @ cross
    gram = block.gram[np.ix_(where, where)] - explained.T @ explained
    return gram, block.moment[where] - cross.T @ posterior.mean


def _posterior(gram: Array, moment: Array, groups: list[Group]) -> Posterior:
    """The precision is A = gram + diag(deviations^-2), and the mean A^-1 moment."""
    deviations = np.repeat([group.deviation for group in groups], [len(group) for group in groups])
    if not groups:
        return Posterior(groups, np.empty(0), np.empty((0, 0)), 0.0, 0.0)
    factor = _cholesky(gram + np.diag(deviations**-2))
    mean = cho_solve((factor, True), moment, check_finite=False)
    log_occam = -float(np.log(factor.diagonal() * deviations).sum())
    root = dtrtri(factor, lower=True)[0]
    return Posterior(groups, mean, root, log_occam, 0.5 * float(moment @ mean) + log_occam)


def _relearned(posterior: Posterior, with_gains: bool) -> tuple[list[Group], Array]:
    """The groups with new deviations, and what each optional one adds to the log evidence."""
    means = posterior.by_group(posterior.mean)
    roots = posterior.by_group(posterior.root.T)
    groups = []
    gains = []
    for group in posterior.groups:
        mean = means[group.name] / group.deviation
        root = roots[group.name] / group.deviation
        determined = max(len(group) - np.einsum("ij,ij", root, root), 1e-9)
        groups.append(group.relearned(float(mean @ mean) * group.deviation**2, determined))
        gains.append(_gain(mean, root @ root.T) if with_gains and group.is_optional else np.inf)
    return groups, np.array(gains)


def _gain(mean: Array, covariance: Array) -> float:
    """The Savage-Dickey ratio, from a posterior in units of the prior."""
    return 0.5 * float(mean @ np.linalg.solve(covariance, mean) + np.linalg.slogdet(covariance)[1])


def _cholesky(matrix: Array) -> Array:
    """The lower factor. Rounding may leave a redundant system just short of positive."""
    for jitter in (0.0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2):
        jittered = matrix + np.diag(jitter * matrix.diagonal()) if jitter else matrix
        factor, failed = dpotrf(jittered.T, lower=True)
        if not failed and np.isfinite(factor.diagonal()).all():
            return factor
    raise DataError("the fit broke down: these measurements do not look like this robot's")
