"""The one Jacobian that training, registering and checking share."""

import numpy as np
import pytest

from benchmarks.random_problems import KINDS, Cameras, Problem, TwoHands
from crisp_ik.learning.hybrid.estimate import Estimate
from crisp_ik.learning.hybrid.first_fit import FirstFit
from crisp_ik.learning.hybrid.linear import Linearised, Piece
from crisp_ik.learning.hybrid.naming import declared_setups
from crisp_ik.trainer.recognition import recognised


@pytest.mark.parametrize(
    ("family", "kind"),
    [
        *((Problem, kind) for kind in KINDS),
        (TwoHands, "pose"),
        (Cameras, "wrist"),
        (Cameras, "fixed"),
    ],
)
def test_it_is_the_derivative_of_the_residuals(family, kind):
    problem = family(0, 20)
    problem.kinds, problem.outliers = [kind], 0.0
    robot = problem.robot
    data = [recognised(robot, rows) for rows in problem.training_rows(problem.instruments())]
    fit = FirstFit(robot, data, declared_setups(robot, data)).fit
    step = np.zeros(fit.problem.count)
    for group in fit.groups:
        step[group.columns] = np.random.default_rng(0).normal(0, 1e-6, len(group.columns))
    moved = Estimate(fit.problem, fit.problem.after_step(fit.estimate.values, step))
    for index, rows in enumerate(fit.data):
        linear = Linearised.of(Piece(index, rows, rows.shares), fit.estimate)
        change = linear.residuals - moved.residuals(index, rows)
        predicted = linear.changes(step[:, None])[..., 0]
        assert np.abs(change - predicted).max() < 0.02 * np.abs(change).max()
