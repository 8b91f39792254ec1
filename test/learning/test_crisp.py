import numpy as np
import pytest
from helpers import mean_miss, worst_miss
from scipy.spatial import cKDTree

import crisp_ik
from crisp_ik.data.sampling import panda_work_joints, sample_joints
from crisp_ik.data.shapes import PANDA_WORK_POSE, spiral
from crisp_ik.learning.crisp.algorithm_1 import ReferenceCrisp
from crisp_ik.learning.crisp.fit import exact_factor
from crisp_ik.learning.kernels import kernel_matrix
from crisp_ik.poses import pose_errors, to_matrices

PATH = spiral(PANDA_WORK_POSE, points=60)


@pytest.fixture(scope="module")
def samples(panda):
    joints = sample_joints(panda, 300, np.random.default_rng(0), panda_work_joints())
    return panda.biased(np.radians(3)), joints, panda.forward(joints)


def true_error(panda, model):
    answers = model.solve_path(PATH)
    assert answers.ok.all()
    return mean_miss(panda.forward(answers.joints), PATH)


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({}, 3e-4),
        ({"centres": 120}, 3e-4),
        ({"kernel": "laplacian"}, 2e-3),
        ({"kernel": "linear"}, 1e-3),
    ],
)
def test_each_kernel_and_fit_removes_most_of_the_bias(panda, samples, settings, most):
    model = crisp_ik.train(*samples, "crisp", **settings)
    assert model.contents.estimator.exact == ("centres" not in settings)
    assert true_error(panda, model) < most
    assert model.summary.held_out["urdf_rms_mm"] > 40 > 8 > model.summary.held_out["model_rms_mm"]


def test_the_fast_path_agrees_with_algorithm_1(samples):
    believed, joints, _ = samples
    model = crisp_ik.train(*samples, "crisp", width=1.0, regularisation=1e-7)
    literal = ReferenceCrisp(believed, joints, model.alpha)
    for pose in PATH[::12]:
        fast, slow = (solve(pose, panda_work_joints()) for solve in (model.solve, literal.solve))
        distance, angle = pose_errors(believed.forward(fast.joints), believed.forward(slow))
        assert distance < 1e-5
        assert angle < 2e-4  # The paper's loss is on Euler angles, and ours on the rotations.


@pytest.mark.parametrize("fit", [{"exact": True}, {"centres": 100}])
def test_alpha_from_a_loaded_model_is_the_papers(samples, tmp_path, fit):
    settings = {
        "width": 0.5,
        "regularisation": 1e-5,
        "position_weight": 7.0,
        "orientation_weight": 2.0,
    }
    crisp_ik.train(*samples, "crisp", **settings, **fit).save(tmp_path / "model.npz")

    def kernel(first, second):
        gaps = to_matrices(first)[:, None] - to_matrices(second)
        squared = 49 * np.sum(gaps[..., 3] ** 2, axis=2) + 2 * np.sum(
            gaps[..., :3] ** 2, axis=(2, 3)
        )
        return np.exp(-squared / 0.5**2)

    poses, model = samples[2], crisp_ik.load(tmp_path / "model.npz")
    gram, row = kernel(poses, poses), kernel(poses, PATH[:1])[:, 0]
    if "centres" in fit:  # Nystrom's stand-ins for both.
        fitted = model.contents.estimator
        chosen = cKDTree(fitted.features(to_matrices(poses))).query(fitted.centres)[1]
        spread = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen]).T
        gram, row = spread @ gram[chosen], spread @ row[chosen]
    wanted = np.linalg.solve(gram + 300 * 1e-5 * np.eye(300), row)
    assert np.allclose(model.alpha(PATH[0]), wanted, atol=1e-8)


def test_the_blocked_cholesky_factor_is_the_plain_one():
    features = np.random.default_rng(0).normal(size=(1700, 3))
    wanted = np.linalg.cholesky(kernel_matrix("gaussian", features, features) + 1.7 * np.eye(1700))
    assert np.allclose(exact_factor("gaussian", features, 1e-3), wanted, atol=1e-12)


def test_forward_predicts_the_real_pose(panda, shipped_crisp):
    joints = shipped_crisp.solve_many(PATH).joints
    assert worst_miss(shipped_crisp.forward(joints), PATH) < 1e-5
    assert np.isfinite(shipped_crisp.forward(panda.random_joints(50))).all()


def test_position_only_goals_and_samples(panda, samples, shipped_crisp):
    answers = shipped_crisp.solve_many(PATH[:, :3])
    assert answers.ok.all()
    assert mean_miss(panda.forward(answers.joints), PATH) < 5e-4
    believed, joints, poses = samples
    assert true_error(panda, crisp_ik.train(believed, joints, poses[:, :3], "crisp")) < 3e-3


def test_an_exact_fit_too_large_for_memory_is_refused_at_once(panda):
    joints = np.tile(panda.middle, (1_000_000, 1))
    with pytest.raises(crisp_ik.LimitError, match=r"needs 12500.0 GB.*--centres"):
        crisp_ik.train(
            panda,
            joints,
            np.tile(panda.forward(panda.middle), (len(joints), 1)),
            "crisp",
            exact=True,
        )


@pytest.mark.parametrize(
    ("method", "settings", "complaint"),
    [
        ("crisp", {"kernel": "cubic"}, "gaussian, laplacian, linear"),
        ("crisp", {"width": -1.0}, "width"),
        ("crisp", {"frame": "tracker"}, "no setting 'frame'"),
        ("hybrid", {"kernel": "linear"}, "no setting 'kernel'"),
        ("neural", {}, "'hybrid' or 'crisp'"),
    ],
)
def test_bad_settings_are_named(samples, method, settings, complaint):
    with pytest.raises(crisp_ik.InputError, match=complaint):
        crisp_ik.train(*samples, method, **settings)
