"""Fitting the hybrid model: frames, geometry, physical terms, then a kernel on what is left."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crisp_ik.arrays import Array, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.errors import InputError
from crisp_ik.learning.hybrid import priors
from crisp_ik.learning.hybrid.calibration import Calibration, Data
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.evidence import (
    LEAST_NOISE,
    Equations,
    Group,
    Posterior,
    maximise_evidence,
)
from crisp_ik.learning.hybrid.frames import find_setup, further_setup, geometry_groups
from crisp_ik.learning.hybrid.length_scales import learn_scale
from crisp_ik.learning.hybrid.uncertainty import (
    are_outliers,
    surprise_elsewhere,
    widened,
    with_uncertainty,
)
from crisp_ik.learning.kernels import NystromBasis
from crisp_ik.measurements.setup import Setup

TERMS = ("frames", "geometry", "physical", "all")
# Which terms to keep, and the kernel's length scales, are learned on this many rows.
_SEARCH_ROWS, _SCALE_ROWS = 3000, 800
_MOST_CENTRES = 512
# A joint whose scale is under this share of the largest is left out of the kernel.
_IDLE_SCALE = 0.05
# Centres must raise the log evidence by this much an observation: about 0.5% of the error.
_WORTHWHILE = 0.005
# What a fit leaves of a real arm is mostly not noise, and does not average out. So a cautious fit
# counts this many rows as one.
_ROWS_PER_VOTE = 9.0
_PLAINLY_WORSE = 10.0  # nats of evidence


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
    setups: list[Setup]
    outliers: list[Array]  # for each set-up, whether each row is one
    noise: Array  # of the first set-up, for each of its groups of residuals
    terms: list[str]


def fit_hybrid(
    robot: Robot,
    measured: Data,
    settings: HybridSettings,
    report: Callable[[float], None],
    cautious: bool = False,
) -> HybridFit:
    """Fit on all rows. `report` is told the fraction of the work that is done.

    `cautious` is for rows whose gain is unproven: only the geometry is fitted, near the URDF.
    """
    count = sum(len(np.unique(rows.configurations)) for rows in measured)
    searched = [
        rows.take(some_rows(len(rows), max(_SEARCH_ROWS // len(measured), 300)))
        for rows in measured
    ]
    setup = find_setup(robot, searched[0], settings.frame, settings.marker)
    guesses = [further_setup(robot, rows, number) for number, rows in enumerate(searched[1:], 2)]
    data, subset = (
        [rows.in_base(own) for rows, own in zip(each, [setup, *guesses], strict=True)]
        for each in (measured, searched)
    )
    markers = [np.linalg.inv(setup.marker_in_tip) @ guess.marker_in_tip for guess in guesses]
    report(0.1)

    stage = min(TERMS.index(settings.terms), 1 if cautious else len(TERMS))
    chain = robot.chain.extended(setup.marker_in_tip)
    start = Hybrid.of_chain(robot, chain, priors.harmonics_for(count))
    fit = Calibration(
        start, subset, geometry_groups(robot, data[0], 0.03, links=stage > 0), markers
    )
    fit.converge(subset)
    geometry = len(fit.groups)
    report(0.2)

    enough_rows = sum(map(len, fit.by_channel(fit.misses(subset)))) >= 6 * (chain.axes + 1)
    if stage > 1 and enough_rows and fit.noise.max() > 1.5 * LEAST_NOISE:
        size = max(3 * fit.noise[0] / chain.length, 0.3 * fit.noise[-1])
        physical = priors.physical_groups(
            start, robot.axis_names, count, size, any(rows.approach.any() for rows in data)
        )
        fit.groups += physical
        fit.improve(subset, prune=True)
        report(0.3)
        if stage > 2 and any(rows.is_twist for rows in data):
            _add_kernel(fit, subset, report)
        _offer_again(fit, physical, subset)
    report(0.8)

    fit.accept(_fewest_centres(fit, fit.linearise(data)))
    equations = fit.linearise(data)
    fit.accept(posterior := fit.solve(equations))
    if cautious:
        equations = equations.discounted(_ROWS_PER_VOTE)
        fit.accept(
            posterior := maximise_evidence(
                equations, fit.groups, fit.noise, fit.kernel_spread, known_noise=True
            )
        )
    terms = [group.name for group in fit.groups[geometry:]]
    model = widened(
        with_uncertainty(fit, equations, posterior, data), surprise_elsewhere(fit, data)
    )
    setups = [replace(setup, unknowns=fit.setups[0].unknowns(fit.values))]
    setups += [
        own.fitted(guess, setup.marker_in_tip, fit.values)
        for own, guess in zip(fit.setups[1:], guesses, strict=True)
    ]
    return HybridFit(model, setups, are_outliers(fit, data), fit.noise_of(fit.setups[0]), terms)


def _offer_again(fit: Calibration, groups: list[Group], data: Data) -> None:
    """Terms that were lost in the error so far get a second chance.

    With few rows, the search can end with them fitting the noise, at a lower evidence than before.
    """
    without, kept = fit.solve(fit.linearise(data)), {group.name for group in fit.groups}
    fit.groups = fit.groups + [group for group in groups if group.name not in kept]
    wider = fit.solve(fit.linearise(data), prune=True)
    fit.accept(without if wider.log_evidence < without.log_evidence - _PLAINLY_WORSE else wider)
    fit.balance_noise(data)


def _add_kernel(fit: Calibration, data: Data, report: Callable[[float], None]) -> None:
    """Twice, since the first scales come from what the other terms took without a kernel."""

    teachers = [index for index, rows in enumerate(data) if rows.is_twist]

    def of_twists(parts: list[Array]) -> Array:
        return np.concatenate([parts[index] for index in teachers])

    phases, scale = of_twists([fit.start.phases(rows.joints) for rows in data]), None
    for done in (0.5, 0.7):
        weights, misses = fit.row_weights(data), fit.misses(data)
        left = np.concatenate(
            [misses[i][:, :3] + fit.kernel_part(data[i])[:, :3] for i in teachers]
        )
        doubtful = of_twists(are_outliers(fit, data)) if scale is None else of_twists(weights) < 0.1
        clean = np.flatnonzero(~doubtful)
        chosen = clean[some_rows(len(clean), _SCALE_ROWS)]
        scale = learn_scale(phases[chosen], left[chosen], scale)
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
    slack = _WORTHWHILE * equations.counts.sum()
    for count in [0, *fit.basis.sizes()[:-1]]:
        smaller = fit.solve(equations.with_centres(count))
        # The length scales were fitted too, which the evidence does not charge for.
        if smaller.log_evidence >= best.log_evidence - slack - (
            0 if count else len(fit.start.frames)
        ):
            return smaller
    return best
