import numpy as np
import pytest
from helpers import LIMIT, worst_miss
from hypothesis import given, strategies as st

from benchmarks import arms
from benchmarks.arms import chain_robot, random_robot
from benchmarks.independent import model_forward, urdf_forward
from crisp_ik import FrameError, InputError, JointError, LinkError, Model, Robot, Status
from crisp_ik.data.shapes import PANDA_WORK_POSE
from crisp_ik.description.robot import PANDA_HOME
from crisp_ik.poses import to_matrices, to_poses

FAR = (3.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


@given(st.integers(0, 10**6), st.integers(1, 10), st.booleans())
def test_every_success_is_inside_limits_and_tolerance(seed, dof, position_only):
    robot = random_robot(seed, dof)
    reachable = urdf_forward(robot, robot.random_joints(15, seed))
    targets = np.vstack([reachable, reachable[:5] + [0.05, 0, 0, 0, 0, 0, 0]])
    answers = Model.nominal(robot).solve_many(
        targets, robot.random_joints(20, 1), position_only=position_only, orientation_tolerance=1e-6
    )
    assert answers.ok[:15].all()
    assert ((answers.joints >= robot.lower) & (answers.joints <= robot.upper)).all()
    wanted = targets[answers.ok, : 3 if position_only else 7]
    assert worst_miss(urdf_forward(robot, answers.joints[answers.ok]), wanted) <= 1.001e-6


def test_hybrid_answers_hold_by_independent_kinematics(hybrid):
    targets = model_forward(hybrid, hybrid.robot.random_joints(2000, 5))
    answers = hybrid.solve_many(targets)
    assert answers.ok.all()
    assert worst_miss(model_forward(hybrid, answers.joints), targets) <= 1.001e-6


def test_answers_repeat_across_calls_threads_and_input_forms(hybrid):
    targets = hybrid.forward(hybrid.robot.random_joints(600, 6))
    answers = hybrid.solve_many(targets, threads=1)
    assert np.array_equal(answers.joints, hybrid.solve_many(targets, threads=2).joints)
    for pose, joints in zip(targets[:20], answers.joints, strict=False):
        assert np.array_equal(hybrid.solve(pose).joints, hybrid.solve(pose.tolist()).joints)
        near = hybrid.solve(pose, joints + 1e-3).joints
        for form in (to_matrices(pose), to_matrices(pose).round(11), pose[None]):
            assert np.allclose(hybrid.solve(form, joints + 1e-3).joints, near, atol=1e-5)


def test_the_answer_stays_near_a_good_seed(nominal, panda):
    joints = np.clip(panda.random_joints(500), panda.lower + 0.2, panda.upper - 0.2)
    answers = nominal.solve_many(panda.forward(joints), joints + 0.05)
    assert np.mean(np.abs(answers.joints - joints).max(axis=1) < 0.3) > 0.98


def test_failures_are_told_apart_with_their_residual(nominal, shipped_crisp, panda):
    miss = nominal.solve(FAR)
    assert (miss.ok, miss.status) == (False, Status.UNREACHABLE)
    assert miss.position_error == pytest.approx(
        np.linalg.norm(panda.forward(miss.joints)[:3] - FAR[:3])
    )
    assert nominal.solve(FAR, time_limit=1e-9).status == Status.TIMED_OUT
    assert shipped_crisp.solve((0.0, 0.5, 0.5, 1, 0, 0, 0)).status == Status.OUTSIDE_TRAINING_DATA
    assert (
        shipped_crisp.solve((*PANDA_WORK_POSE[:3], 0, 0, 0, 1)).status
        == Status.OUTSIDE_TRAINING_DATA
    )


def test_half_a_turn_away_is_not_mistaken_for_there():
    model = Model.nominal(chain_robot(("revolute", LIMIT)))
    answer = model.solve((0, 0, 0, 0, 0, 1, 0), [0.0])
    assert not answer.ok
    assert answer.orientation_error == pytest.approx(np.pi)


def test_a_rounded_quaternion_is_normalised(nominal, panda):
    answer = nominal.solve((0.4, 0, 0.4, 0.7071, 0.7071, 0, 0))
    assert worst_miss(panda.forward(answer.joints), (0.4, 0, 0.4, 1, 1, 0, 0)) < 1.001e-6


@pytest.mark.parametrize(
    ("pose", "options", "error", "complaint"),
    [
        ((0.4, 0, 0.4, 0, 0, 0, 0), {}, InputError, "quaternion .* is zero"),
        ((0.4, np.nan, 0.4, 1, 0, 0, 0), {}, InputError, "y is nan"),
        ((0.4, 0, 0.4, 1, 0, 0, np.inf), {}, InputError, "qw is inf"),
        ((0.4, 0, 0.4, 1), {}, InputError, r"shape \(4,\)"),
        (np.eye(4).ravel(), {}, InputError, r"shape \(16,\)"),
        (2 * np.eye(4), {}, InputError, "not a rigid transform"),
        (np.diag([1.0, 1, -1, 1]), {}, InputError, "not a rigid transform"),
        ("here", {}, InputError, "array of numbers"),
        ([FAR, FAR], {}, InputError, "solve_many"),
        (FAR, {"seed": [0] * 6}, JointError, "7 values"),
        (FAR, {"seed": [0, np.nan, 0, 0, 0, 0, 0]}, JointError, "panda_joint2 is nan"),
        (FAR, {"position_tolerance": 0}, InputError, "position_tolerance"),
        (FAR, {"time_limit": -1}, InputError, "time_limit"),
        (FAR, {"frame": "moon"}, FrameError, "'moon'.*panda_link0"),
        (FAR, {"link": "panda_link3"}, LinkError, "panda_hand"),
    ],
)
def test_bad_input_names_its_cause(nominal, pose, options, error, complaint):
    with pytest.raises(error, match=complaint):
        nominal.solve(pose, **options)


def test_a_seed_just_outside_a_limit_is_clamped(nominal, panda):
    joints = np.array([panda.upper[0], *PANDA_HOME[1:]])
    answer = nominal.solve(panda.forward(joints), joints + [1e-3, 0, 0, 0, 0, 0, 0])
    assert answer.ok
    assert np.allclose(answer.joints, joints, atol=1e-9)


@pytest.mark.parametrize(
    ("joint", "seed", "turns"),
    [
        (("continuous", ""), 0.0, 0),
        (("continuous", ""), 100.0, 16),
        (("revolute", '<limit lower="-7" upper="7"/>'), -5.0, -1),
        (("revolute", '<limit lower="-7" upper="7"/>'), 6.9, 0),
    ],
)
def test_a_free_joint_takes_its_allowed_turn_nearest_the_seed(joint, seed, turns):
    robot = chain_robot(joint, ("fixed", '<origin xyz="0 1 0"/>'))
    answer = Model.nominal(robot).solve(robot.forward([1.0]), [seed])
    assert answer.ok
    assert answer.joints[0] == pytest.approx(1 + 2 * np.pi * turns, abs=1e-5)


@pytest.mark.parametrize("tip", ["panda_link4", "panda_link5"])
def test_a_rounded_pose_on_a_short_arm(panda, tip):
    robot = Robot(panda.urdf, tip)
    model, rounded = Model.nominal(robot), robot.forward(robot.random_joints(1, 3)[0]).round(3)
    assert model.solve(rounded).ok == (tip == "panda_link5")  # The elbow itself is on a sphere.
    strict = model.solve(rounded, orientation_tolerance=1e-6)
    assert strict.status == Status.UNREACHABLE
    assert 1e-6 < max(strict.position_error, strict.orientation_error) < 3e-3
    assert model.solve(rounded, position_tolerance=2e-3, orientation_tolerance=5e-3).ok
    assert model.solve(rounded[:3], position_tolerance=1e-3).ok


def test_free_axis_ignores_only_the_roll(panda):
    robot = Robot(panda.urdf, "panda_link7")
    locked = Model.nominal(robot).within([-9] * 6 + [0.0], [9] * 6 + [0.0])
    target = robot.forward([0.1, -0.5, 0.2, -2.0, 0.1, 1.6, 2.0])
    answer = locked.solve(target, free_axis=True)
    assert answer.ok
    assert answer.joints[6] == 0
    assert np.allclose(
        to_matrices(robot.forward(answer.joints))[:, 2:], to_matrices(target)[:, 2:], atol=2e-6
    )


@pytest.mark.parametrize("name", ["hybrid", "shipped_crisp"])
def test_any_link_fixed_to_the_tip(name, request):
    model = request.getfixturevalue(name)
    joints = model.solve(PANDA_WORK_POSE, PANDA_HOME).joints
    flange = model.forward(joints, link="panda_link8")
    assert (
        worst_miss(
            flange, to_poses(to_matrices(np.array(PANDA_WORK_POSE)) @ model.links["panda_link8"])
        )
        < 1e-5
    )
    assert np.allclose(model.solve(flange, joints, link="panda_link8").joints, joints, atol=1e-4)


def test_all_eight_solutions_of_a_ur10_nearest_first():
    robot, seed = arms.ur10(), np.array([0.3, -1.2, 1.4, -0.9, 1.1, 0.5])
    answers = Model.nominal(robot).solve_all(robot.forward(seed), seed, count=20)
    assert len(answers) == 8
    assert np.allclose(answers.joints[0], seed)
    assert (np.diff(np.linalg.norm(answers.joints - seed, axis=1)) >= 0).all()
    assert (
        worst_miss(urdf_forward(robot, answers.joints), np.tile(robot.forward(seed), (8, 1)))
        < 1.001e-6
    )


def test_narrowed_limits_are_kept(nominal, panda):
    lower = np.array([0.8, *panda.lower[1:]])
    answer = nominal.within(lower, panda.upper).solve(PANDA_WORK_POSE, PANDA_HOME)
    assert answer.ok
    assert answer.joints[0] >= 0.8
    with pytest.raises(JointError, match="panda_joint1 leaves nothing"):
        nominal.within(lower + 3, panda.upper)
