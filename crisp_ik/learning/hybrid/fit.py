"""Fitting the hybrid model: frames, geometry, physical terms, then a kernel on what is left."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.learning.hybrid import priors
from crisp_ik.learning.hybrid.calibration import Calibration
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.evidence import LEAST_NOISE, Equations, Posterior
from crisp_ik.learning.hybrid.frames import Setup, find_setup, geometry_groups
from crisp_ik.learning.hybrid.length_scales import learn_scale
from crisp_ik.learning.hybrid.uncertainty import outliers_of, with_uncertainty
from crisp_ik.learning.kernels import NystromBasis
from crisp_ik.measurements.rows import Measurements, some_rows

TERMS = ("frames", "geometry", "physical", "all")
# Which terms to keep, and the kernel's length scales, are learned on this many rows.
_SEARCH_ROWS, _SCALE_ROWS = 3000, 800
_MOST_CENTRES = 512
# A joint whose scale is under this share of the largest is left out of the kernel.
_IDLE_SCALE = 0.05
# Centres must raise the log evidence by this much an observation: about 0.5% of the error.
_WORTHWHILE = 0.005


@dataclass(frozen=True)
class HybridSettings:
    """`frame` and `marker` name the instrument's frame and the measured point, if known."""

    frame: str | None = None
    marker: str | None = None
    terms: str = "all"  # the last stage to fit

    def __post_init__(self) -> None:
        if self.terms not in TERMS:
            raise InputError(f"terms is one of {', '.join(TERMS)}, not {self.terms!r}")


@dataclass(frozen=True, eq=False)
class HybridFit:
    """The model, and what was learned on the way to it."""

    model: Hybrid
    setup: Setup
    outliers: Array
    noise: Array  # per axis: position, and orientation if it was measured
    terms: list[str]


def fit_hybrid(
    robot: Robot, measured: Measurements, settings: HybridSettings, report: Callable[[float], None]
) -> HybridFit:
    """Fit on all rows. `report` is told the fraction of the work that is done."""
    search_rows = some_rows(len(measured), _SEARCH_ROWS)
    setup = find_setup(robot, measured.take(search_rows), settings.frame, settings.marker)
    data = setup.in_base(measured)
    subset = data.take(search_rows)
    report(0.1)

    stage = TERMS.index(settings.terms)
    chain = robot.chain.extended(setup.marker_in_tip)
    start = Hybrid.of_chain(robot, chain, priors.harmonics_for(len(data)))
    fit = Calibration(start, subset, geometry_groups(robot, data, 0.03, links=stage > 0))
    fit.converge(subset)
    geometry = len(fit.groups)
    report(0.2)

    enough_rows = 3 * fit.kinds * len(data) >= 6 * (robot.dof + 1)
    if stage > 1 and enough_rows and fit.noise.max() > 1.5 * LEAST_NOISE:
        size = max(3 * fit.noise[0] / chain.length, 0.3 * fit.noise[-1])
        physical = priors.physical_groups(
            start, robot.joint_names, len(data), size, bool(data.approach.any())
        )
        fit.groups += physical
        fit.improve(subset, prune=True)
        report(0.3)
        if stage > 2:
            _add_kernel(fit, subset, report)
        # Terms that were lost in the error so far get a second chance.
        kept = {group.name for group in fit.groups}
        fit.groups += [group for group in physical if group.name not in kept]
        fit.improve(subset, prune=True)
    report(0.8)

    fit.accept(_fewest_centres(fit, fit.linearise(data)))
    equations = fit.linearise(data)
    fit.accept(posterior := fit.solve(equations))
    terms = [group.name for group in fit.groups[geometry:]]
    model = with_uncertainty(fit, equations, posterior, data)
    return HybridFit(model, setup, outliers_of(fit.misses(data)), fit.noise, terms)


def _add_kernel(fit: Calibration, data: Measurements, report: Callable[[float], None]) -> None:
    """Twice, since the first scales come from what the other terms took without a kernel."""
    phases, scale = fit.start.phases(data.joints), None
    for done in (0.5, 0.7):
        weights, misses = fit.row_weights(data), fit.misses(data)
        clean = np.delete(
            np.arange(len(data)), outliers_of(misses) if scale is None else weights < 0.1
        )
        rows = clean[some_rows(len(clean), _SCALE_ROWS)]
        scale = learn_scale(phases[rows], (misses + fit.kernel_part(data))[rows, 0], scale)
        used = np.where(scale < _IDLE_SCALE * scale.max(), 0.0, scale)
        fit.use_kernel(
            used, NystromBasis.choose("gaussian", phases[clean] * used, _MOST_CENTRES, 1e-9)
        )
        equations = fit.linearise(data, weights)
        fit.accept(fit.solve(equations))
        report(done)


def _fewest_centres(fit: Calibration, equations: Equations) -> Posterior:
    """The smallest kernel, possibly none, that explains the rows about as well as the largest."""
    best = fit.solve(equations)
    if fit.basis is None:
        return best
    slack = _WORTHWHILE * 3 * fit.kinds * equations.rows
    for count in [0, *fit.basis.sizes()[:-1]]:
        smaller = fit.solve(equations.with_centres(count))
        # The length scales were fitted too, which the evidence does not charge for.
        if smaller.log_evidence >= best.log_evidence - slack - (
            0 if count else len(fit.start.frames)
        ):
            return smaller
    return best
