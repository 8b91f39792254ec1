"""What a fit knows: the posterior, as draws of the errors that it leaves plausible."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from crisp_ik.arrays import Array, farthest_points, rms, some_rows
from crisp_ik.engine.forward.deflection import first_harmonic
from crisp_ik.learning.hybrid.evidence import KernelBlock, Posterior, posterior_of
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.limb import Limb
from crisp_ik.learning.hybrid.noise import LEAST_NOISE, group_of_residuals
from crisp_ik.learning.hybrid.terms import MASSES
from crisp_ik.measurements.setup import Setup

# A query pays for each draw and anchor. These many give the expected error to about a tenth.
_DRAWS = 24
_ANCHORS = 256
_OUTLIER_IN_MEDIANS = 6.0
_MOST_LEVERAGE = 0.9
_POSTERIOR_ROWS = 20_000  # More would not make the expected error smaller by a hundredth.


@dataclass(frozen=True, eq=False)
class Learned:
    """What a model keeps of a fit."""

    limbs: dict[str, Limb]
    setups: list[Setup]

    def widened(self, factor: float) -> "Learned":
        """With an expected error that is `factor` times as large."""
        limbs = {}
        for tip, limb in self.limbs.items():
            model = limb.estimator
            model = replace(
                model,
                plausible_errors=factor * model.plausible_errors,
                tool_errors=factor * model.tool_errors,
                error_floor=factor * model.error_floor,
                kernel_spread=factor * model.kernel_spread,
            )
            limbs[tip] = replace(limb, estimator=model)
        return Learned(limbs, [setup.widened(factor) for setup in self.setups])


def learned_by(fit: Fit) -> Learned:
    """The fitted limbs and set-ups, each able to say how wrong it may be."""
    draws = _draws(fit)
    setups = [with_errors(fit, index, draws) for index in range(len(fit.data))]
    return Learned({tip: _limb(fit, tip, draws, setups) for tip in fit.problem.limbs}, setups)


def _limb(fit: Fit, tip: str, draws: Array, setups: list[Setup]) -> Limb:
    """Without the harmonics and the compliances that it does not use."""
    problem = fit.problem
    estimate = fit.estimate
    limb = estimate.limb(tip)
    model = limb.estimator
    layout = problem.layouts[tip]
    width = _used_width(draws[:, layout.terms].any(axis=0) | (model.terms != 0))
    kinds = len(model.compliances) if draws[:, layout.compliances].any() else 0
    used = [layout.frames, layout.terms[:, :width], layout.compliances[:kinds]]
    columns = np.concatenate([part.ravel() for part in used])

    own = [i for i, setup in enumerate(setups) if tip in setup.carriers(problem.robot)]
    own = own or list(range(len(setups)))
    joints = np.concatenate([estimate.inputs(tip, i, fit.data[i]).joints for i in own])
    anchors, radius = _anchors(model.phases(joints[some_rows(len(joints), 4000)]))
    floor = setups[max(own, key=lambda index: len(fit.data[index]))].error_floor
    assert floor is not None
    kernel = fit.kernels.get(tip)
    model = replace(
        model,
        terms=model.terms[:, :width],
        compliances=model.compliances[:kinds],
        plausible_errors=draws[:, columns],
        tool_errors=estimate.errors_of(problem.tools[tip], draws),
        anchors=anchors,
        anchor_radius=radius,
        error_floor=floor,
        kernel_spread=floor if kernel is None else float(np.sqrt(3) * kernel.deviations[0]),
        directed=True,
    )
    return replace(limb, estimator=model, masses=limb.masses if kinds else None)


def posterior_beside_the_kernel(fit: Fit) -> Posterior:
    """With the kernel held as it is. What it leaves uncertain counts in the error's floor."""
    equations = fit.equations(fit.weighed(), with_kernel=False)
    return posterior_of(equations, KernelBlock(equations, np.empty(0)), fit.groups)


def are_outliers(fit: Fit, index: int) -> Array:
    """Which of a set-up's rows miss by far more than is usual, in any group of residuals."""
    rows = fit.data[index]
    squares = fit.estimate.residuals(index, rows) ** 2
    membership = np.eye(len(rows.noise))[group_of_residuals(rows)]
    counts = np.maximum(np.isfinite(squares) @ membership, 1)
    sizes = np.sqrt(np.nan_to_num(squares) @ membership / counts)
    # A fit that has bent to most of the rows must not make outliers of the rest.
    usual = np.maximum(
        np.median(sizes, axis=0), np.maximum(0.5 * fit.noise.levels[index], 1.2 * LEAST_NOISE)
    )
    return np.asarray((sizes > _OUTLIER_IN_MEDIANS * usual).any(axis=1))


def error_floor(fit: Fit, index: int) -> float:
    """The RMS miss of a new row of a set-up, if the unknowns were known exactly."""
    rows = fit.data[index]
    if not len(rows):
        return 0.0
    misses = fit.estimate.distances(index, rows)[~are_outliers(fit, index)]
    # Training rows are missed by less than new ones will be, by as much as the fit could bend.
    leverage = min(fit.leverages[index], _MOST_LEVERAGE)
    first = rows.noise[0]
    by_the_instrument = np.sqrt(min(first.width, 3)) * fit.noise.levels[index][0]
    floor = max(rms(misses) / np.sqrt(1 - leverage), by_the_instrument)
    return float(floor * np.sqrt(1 + leverage) if fit.kernels else floor)


def even_draws(count: int, draws: int, rng: np.random.Generator) -> Array:
    """Standard normal draws, (count, draws), scaled to a variance of exactly 1 in each row."""
    normal = rng.standard_normal((count, draws))
    return normal / np.sqrt(np.mean(normal**2, axis=1, keepdims=True))


def with_errors(fit: Fit, index: int, draws: Array) -> Setup:
    """A fitted set-up, with its part of some draws of all parameters, one a row."""
    estimate = fit.estimate
    factor = fit.problem.factors[index]
    return replace(
        estimate.setup(index),
        frame_errors=-estimate.errors_of(factor.frame.body, draws),
        marker_errors=estimate.errors_of(factor.marker.body, draws),
        unknown_errors=draws[:, factor.own.columns] * factor.own.units,
        error_floor=error_floor(fit, index),
        noise_levels=fit.noise.levels[index],
    )


def _draws(fit: Fit) -> Array:
    """Of all parameters, one a row."""
    some = [
        rows if len(rows) < _POSTERIOR_ROWS else rows.take(some_rows(len(rows), _POSTERIOR_ROWS))
        for rows in fit.data
    ]
    dropped = [group for group in fit.problem.groups if group.stays_uncertain]
    # Only a mass times a compliance shows, and a model keeps the compliances' errors alone.
    groups = [replace(g, deviation=1e-9) if g.name.startswith(MASSES) else g for g in fit.groups]
    fit = replace(fit, data=some, groups=groups).with_groups(dropped)
    posterior = posterior_beside_the_kernel(fit)
    normal = even_draws(len(posterior.mean), _DRAWS, np.random.default_rng(0))
    return fit.parameters_of(posterior.by_group(posterior.root.T @ normal), _DRAWS).T


def _used_width(is_used: Array) -> int:
    """Of the table of terms, up to the last harmonic that was fitted."""
    least = first_harmonic(len(is_used))
    width = max(least, int(np.flatnonzero(is_used.any(axis=0)).max(initial=0)) + 1)
    return width + (width - least) % 2


def _anchors(phases: Array) -> tuple[Array, float]:
    """Rows spread over the data, and a distance from them that takes in nearly every row."""
    chosen = farthest_points(phases, _ANCHORS)
    nearest = cKDTree(phases[chosen]).query(phases, k=2)[0]
    to_another = np.where(nearest[:, 0] > 0, nearest[:, 0], nearest[:, 1])
    radius = 1.3 * np.quantile(np.minimum(to_another, 2.0), 0.99)
    return phases[chosen], float(max(radius, 0.05))
