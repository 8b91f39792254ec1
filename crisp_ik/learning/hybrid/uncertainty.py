"""What a hybrid fit does not know: expected error, outlying rows, undetermined parameters."""

import warnings
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.linalg import solve_triangular
from scipy.spatial import cKDTree

from crisp_ik.arrays import Array, rms, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import unknown_approach
from crisp_ik.engine.forward.deflection import first_harmonic
from crisp_ik.engine.forward.sensitivity import uncertainty
from crisp_ik.learning.hybrid.calibration import Calibration, Data
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.evidence import (
    LEAST_NOISE,
    Equations,
    Posterior,
    columns_of,
    precision_of,
)

# A query pays for each draw and anchor. These many give the expected error to about a tenth.
_DRAWS, _ANCHORS = 16, 256
_OUTLIER_IN_MEDIANS = 6.0
# Fewer rows cannot spare a region, and more leave none unseen.
_FEWEST_ROWS, _MOST_ROWS, _REGIONS = 60, 600, 4
_MOST_SURPRISE = 1.8


def are_outliers(fit: Calibration, data: Data) -> list[Array]:
    """For each set-up, which rows miss by far more than is usual, in any group of residuals."""
    masks = []
    for setup, miss in zip(fit.setups, fit.misses(data), strict=True):
        sizes = np.sqrt(setup.sums(miss**2) / np.maximum(setup.sums(np.isfinite(miss)), 1))
        usual = np.maximum(np.median(sizes, axis=0), 1.2 * LEAST_NOISE * setup.ratios)
        masks.append((sizes > _OUTLIER_IN_MEDIANS * usual).any(axis=1))
    return masks


def with_uncertainty(
    fit: Calibration, equations: Equations, posterior: Posterior, data: Data
) -> Hybrid:
    """The fitted model, without its unused harmonics, and able to say how wrong it may be."""
    model, columns = fit.model, columns_of(fit.groups)
    precision = precision_of(equations, fit.groups, fit.noise)
    scale = precision.diagonal() ** -0.5
    factor = np.linalg.cholesky(precision * scale * scale[:, None])
    normal = np.random.default_rng(0).standard_normal((len(columns), _DRAWS))
    draws = np.zeros((_DRAWS, len(fit.values)))
    draws[:, columns] = solve_triangular(factor, normal, lower=True, trans="T").T * scale

    used = np.flatnonzero(model.terms.any(axis=0))
    least = first_harmonic(len(model.terms))
    width = max(least, int(used.max(initial=0)) + 1)
    width += (width - least) % 2
    split = 6 * len(model.frames)
    term_draws = draws[:, split : model.parameter_count].reshape(_DRAWS, *model.terms.shape)

    # Training rows are missed by less than new ones will be, by as much as the fit could bend.
    misses = [
        miss[~bad] for miss, bad in zip(fit.misses(data), are_outliers(fit, data), strict=True)
    ]
    usual = np.sqrt(3) * rms(fit.by_channel(misses)[0])
    if data[0].oriented and not data[0].is_twist:  # Its residuals are not the marker's own shift.
        poses, first = model.forward(data[0].joints, data[0].approach), fit.setups[0]
        usual = rms(
            data[0].errors(poses, first.unknowns(fit.values))[0][~are_outliers(fit, data)[0]]
        )
    share, kernel_share = posterior.fitted_share, posterior.kernel_share
    floor = max(usual / np.sqrt(1 - min(share, 0.9)), np.sqrt(3) * fit.noise[0]) * np.sqrt(
        1 + kernel_share
    )
    joints = np.concatenate([rows.joints for rows in data])
    anchors, radius = _anchors(model.phases(joints[some_rows(len(joints), 4000)]))
    return replace(
        model,
        terms=model.terms[:, :width],
        plausible_errors=np.hstack(
            [draws[:, :split], term_draws[:, :, :width].reshape(_DRAWS, -1)]
        ),
        anchors=anchors,
        directed=True,
        anchor_radius=radius,
        error_floor=float(floor),
        kernel_spread=float(np.sqrt(3) * fit.kernel_spread[0] if len(model.centres) else floor),
    )


def deviation_of(fit: Calibration, data: Data, column: int) -> float:
    """The standard deviation that is left of one parameter."""
    precision = precision_of(fit.linearise(data), fit.groups, fit.noise)
    own = columns_of(fit.groups) == column
    return float(np.sqrt(np.linalg.solve(precision, 1.0 * own)[own][0]))


def surprise_elsewhere(fit: Calibration, data: Data) -> float:
    """How many times its expected error the fit misses postures unlike those that it has seen.

    Each region of postures is left out in turn, and the worst counts. An arm that the model
    describes well gives about 1.
    """
    rows = data[0]
    if len(data) > 1 or not (
        rows.has_frame and rows.is_twist and _FEWEST_ROWS <= len(rows) <= _MOST_ROWS
    ):
        return 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An empty region does no harm.
        regions = kmeans2(rows.joints, _REGIONS, minit="points", seed=0)[1]
    worst, usual = 1.0, ~are_outliers(fit, data)[0]
    for left_out in regions == np.unique(regions)[:, None]:
        if left_out.mean() > 0.6:
            return 1.0
        trial, kept, tested = copy(fit), [rows.take(~left_out)], rows.take(left_out)
        equations = trial.linearise(kept)
        trial.accept(posterior := trial.solve(equations))
        model = with_uncertainty(trial, equations, posterior, kept)
        expected = uncertainty(model.packed, tested.joints, np.zeros(len(tested)))[:, 0]
        ratios = np.linalg.norm(trial.misses([tested])[0][:, :3], axis=1) / expected
        if usual[left_out].sum() >= 10:
            worst = max(worst, rms(ratios[usual[left_out]]))
    return min(worst, _MOST_SURPRISE)


def widened(model: Hybrid, factor: float) -> Hybrid:
    """With an expected error that is `factor` times as large."""
    return replace(
        model,
        plausible_errors=factor * model.plausible_errors,
        error_floor=factor * model.error_floor,
        kernel_spread=factor * model.kernel_spread,
    )


def _anchors(phases: Array) -> tuple[Array, float]:
    """Rows spread over the data, and a distance from them that takes in nearly every row."""
    chosen, gaps = [0], np.full(len(phases), np.inf)
    while len(chosen) < min(_ANCHORS, len(phases)):
        gaps = np.minimum(gaps, np.linalg.norm(phases - phases[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    nearest = cKDTree(phases[chosen]).query(phases, k=2)[0]
    others = np.where(nearest[:, 0] > 0, nearest[:, 0], nearest[:, 1])
    return phases[chosen], float(
        np.clip(1.3 * np.quantile(np.minimum(others, 2.0), 0.99), 0.05, None)
    )


def undetermined(robot: Robot, measured: Array, oriented: bool) -> list[str]:
    """Sentences on what these rows leave open, next to rows from all over the workspace."""
    notes = [
        f"{name} never moved, so its own errors are not determined and stay near the URDF"
        for name, travel in zip(robot.joint_names, np.ptp(measured, axis=0), strict=True)
        if travel < 0.01
    ]
    model, axes = Hybrid.of_chain(robot, robot.chain, 0), 6 if oriented else 3

    def determined(joints: Array) -> Array:
        """For each frame of the chain, how many of its parameters the rows determine."""
        columns = model.sensitivity(joints, unknown_approach(joints))[
            :, :axes, : 6 * (robot.chain.axes + 1)
        ]
        _, strengths, directions = np.linalg.svd(
            columns.reshape(-1, columns.shape[2]), full_matrices=False
        )
        return (
            np.sum(directions[strengths > 2e-4 * strengths[0]] ** 2, axis=0)
            .reshape(-1, 6)
            .sum(axis=1)
        )

    known = determined(measured[some_rows(len(measured), 1000)])
    knowable = determined(robot.random_joints(200))
    if known.sum() < knowable.sum() - 0.5:
        gaps = knowable - known
        names = np.array([*robot.axis_names, "the tool"])[gaps > min(0.3, 0.9 * gaps.max())]
        notes.append(
            f"the {len(measured)} rows determine {known.sum():.0f} of {knowable.sum():.0f} "
            f"geometry parameters; the rest, at {', '.join(names)}, are not determined and stay "
            "near the URDF"
        )
    return notes
