"""What a fit knows: the posterior, as draws of the errors that it leaves plausible."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from crisp_ik.arrays import Array, farthest_points, rms, some_rows
from crisp_ik.engine.forward.deflection import first_harmonic
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.evidence import KernelBlock, Posterior, posterior_of
from crisp_ik.learning.hybrid.fit import Fit
from crisp_ik.learning.hybrid.noise import LEAST_NOISE, group_of_residuals
from crisp_ik.learning.hybrid.unknowns import Body
from crisp_ik.measurements.setup import Setup
from crisp_ik.poses import adjoint

# A query pays for each draw and anchor. These many give the expected error to about a tenth.
_DRAWS = 24
_ANCHORS = 256
_OUTLIER_IN_MEDIANS = 6.0
_MOST_LEVERAGE = 0.9
_POSTERIOR_ROWS = 20_000  # More would not make the expected error smaller by a hundredth.


@dataclass(frozen=True, eq=False)
class Learned:
    """What a model keeps of a fit. The estimator's chain ends at set-up `end_index`'s marker."""

    model: Hybrid
    setups: list[Setup]
    end_index: int

    def widened(self, factor: float) -> "Learned":
        """With an expected error that is `factor` times as large."""
        model = replace(
            self.model,
            plausible_errors=factor * self.model.plausible_errors,
            tool_errors=factor * self.model.tool_errors,
            error_floor=factor * self.model.error_floor,
            kernel_spread=factor * self.model.kernel_spread,
        )
        return Learned(model, [setup.widened(factor) for setup in self.setups], self.end_index)


def learned_by(fit: Fit) -> Learned:
    """The fitted model, without its unused harmonics, and able to say how wrong it may be."""
    unknowns = fit.unknowns
    model = fit.estimate.model
    draws = _draws(fit)
    setups = [_setup_with_errors(fit, index, draws) for index in range(len(fit.data))]
    width = _used_width(model)
    split = 6 * len(model.frames)
    term_draws = draws[:, split : model.parameter_count].reshape(_DRAWS, *model.terms.shape)
    joints = np.concatenate([rows.joints for rows in fit.data])
    anchors, radius = _anchors(model.phases(joints[some_rows(len(joints), 4000)]))
    end = unknowns.end_index
    floor = setups[end].error_floor
    assert floor is not None
    used_term_draws = term_draws[:, :, :width].reshape(_DRAWS, -1)
    tool = unknowns.body_of(unknowns.robot.tip)
    kernel_spread = floor if fit.kernel is None else float(np.sqrt(3) * fit.kernel.spreads[0])
    model = replace(
        model,
        terms=model.terms[:, :width],
        plausible_errors=np.hstack([draws[:, :split], used_term_draws]),
        tool_errors=_beside_the_end(fit, tool, draws),
        anchors=anchors,
        anchor_radius=radius,
        error_floor=floor,
        kernel_spread=kernel_spread,
        directed=True,
    )
    return Learned(model, setups, end)


def posterior_beside_the_kernel(fit: Fit) -> Posterior:
    """With the kernel held as it is. What it leaves in doubt counts in the error's floor."""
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
    return float(floor * np.sqrt(1 + leverage) if fit.kernel is not None else floor)


def even_draws(count: int, draws: int, rng: np.random.Generator) -> Array:
    """Standard normal draws, (count, draws), scaled to a variance of exactly 1 in each row."""
    normal = rng.standard_normal((count, draws))
    return normal / np.sqrt(np.mean(normal**2, axis=1, keepdims=True))


def _setup_with_errors(fit: Fit, index: int, draws: Array) -> Setup:
    unknowns = fit.unknowns
    setup = fit.estimate.setup(index)
    own = unknowns.own[index]
    return replace(
        setup,
        frame_errors=unknowns.errors_of_frame(setup.frame, draws),
        marker_errors=_beside_the_end(fit, unknowns.body_of(setup.marker), draws),
        unknown_errors=draws[:, own.columns] * own.units,
        error_floor=error_floor(fit, index),
        noise_levels=fit.noise.levels[index],
    )


def _draws(fit: Fit) -> Array:
    """Of all parameters, one a row."""
    some = [
        rows if len(rows) < _POSTERIOR_ROWS else rows.take(some_rows(len(rows), _POSTERIOR_ROWS))
        for rows in fit.data
    ]
    posterior = posterior_beside_the_kernel(replace(fit, data=some))
    normal = even_draws(len(posterior.mean), _DRAWS, np.random.default_rng(0))
    return fit.parameters_of(posterior.by_group(posterior.root.T @ normal), _DRAWS).T


def _beside_the_end(fit: Fit, body: Body, draws: Array) -> Array:
    """What to add to the end's own draws, so that the end moves as another body does."""
    as_the_end = draws[:, body.columns] @ adjoint(fit.estimate.body_in_end(body)).T
    return as_the_end - draws[:, fit.unknowns.end.columns]


def _used_width(model: Hybrid) -> int:
    """Of the table of terms, up to the last harmonic that is not zero."""
    least = first_harmonic(len(model.terms))
    width = max(least, int(np.flatnonzero(model.terms.any(axis=0)).max(initial=0)) + 1)
    return width + (width - least) % 2


def _anchors(phases: Array) -> tuple[Array, float]:
    """Rows spread over the data, and a distance from them that takes in nearly every row."""
    chosen = farthest_points(phases, _ANCHORS)
    nearest = cKDTree(phases[chosen]).query(phases, k=2)[0]
    to_another = np.where(nearest[:, 0] > 0, nearest[:, 0], nearest[:, 1])
    radius = 1.3 * np.quantile(np.minimum(to_another, 2.0), 0.99)
    return phases[chosen], float(max(radius, 0.05))
