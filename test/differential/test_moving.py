import math

import numpy as np
import pytest
from helpers import worst_miss

import crisp_ik
from benchmarks import arms, wild_targets
from benchmarks.hand_paths import ACCELERATION, PERIOD, hand_path, rigs, smooth_joints
from crisp_ik import DifferentialIK, Limit, Model
from crisp_ik.poses import pose_errors, to_matrices

RIGS = rigs()
DOWN = (1, 0, 0, 0)
FAR = (1.3, 0.1, 0.4, *DOWN)


def solver(rig, **options):
    models = [Model.nominal(robot) for robot in rig.robots]
    return DifferentialIK(models, rig.start, PERIOD, acceleration=ACCELERATION, **options)


def run(ik, targets):
    return np.array([ik.step(target).joints for target in targets])


def hold(ik, target, seconds=5.0):
    return [ik.step(target) for _ in range(round(seconds / PERIOD))]


@pytest.mark.parametrize("name", RIGS)
def test_a_path_inside_the_limits_is_followed_with_no_lag(name):
    rig = RIGS[name]
    targets = rig.poses(smooth_joints(rig, 3, 8.0))
    reached = rig.poses(run(solver(rig), targets))
    distances, angles = pose_errors(reached.reshape(-1, 7), targets.reshape(-1, 7))
    assert distances.max() < 1e-5
    assert angles.max() < 1e-3


@pytest.mark.parametrize("name", RIGS)
def test_a_noisy_hand_is_found_again_after_it_was_out_of_reach(name):
    rig = RIGS[name]
    targets = hand_path(rig, 5, 16.0).targets
    reached = rig.poses(run(solver(rig), targets))
    distances = np.linalg.norm((reached - targets)[..., :3], axis=2)
    assert distances[1000].max() > 0.03
    assert distances[-200:].mean() < 2e-3


@pytest.mark.parametrize("seed", range(18))
def test_wild_targets_pass_no_limit_and_a_still_one_brings_rest(seed):
    worst = wild_targets.run(seed, 1000)
    assert worst.past_a_limit == 0
    assert max(worst.velocity, worst.acceleration) < 1 + 1e-6
    assert worst.rests


def test_out_of_reach_the_arm_rests_as_near_as_it_can_and_comes_back(nominal, panda):
    ik = DifferentialIK(nominal, panda.home, PERIOD)
    last = hold(ik, FAR)[-1]
    assert not last.velocities.any()
    assert last.limited_by & (Limit.REACH | Limit.JOINT_LIMIT)
    nearest = np.linalg.norm(panda.forward(panda.random_joints(200_000))[:, :3] - FAR[:3], axis=1)
    assert last.position_error < nearest.min()
    assert last.position_error == pytest.approx(math.dist(panda.forward(last.joints)[:3], FAR[:3]))
    back = hold(ik, panda.forward(panda.home))[-1]
    assert max(back.position_error, back.orientation_error) < 1e-6
    assert not back.limited_by


def test_a_jump_is_not_overshot(nominal, panda):
    ik = DifferentialIK(nominal, panda.home, PERIOD)
    target = panda.forward(panda.home) + [0, 0.3, 0, 0, 0, 0, 0]
    steps = hold(ik, target, 3.0)
    assert steps[0].limited_by == Limit.ACCELERATION
    assert panda.forward([step.joints for step in steps])[:, 1].max() < target[1] + 1e-3
    assert steps[-1].position_error < 1e-6


@pytest.mark.parametrize("beside", [0.0, 1e-3, 0.02])
def test_a_wrist_singularity_is_passed_calmly(beside):
    rig = RIGS["UR5e"]
    (robot,) = rig.robots
    joints = np.tile(list(rig.start.values()), (500, 1))
    joints[:, 4] = -0.5 * np.cos(np.linspace(0, np.pi, 500))
    targets = robot.forward(joints)
    targets[:, 3] += beside * np.sin(np.linspace(0, np.pi, 500)) ** 2
    ik = DifferentialIK(Model.nominal(robot), joints[0], PERIOD, acceleration=ACCELERATION)
    followed = run(ik, targets)
    distances, angles = pose_errors(robot.forward(followed), targets)
    assert distances.max() < 0.01
    assert angles.max() < 0.1
    assert np.ptp(followed[:, 3]) < 1.5
    assert max(hold(ik, targets[-1])[-1].orientation_errors) < 1e-5


def test_an_arm_that_starts_stretched_out_bends():
    robot = arms.planar([0.3] * 5)
    ik = DifferentialIK(Model.nominal(robot), np.zeros(5), PERIOD, velocity=2)
    assert hold(ik, 0.9 * robot.forward(np.zeros(5))[:3])[-1].position_error < 1e-6


def test_a_preferred_posture_takes_only_the_freedom_that_is_left(nominal, panda):
    target = panda.forward(panda.home)
    ik = DifferentialIK(nominal, panda.home, PERIOD, posture={"panda_joint1": 1.5})
    steps = hold(ik, target)
    assert steps[-1].joints[0] > 0.2
    assert max(step.position_error for step in steps) < 2e-4


def test_a_free_axis_is_not_turned(nominal, panda):
    turned = panda.forward(panda.home + np.eye(7)[6])
    ik = DifferentialIK(nominal, panda.home, PERIOD, free_axis=True)
    assert hold(ik, turned, 1.0)[-1].joints == pytest.approx(panda.home, abs=1e-6)


def test_the_true_arm_follows_a_calibrated_model(panda):
    true_arm = panda.biased(np.radians(1), 0.002)
    joints = panda.random_joints(40)
    model = crisp_ik.train(panda, joints, true_arm.forward(joints))
    targets = panda.forward(smooth_joints(RIGS["Panda"], 0, 5.0))
    followed = run(DifferentialIK(model, RIGS["Panda"].start, PERIOD), targets)
    assert worst_miss(true_arm.forward(followed)[200:], targets[200:]) < 2e-5
    assert model.jacobian(joints) == pytest.approx(true_arm.jacobian(joints), abs=1e-4)


def test_sag_and_backlash_are_allowed_for(hybrid, panda):
    targets = panda.forward(smooth_joints(RIGS["Panda"], 0, 5.0))
    followed = run(DifferentialIK(hybrid, RIGS["Panda"].start, PERIOD), targets)
    assert worst_miss(hybrid.forward(followed, time_ordered=True)[200:], targets[200:]) < 1e-4
    assert worst_miss(hybrid.geometry.forward(followed), targets) > 3e-4


@pytest.mark.parametrize(
    "bad", [[np.nan] * 7, [0.4, 0, 0.4, 0, 0, 0, 0], [0.4] * 8, np.eye(4).ravel(), "up", None, []]
)
def test_a_bad_target_changes_nothing(nominal, panda, bad):
    ik, twin = (DifferentialIK(nominal, panda.home, PERIOD) for _ in range(2))
    for each in (ik, twin):
        hold(each, FAR, 0.3)
    with pytest.raises(crisp_ik.InputError, match="target"):
        ik.step(bad)
    assert (ik.step(to_matrices(np.array(FAR, float))).joints == twin.step(FAR).joints).all()


def test_a_brake_ends_at_rest_inside_the_limits(nominal, panda):
    ik = DifferentialIK(nominal, panda.home, PERIOD)
    steps = [*hold(ik, FAR, 0.6), *(ik.brake() for _ in range(100))]
    velocities = np.array([step.velocities for step in steps])
    assert np.abs(np.diff(velocities, axis=0)).max() < 4.0001 * PERIOD
    assert np.abs(velocities[59]).max() > 1
    assert not velocities[-1].any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"period": 0}, "period"),
        ({"start": np.zeros(7)}, "panda_joint4 is 0, outside"),
        ({"start": {"panda_joint1": 0}}, "no value for panda_joint2"),
        ({"velocity": -1}, "positive"),
        ({"acceleration": {"elbow": 1}}, "'elbow' is none of"),
        ({"checker": print}, "CollisionChecker"),
    ],
)
def test_bad_arguments_are_named(nominal, panda, options, words):
    with pytest.raises(crisp_ik.InputError, match=words):
        DifferentialIK(nominal, **{"start": panda.home, "period": PERIOD} | options)


def test_the_arm_slides_along_a_floor(nominal, panda):
    checker = crisp_ik.CollisionChecker(panda, floor=0.0)
    ik = DifferentialIK(nominal, panda.home, PERIOD, checker=checker)
    under = [(0.45, y, -0.05, *DOWN) for y in np.clip(np.linspace(-0.4, 0.6, 700), 0, 0.25)]
    steps = [ik.step(target) for target in under]
    assert all(checker.is_clear(step.joints) for step in steps)
    assert Limit.OBSTACLE in steps[-1].limited_by
    assert panda.forward(steps[-1].joints)[:3] == pytest.approx([0.45, 0.25, 0.01], abs=0.012)


@pytest.mark.parametrize("seed", range(3))
def test_wild_targets_enter_no_obstacle(nominal, panda, seed):
    plate = crisp_ik.Obstacle("plate", crisp_ik.Box((0.002, 0.6, 0.6)), (0.55, 0, 0.4))
    checker = crisp_ik.CollisionChecker(panda, floor=0.0, obstacles=[plate])
    ik = DifferentialIK(nominal, panda.home, 0.02, acceleration=10, checker=checker)
    joints = run(ik, wild_targets.wild_targets(panda, np.random.default_rng(seed), 700))
    assert all(map(checker.is_clear, joints))
    assert np.ptp(joints, axis=0).max() > 1
    assert np.abs(np.diff(joints, 2, axis=0)).max() < 10.0001 * 0.02**2
