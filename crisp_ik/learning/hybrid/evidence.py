"""Linear regression that takes its noise levels and the size of each term from the data.

Every group of parameters has a zero-mean Gaussian prior, so it is shrunk toward the URDF. Noise and
prior variances maximise the marginal likelihood (MacKay's updates), and a group that does not pay
for itself in likelihood is dropped.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf, dpotri

from crisp_ik.arrays import Array
from crisp_ik.errors import DataError

# Position (m) and orientation (rad): the noise assumed while rows are too few to tell, and a
# floor that keeps exact data solvable.
ASSUMED_NOISE, LEAST_NOISE = np.array([2e-4, 5e-4]), 1e-6
_IDLE_GAIN, _LEAST_GAIN = 0.1, 1.5  # nats


@dataclass(frozen=True, eq=False)
class Group:
    """Parameters that share one prior."""

    name: str
    columns: Array
    spread: float  # the prior's standard deviation
    usual: float | None = None  # what few rows fall back on. Such a group is never dropped.
    most: float = 1.0
    fixed: bool = False


@dataclass(frozen=True, eq=False)
class Equations:
    """Weighted normal equations. The first axis is position, then orientation if it was measured.

    The kernel adds its own coefficients to each of the three axes of either.
    """

    gram: Array  # (channels, p, p)
    moment: Array  # (channels, p)
    square: Array  # (channels,)
    kernel_gram: Array  # (channels, m, m)
    cross: Array  # (channels, 3, m, p)
    kernel_moment: Array  # (channels, 3, m)
    counts: Array  # (channels,): of residuals
    columns: Array  # the parameter that each of the p stands for
    current: Array  # their values at the point of linearisation
    known_gram: Array  # (p, p): observations whose noise is known, already divided by it
    known_moment: Array

    def discounted(self, factor: float) -> "Equations":
        """As if there were `factor` times fewer rows."""
        sums = ("gram", "moment", "square", "kernel_gram", "cross", "kernel_moment", "counts")
        return replace(self, **{name: getattr(self, name) / factor for name in sums})

    def with_centres(self, count: int) -> "Equations":
        return replace(
            self,
            kernel_gram=self.kernel_gram[:, :count, :count],
            cross=self.cross[:, :, :count],
            kernel_moment=self.kernel_moment[:, :, :count],
        )


@dataclass(frozen=True, eq=False)
class Posterior:
    """The most probable parameters, and the variances that were learned with them."""

    groups: list[Group]
    noise: Array  # standard deviation per axis, for each channel
    kernel_spread: Array
    values: Array  # of `columns_of(groups)`
    kernel_values: Array  # (m, 3 channels)
    log_evidence: float
    fitted_share: float  # the effective number of parameters, per residual
    kernel_share: float  # the part of that which is the kernel's


def columns_of(groups: list[Group]) -> Array:
    return np.concatenate([group.columns for group in groups])


def precision_of(equations: Equations, groups: list[Group], noise: Array) -> Array:
    """Posterior precision of the groups' parameters, with the kernel held fixed."""
    where = np.ix_(*[_positions(equations, groups)] * 2)
    precision = np.tensordot(noise**-2, equations.gram, 1)[where] + equations.known_gram[where]
    precision[np.diag_indices_from(precision)] += _damping(equations, noise)[where[0].ravel()]
    prior = np.concatenate([np.full(len(group.columns), group.spread**-2) for group in groups])
    return precision + np.diag(prior)


def _damping(equations: Equations, noise: Array) -> Array:
    """Only priors tell redundant parameters apart, and rounding can swamp them. This holds them."""
    return 1e-12 * noise**-2 @ equations.gram.diagonal(axis1=1, axis2=2)


def maximise_evidence(
    equations: Equations,
    groups: list[Group],
    noise: Array,
    kernel_spread: Array,
    prune: bool = False,
    known_noise: bool = False,
) -> Posterior:
    """Alternate between the parameters and their variances until the evidence stops rising."""
    grams = equations.kernel_gram
    alike = np.array_equal(grams[0], grams[-1])  # Then one decomposition serves both channels.
    strengths, rotation = np.linalg.eigh(grams[:1] if alike else grams)
    kernel = (
        np.maximum(strengths, 0),
        rotation.transpose(0, 2, 1)[:, None] @ equations.cross,
        equations.kernel_moment @ rotation,
    )
    previous = -np.inf
    for turn in range(200):
        posterior, gains = _update(equations, kernel, groups, noise, kernel_spread)
        posterior = replace(posterior, noise=noise) if known_noise else posterior
        groups, noise, kernel_spread = posterior.groups, posterior.noise, posterior.kernel_spread
        settled, previous = posterior.log_evidence - previous < 0.3, posterior.log_evidence
        # Two groups may stand in for each other, so those that are not plainly idle go one by one.
        dropped = (gains < _IDLE_GAIN) | (settled & (gains == gains.min()) & (gains < _LEAST_GAIN))
        if prune and turn >= 2 and dropped.any():
            groups = [group for group, gone in zip(groups, dropped, strict=True) if not gone]
            previous = -np.inf
        elif settled and turn >= 2 * prune:
            break
    in_eigenbasis = posterior.kernel_values.T.reshape(equations.kernel_moment.shape)
    kernel_values = (in_eigenbasis @ rotation.transpose(0, 2, 1)).reshape(3 * len(noise), -1).T
    return replace(posterior, kernel_values=kernel_values)


def _positions(equations: Equations, groups: list[Group]) -> Array:
    order = np.argsort(equations.columns)
    return order[np.searchsorted(equations.columns[order], columns_of(groups))]


def _update(
    equations: Equations,
    kernel: tuple[Array, Array, Array],
    groups: list[Group],
    noise: Array,
    kernel_spread: Array,
) -> tuple[Posterior, Array]:
    """One round. Also returns what each group adds to the log evidence."""
    strengths, cross, kernel_moment = kernel
    channels, active = len(noise), _positions(equations, groups)
    cross = cross[..., active]
    # The kernel's coefficients are eliminated first: in its eigenbasis their block is diagonal.
    ridge = (noise / kernel_spread) ** 2
    shrink = 1 / (strengths + ridge[:, None])
    root = (np.sqrt(shrink) / noise[:, None])[:, None]
    explained = (cross * root[..., None]).reshape(-1, len(active))
    explained_moment = (kernel_moment * root).ravel()
    precision = precision_of(equations, groups, noise) - explained.T @ explained
    moment = (noise**-2 @ equations.moment + equations.known_moment)[active]
    moment += (_damping(equations, noise) * equations.current)[active]
    moment -= explained.T @ explained_moment
    covariance, values, log_determinant = _solve(precision, moment)

    everything = np.zeros(len(equations.columns))
    everything[active] = values
    left_for_kernel = kernel_moment - cross @ values
    kernel_values = left_for_kernel * shrink[:, None]
    kernel_square = np.sum(kernel_values**2, axis=(1, 2))
    misfit = equations.square - (2 * equations.moment - equations.gram @ everything) @ everything
    misfit = np.maximum(
        misfit - np.sum(kernel_values * left_for_kernel, axis=(1, 2)) - ridge * kernel_square, 0
    )
    kernel_freedom = 3 * np.sum(shrink * strengths, axis=1)

    log_evidence = -0.5 * (
        np.sum(misfit / noise**2 + kernel_square / kernel_spread**2)
        + (equations.known_gram @ everything - 2 * equations.known_moment) @ everything
        + 2 * equations.counts @ np.log(noise)
        - 3 * np.log(shrink * ridge[:, None]).sum()
        + log_determinant
    )
    updated, gains, freedom, start = [], [], 0.0, 0
    for group in groups:
        part = slice(start, start := start + len(group.columns))
        own, own_covariance = values[part] / group.spread, covariance[part, part] / group.spread**2
        log_evidence -= 0.5 * own @ own + len(own) * np.log(group.spread)
        determined = max(len(own) - np.trace(own_covariance), 1e-9)
        freedom += determined
        updated.append(_respread(group, float(own @ own) * group.spread**2, determined))
        optional = group.usual is None and not group.fixed
        gains.append(_gain(own, own_covariance) if optional else np.inf)

    share, kernel_share = freedom / equations.counts.sum(), kernel_freedom[0] / equations.counts[0]
    spare = np.maximum(equations.counts * (1 - share) - kernel_freedom, 0)
    assumed = np.maximum(5 - spare, 0)
    noise = np.sqrt((misfit + assumed * ASSUMED_NOISE[:channels] ** 2) / (spare + assumed))
    if strengths.size:
        kernel_spread = np.clip(np.sqrt(kernel_square / (kernel_freedom + 1e-12)), 1e-8, 0.02)
    posterior = Posterior(
        updated,
        np.maximum(noise, LEAST_NOISE),
        kernel_spread,
        values,
        kernel_values.reshape(3 * channels, -1).T,
        float(log_evidence),
        share + kernel_share,
        kernel_share,
    )
    return posterior, np.array(gains)


def _solve(precision: Array, moment: Array) -> tuple[Array, Array, float]:
    """Covariance, mean and log determinant."""
    scale = np.abs(precision.diagonal()) ** -0.5
    for jitter in (0.0, 1e-10, 1e-8, 1e-6):
        balanced = precision * scale * scale[:, None] + jitter * np.eye(len(scale))
        factor, failed = dpotrf(balanced, lower=True, overwrite_a=True)
        if not failed:
            values = cho_solve((factor, True), moment * scale, check_finite=False) * scale
            log_determinant = 2 * np.log(factor.diagonal() / scale).sum()
            inverse = dpotri(factor, lower=True)[0] * scale * scale[:, None]
            return inverse + np.tril(inverse, -1).T, values, log_determinant
    raise DataError("the fit broke down: these measurements do not look like this robot's")


def _respread(group: Group, square: float, determined: float) -> Group:
    if group.fixed:
        return group
    if group.usual is not None:
        square, determined = square + group.usual**2, determined + 1
    return replace(group, spread=float(np.clip(np.sqrt(square / determined), 1e-9, group.most)))


def _gain(values: Array, covariance: Array) -> float:
    """What a group adds to the log evidence, from its whitened posterior (Savage-Dickey)."""
    return 0.5 * float(
        values @ np.linalg.solve(covariance, values) + np.linalg.slogdet(covariance)[1]
    )
