"""Fitting a set-up's frames and unknowns to an arm that is taken as known."""

import numpy as np

from crisp_ik.arrays import Array, some_rows
from crisp_ik.description.robot import Robot
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.learning.hybrid.setup_fit import SetupFit, robust_weights
from crisp_ik.measurements.kind import Measurements
from crisp_ik.measurements.setup import Setup

_MOST_ROWS, _STEPS = 1000, 25


def place(
    robot: Robot, arm: Hybrid, arm_marker: Array, data: Measurements, guess: Setup | None = None
) -> Setup:
    """`arm` predicts the point `arm_marker`, a 4x4 pose in the tip. Outlying rows count little."""
    data = data.take(some_rows(len(data), _MOST_ROWS))
    guess = guess or data.located(robot, Setup.plain(robot))
    rows, ends = data.in_base(guess), arm.forward(data.joints, data.approach)
    fit = SetupFit(rows, ends, 0, np.linalg.inv(arm_marker) @ guess.marker_in_tip)
    values = np.zeros(len(fit.columns))
    weights = np.ones(len(rows))
    no_arm = np.empty((len(rows), 6, 0))
    for _ in range(_STEPS):
        misses = rows.residuals(fit.poses(ends, values), fit.unknowns(values))
        noise = np.maximum(fit.measured_noise(misses, weights, rows.shares, 0.0), 1e-7)[
            fit.group_of
        ]
        weights = robust_weights(misses / noise)
        roots = np.isfinite(misses) * np.sqrt(weights * rows.shares)[:, None] / noise
        design = (fit.jacobian(rows, ends, no_arm, values)[1] * roots[..., None]).reshape(
            -1, len(values)
        )
        known, known_values = fit.constraints(rows, values)
        wanted = np.nan_to_num(misses * roots).ravel() + design @ values
        system = np.vstack([design, known, np.eye(len(values))])
        values = np.linalg.lstsq(
            system, np.concatenate([wanted, known_values, 0 * values]), rcond=None
        )[0]
    return fit.fitted(guess, arm_marker, values)
