"""The engine's own arithmetic, against NumPy's."""

from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pytest

import crisp_ik
from benchmarks.independent import model_forward
from crisp_ik.engine import elementary, packed as keys
from crisp_ik.engine.forward.kernel_sum import kernel_sections
from crisp_ik.poses import pose_errors


@numba.njit
def evaluated(values, others):
    results = np.empty((5, len(values)))
    for i, value in enumerate(values):
        results[0, i], results[1, i] = elementary.sincos(value)
        results[2, i] = elementary.arctan2(value, others[i])
        results[3, i] = elementary.exp_minus(abs(value))
        results[4, i] = elementary.rough_exp_minus(np.float32(abs(value)))
    return results


def test_the_elementary_functions_are_as_exact_as_they_say():
    values, others = np.random.default_rng(0).uniform(-20, 20, (2, 20_000))
    values[:4], others[:4] = [0, 0, 1, -1], [1, -1, 0, 0]
    *exact, rough = evaluated(values, others)
    wanted = [np.sin(values), np.cos(values), np.arctan2(values, others), np.exp(-abs(values))]
    assert np.allclose(exact, wanted, rtol=0, atol=1e-14)
    assert np.allclose(rough, wanted[-1], rtol=0, atol=3e-7)


def test_large_weights_get_no_single_precision_copy():
    centres, weights = np.ones((20, 4)), np.full((20, 3), 1e-3)
    assert keys.ROUGH_KERNEL in kernel_sections("gaussian", np.ones(4), centres, weights, True)
    assert keys.ROUGH_KERNEL not in kernel_sections(
        "gaussian", np.ones(4), centres, 1e4 * weights, True
    )


def test_answers_are_judged_in_double_precision():
    model = crisp_ik.load(Path(__file__).parents[1] / "fixtures" / "hybrid_v1.npz")
    assert len(model.contents.estimator.centres)
    poses = model.forward(model.robot.random_joints(200))
    answers = model.solve_many(poses, position_tolerance=1e-11, orientation_tolerance=1e-11)
    assert answers.ok.mean() > 0.98
    misses = np.linalg.norm((model.forward(answers.joints) - poses)[answers.ok, :3], axis=1)
    assert np.allclose(misses, answers.position_error[answers.ok], rtol=0, atol=1e-14)


@pytest.mark.parametrize("outputs", [3, 6])
@pytest.mark.parametrize("count", [5, 700])
def test_a_kernel_of_any_size_is_summed_as_numpy_sums_it(count, outputs):
    contents = crisp_ik.load(Path(__file__).parents[1] / "fixtures" / "hybrid_v1.npz").contents
    fit, robot = contents.estimator, contents.robot
    centres = fit.scale * fit.phases(robot.random_joints(count))
    weights = np.random.default_rng(0).normal(0, 1e-4, (count, outputs))
    fit = replace(fit, centres=centres, weights=weights)
    model = crisp_ik.Model(replace(contents, estimator=fit))
    joints = robot.random_joints(50, 1)
    poses = model_forward(model, joints)
    assert np.max(pose_errors(model.forward(joints), poses)) < 1e-12
    assert model.solve_many(poses, joints + 0.01).ok.all()
