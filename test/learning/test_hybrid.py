import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import mean_miss, worst_miss
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks import real_sets
from benchmarks.arms import planar, random_robot
from benchmarks.imperfect_arm import ImperfectArm
from benchmarks.independent import model_forward
from crisp_ik.data.sampling import panda_work_joints, sample_joints, with_noise
from crisp_ik.data.shapes import PANDA_WORK_POSE, circle
from crisp_ik.description.robot import PANDA_HOME
from crisp_ik.engine.forward.approach import approach_of
from crisp_ik.export.geometry import export_urdf
from crisp_ik.learning.hybrid.estimator import Hybrid
from crisp_ik.poses import pose_difference, rigid, to_poses


def noisy(poses, size=1e-4):
    return with_noise(poses, size, size, np.random.default_rng(0))


@pytest.mark.parametrize("bias", [{"joint_bias": np.radians(3)}, {"link_bias": 0.03}])
def test_the_papers_biases_vanish_over_the_whole_workspace(panda, bias):
    joints, targets = panda.random_joints(100), panda.forward(panda.random_joints(500, 1))
    model = crisp_ik.train(panda.biased(**bias), joints, panda.forward(joints))
    answers = model.solve_many(targets, frame=panda.base, link=panda.tip)
    assert (model.method, model.summary.outliers) == ("hybrid", [])
    assert worst_miss(panda.forward(answers.joints), targets) < 1.01e-6


@pytest.mark.parametrize("seed", [0, 3])
def test_few_rows_of_a_smooth_arm_get_no_rough_encoder(panda, seed):
    arm, joints = ImperfectArm(panda, seed=seed), panda.random_joints(200, seed)
    poses = arm.measure(joints, np.random.default_rng(seed))
    model = crisp_ik.train(panda, joints[:50], poses[:50], frame=panda.base, marker=panda.tip)
    fresh = panda.random_joints(500, 9)
    misses = np.linalg.norm((model.forward(fresh) - arm.forward(fresh))[:, :3], axis=1)
    assert misses.mean() < 1.4e-4


def test_terms_and_kernel_beat_geometry_five_times(panda, imperfect, hybrid):
    data, joints = hybrid.contents.data, panda.random_joints(500, 1)
    geometry = crisp_ik.train(panda, data.joints, data.poses, terms="geometry")
    errors = [
        mean_miss(model.forward(joints), imperfect.forward(joints)) for model in (geometry, hybrid)
    ]
    assert errors[0] > 5 * errors[1]
    assert len(hybrid.contents.estimator.centres) > 0
    assert hybrid.summary.noise[0] == pytest.approx(1e-4, rel=0.3)


def test_sensitivities_are_the_derivatives_of_the_prediction():
    robot, rng = random_robot(3, 5), np.random.default_rng(0)
    plain, joints = Hybrid.of_chain(robot, robot.chain, 4), robot.random_joints(6)
    approach, step = approach_of(joints), 1e-7 * rng.normal(size=plain.parameter_count)
    changes, terms = step[:36].reshape(6, 6), step[36:].reshape(5, -1)
    moved = replace(
        plain,
        frames=plain.frames @ rigid(changes[:, :3], Rotation.from_rotvec(changes[:, 3:])),
        terms=terms,
    )
    change = pose_difference(plain.forward(joints, approach), moved.forward(joints, approach))
    assert np.allclose(plain.sensitivity(joints, approach) @ step, change, atol=1e-11, rtol=0)


def test_the_compiled_prediction_is_the_documented_one(hybrid):
    joints = hybrid.robot.random_joints(50, 2)
    assert worst_miss(hybrid.forward(joints), model_forward(hybrid, joints)) < 1e-10


@pytest.mark.parametrize(("seed", "width"), [(0, 7), (1, 7), (2, 3), (3, 3)])
def test_instrument_and_marker_are_found_without_a_guess(panda, seed, width):
    rng = np.random.default_rng(seed)
    base, marker = (
        rigid(rng.normal(0, size, 3), Rotation.from_quat(rng.normal(size=4))) for size in (3, 0.1)
    )

    def measured(joints):
        return to_poses(base @ panda.chain.forward(joints) @ marker)

    joints, others = panda.random_joints(80, seed), panda.random_joints(50, 9)
    model = crisp_ik.train(panda, joints, noisy(measured(joints))[:, :width])
    assert (model.frame, model.link) == ("measurement", "marker")
    assert mean_miss(model.forward(others), measured(others)) < 2e-4
    assert (
        mean_miss(model.forward(others, frame=panda.base, link=panda.tip), panda.forward(others))
        < 1e-3
    )
    answer = model.solve(measured(others)[0, :width])
    assert worst_miss(measured(answer.joints[None])[0, :3], measured(others)[0, :3]) < 5e-4


def test_naming_the_frame_and_marker_settles_a_small_offset(panda):
    joints = panda.random_joints(40)
    poses = to_poses(rigid([0.02, 0, 0]) @ panda.chain.forward(joints) @ rigid([0, 0, 0.004]))
    unnamed, named = (
        crisp_ik.train(panda, joints, poses, **names)
        for names in ({}, {"frame": "tracker", "marker": "ball"})
    )
    assert (unnamed.frame, unnamed.link, named.frame, named.link) == (
        panda.base,
        panda.tip,
        "tracker",
        "ball",
    )
    assert (
        worst_miss(named.forward(joints, frame=panda.base, link=panda.tip), panda.forward(joints))
        < 1e-3
    )
    with pytest.raises(crisp_ik.FrameError, match="plainly not in the frame"):
        crisp_ik.train(panda, joints, poses + [2, 0, 0, 0, 0, 0, 0], frame=panda.base)


def test_a_fit_converges_to_rounding_on_an_arm_that_is_ten_degrees_off():
    arm = planar()
    joints = arm.random_joints(150)
    others = arm.random_joints(100, 1)
    model = crisp_ik.train(arm.biased(np.radians(10)), joints, arm.forward(joints))
    assert worst_miss(model.forward(others), arm.forward(others)) < 1e-10


def test_sag_does_not_move_a_zero_that_no_row_shows(panda):
    joints = panda.random_joints(100)
    poses = noisy(ImperfectArm(panda).forward(joints), 1e-5)
    model = crisp_ik.train(panda, joints, poses, frame="tracker", marker="ball")
    # The tracker may stand anywhere, so a turn of the first joint cannot be told from its own.
    first = np.linalg.inv(panda.chain.frames[0]) @ model.contents.estimator.frames[0]
    assert Rotation.from_matrix(first[:3, :3]).magnitude() < 1e-4


def test_gross_outliers_are_listed_and_do_no_harm(panda):
    arm, joints, others = ImperfectArm(panda), panda.random_joints(200), panda.random_joints(200, 1)
    poses, bad = arm.measure(joints, np.random.default_rng(0)), [3, 50, 51, 120, 199]
    poses[bad[:4], :3] += np.array([[0.005], [0.05], [0.5], [30.0]])
    poses[199, 3:] = 1, 0, 0, 0
    model = crisp_ik.train(panda, joints, poses)
    assert model.summary.outliers == bad
    assert mean_miss(model.forward(others), arm.forward(others)) < 1e-4


def test_a_table_that_is_fitted_only_once_still_has_all_its_rows_checked(panda):
    joints = panda.random_joints(20_000)
    points = noisy(panda.biased(0.01).forward(joints))[:, :3]
    # So many that some are among the rows that are held out.
    bad = list(range(0, len(joints), 100))
    points[bad] += 0.05
    model = crisp_ik.train(panda, joints, points, terms="physical")
    assert model.summary.outliers == bad


@pytest.mark.parametrize("rows", [1, 3, 6])
def test_too_few_rows_stay_near_the_urdf_and_say_so(panda, imperfect, rows):
    joints, others = panda.random_joints(rows), panda.random_joints(200, 1)
    model = crisp_ik.train(
        panda, joints, imperfect.measure(joints, np.random.default_rng(0))[:, :3]
    )
    assert mean_miss(model.forward(others), panda.forward(others)) < 0.015
    assert "are not determined" in " ".join(model.summary.notes)


def test_a_joint_that_never_moved_is_named(panda, imperfect):
    joints, others = panda.random_joints(100), panda.random_joints(200, 1)
    joints[:, 2] = 0.3
    model = crisp_ik.train(panda, joints, imperfect.measure(joints, np.random.default_rng(0)))
    assert any(note.startswith("panda_joint3 never moved") for note in model.summary.notes)
    assert mean_miss(model.forward(others), panda.forward(others)) < 0.015
    assert model.expected_error(others).mean() > 3 * model.expected_error(joints).mean()


def test_the_expected_error_covers_new_rows(panda, imperfect, hybrid):
    joints = panda.random_joints(1000, 1)
    figures = crisp_ik.evaluate(
        hybrid, joints, imperfect.measure(joints, np.random.default_rng(1))
    ).figures()
    assert figures["within_twice_expected"] > 0.93
    assert figures["expected_rms_mm"] == pytest.approx(figures["model_rms_mm"], rel=0.3)


def test_an_answers_expected_error_is_that_of_its_joints(panda, hybrid):
    poses = hybrid.forward(panda.random_joints(50, 3))
    for answer in filter(None, map(hybrid.solve, poses)):
        assert answer.expected_error == pytest.approx(hybrid.expected_error(answer.joints))
        assert answer.extrapolated == hybrid.is_extrapolated(answer.joints)
    assert pickle.loads(pickle.dumps(answer)).expected_error == answer.expected_error


def test_far_from_the_samples_it_says_so(panda, imperfect):
    joints = sample_joints(panda, 150, np.random.default_rng(0), panda_work_joints(), 0.1)
    model = crisp_ik.train(panda, joints, imperfect.measure(joints, np.random.default_rng(0)))
    near, far = model.solve(PANDA_WORK_POSE, PANDA_HOME), model.solve((-0.3, 0.4, 0.8, 0, 0, 0, 1))
    assert (near.ok, near.extrapolated, far.ok, far.extrapolated) == (True, False, True, True)
    assert far.expected_error > 5 * near.expected_error


def test_backlash_is_learned_and_used_along_paths(panda):
    def real(joints):
        drives = approach_of(joints).reshape(-1, 7, 3)
        lag = 1e-3 * drives[..., 0]
        lag[:, 4:6] += 1e-3 * drives[:, 4, 1:2]
        return panda.forward(joints - lag)

    joints, path = panda.random_joints(150), circle(PANDA_WORK_POSE, 0.15)
    errors = []
    for time_ordered in (False, True):
        model = crisp_ik.train(panda, joints, noisy(real(joints), 2e-5), time_ordered=time_ordered)
        errors.append(mean_miss(real(model.solve_path(path, PANDA_HOME).joints), path))
    assert errors[0] > 4 * errors[1]
    assert "backlash of a differential after panda_joint5" in model.summary.terms
    assert mean_miss(model.forward(joints, time_ordered=True), real(joints)) < 5e-5
    assert model.plan(path, PANDA_HOME).ok


@pytest.mark.parametrize("with_distance", [True, False])
def test_fixed_points_need_no_instrument(panda, with_distance):
    true_arm, rng = panda.biased(np.linspace(-0.01, 0.01, 7), 5e-4), np.random.default_rng(0)
    points = np.array(
        [[0.4, 0, 0.2], [0.45, 0, 0.2], [0, 0.5, 0.4], [-0.3, -0.3, 0.3], [0.3, 0.3, 0.6]]
    )
    held = crisp_ik.Model.nominal(true_arm)
    readings = [
        held.solve_many(np.tile(point, (25, 1)), panda.random_joints(25, rng)).joints
        for point in points
    ]
    model = crisp_ik.train_fixed_points(
        panda, readings[:4], {(0, 1): 0.05} if with_distance else None
    )
    figures = crisp_ik.evaluate_fixed_points(model, readings[4:]).figures()
    assert figures["urdf_mean_mm"] > 2 > 0.01 > figures["model_mean_mm"]
    span = np.linalg.norm(np.diff(model.forward([readings[3][0], readings[4][0]])[:, :3], axis=0))
    assert span == pytest.approx(
        np.linalg.norm(points[3] - points[4]), rel=4e-4 if with_distance else 3e-3
    )
    assert with_distance or "overall size" in " ".join(model.summary.notes)


def test_suggestions_beat_random_rows_and_fill_gaps(panda):
    def error(joints, seed):
        arm, others = ImperfectArm(panda, seed=seed), panda.random_joints(300, 99)
        model = crisp_ik.train(
            panda, joints, arm.measure(joints, np.random.default_rng(seed))[:, :3]
        )
        return mean_miss(model.forward(others), arm.forward(others))

    chosen = crisp_ik.suggest(panda, 30, position_only=True)
    assert sum(error(chosen, s) for s in range(4)) < sum(
        error(panda.random_joints(30, s), s) for s in range(4)
    )
    measured = panda.random_joints(200)
    measured[:, 0] = 0.0
    assert np.abs(crisp_ik.suggest(panda, 4, measured)[:, 0]).min() > 0.5


@pytest.mark.parametrize("seed", range(3))
def test_an_exported_urdf_carries_the_geometry_with_any_axes(seed):
    believed = random_robot(seed, 6)
    true_arm, joints = believed.biased(0.01, 0.002), believed.random_joints(60)
    model = crisp_ik.train(
        believed, joints, true_arm.forward(joints), frame=believed.base, marker=believed.tip
    )
    export, others = export_urdf(model), believed.random_joints(20, 1)
    assert worst_miss(export.robot.forward(others), true_arm.forward(others)) < 1e-6
    assert worst_miss(model.geometry.forward(others), true_arm.forward(others)) < 1e-6
    assert export.error_before > 1e-3 > 1e-6 > export.error_left


def test_an_export_changes_only_origins_and_says_what_it_loses(panda, hybrid):
    export = export_urdf(hybrid)
    lines = zip(panda.urdf.splitlines(), export.robot.urdf.splitlines(), strict=True)
    assert [new.split()[0] for old, new in lines if old != new] == ["<origin"] * 8
    assert 5e-4 < export.error_left < export.error_before


def test_real_arms(real_data):
    for data, most in (
        (real_sets.tracker_set(real_data, "ur5"), 0.085),
        (real_sets.tracker_set(real_data, "wam"), 2.9),
        (real_sets.SocketSet(real_data / "panda_sockets"), 0.48),
        (real_sets.fr3_set(real_data), 0.75),
    ):
        assert data.evaluate(data.train()).figures()["model_mean_mm"] <= most
