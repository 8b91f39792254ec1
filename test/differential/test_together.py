import numpy as np
import pytest

import crisp_ik
from benchmarks import arms
from benchmarks.hand_paths import PERIOD, rigs
from crisp_ik import DifferentialIK, Model, Robot, solve_together
from crisp_ik.poses import pose_errors

TORSO = rigs()["Humanoid"]
HANDS = [Model.nominal(robot) for robot in TORSO.robots]


def test_two_hands_on_one_waist_are_solved():
    lower, upper, _ = TORSO.limits()
    for poses in TORSO.poses(np.random.default_rng(0).uniform(lower, upper, (30, 17))):
        answer = solve_together(HANDS, poses)
        assert answer.ok
        assert answer.joint_names == tuple(TORSO.start)
        assert ((lower <= answer.joints) & (answer.joints <= upper)).all()
        assert np.max(pose_errors(TORSO.poses(answer.joints[None])[0], poses)) < 1.01e-6


def test_poses_that_only_each_hand_alone_can_reach_are_refused():
    turned = np.zeros((2, 17))
    turned[:, 1] = -0.5, 0.5
    turned[0, [4, 6]] = 1.9, 1.5
    turned[1, [11, 13]] = -1.9, 1.5
    left, right = TORSO.poses(turned)[[0, 1], [0, 1], :3]
    assert HANDS[0].solve(left)
    assert HANDS[1].solve(right)
    assert solve_together(HANDS, [left, right]).status == crisp_ik.Status.UNREACHABLE


def test_an_answer_is_near_its_seed_and_targets_may_be_mixed():
    start = np.array(list(TORSO.start.values()))
    left, right = TORSO.poses(start[None] + 0.05)[0]
    answer = solve_together(HANDS, [left, right[:3]], TORSO.start)
    assert answer.ok
    assert np.abs(answer.joints - start).max() < 0.2


def test_the_second_hand_avoids_obstacles_too():
    ball = '<collision><geometry><sphere radius="0.04"/></geometry></collision></link>'
    urdf = TORSO.robots[0].urdf.replace('_hand"/><joint', f'_hand">{ball}<joint')
    # With no shape between them, the hands would count as neighbours, which may touch.
    urdf = urdf.replace('<link name="torso"/>', f'<link name="torso">{ball}')
    robots = [Robot(urdf, tip) for tip in ("left_hand", "right_hand")]
    checker = crisp_ik.CollisionChecker(robots[0], floor=0.05)
    ik = DifferentialIK([Model.nominal(r) for r in robots], TORSO.start, PERIOD, checker=checker)
    targets = [(0.3, 0.2, 0.2), (0.3, -0.2, -0.1)]
    hands = TORSO.poses(np.array([ik.step(targets).joints for _ in range(400)]))
    assert hands[:, 1, 2].min() > 0.09
    assert hands[-1, :, 2] == pytest.approx([0.2, 0.094], abs=0.003)
    met = TORSO.poses(np.array([ik.step([(0.3, 0, 0.2)] * 2).joints for _ in range(400)]))
    assert np.linalg.norm(met[:, 0, :3] - met[:, 1, :3], axis=1).min() > 0.08


def test_mistakes_with_several_tips_are_named():
    with pytest.raises(crisp_ik.UrdfError, match="one tip"):
        Robot(TORSO.robots[0].urdf, ["left_hand", "right_hand"])
    with pytest.raises(crisp_ik.InputError, match="2 targets"):
        solve_together(HANDS, [(0.3, 0, 0.2)])
    with pytest.raises(crisp_ik.InputError, match="target 2: x is nan"):
        DifferentialIK(HANDS, TORSO.start, PERIOD).step([(0.3, 0, 0.2), (np.nan, 0, 0)])
    with pytest.raises(crisp_ik.InputError, match="same joints"):
        solve_together(HANDS[:1] * 2, [(0.3, 0, 0.2)] * 2)


@pytest.mark.parametrize("degrees", [0.2, 1, 3])
def test_a_short_arm_does_not_roll_its_wrist_for_a_slight_tilt(degrees):
    robot = arms.so101()
    model = Model.nominal(robot)
    rng = np.random.default_rng(0)
    seeds = 0.7 * robot.random_joints(100)
    targets = robot.forward(seeds)
    targets[:, 3:] += rng.normal(0, np.radians(degrees) / 4, (100, 4))
    answers = model.solve_many(targets, seeds, free_axis=True)
    rolls = np.abs(answers.joints - seeds)[answers.ok, 4]
    assert answers.ok.mean() > 0.9
    assert np.percentile(rolls, 90) < 0.06


def test_a_roll_that_is_not_needed_stays_near_the_seed_after_a_restart(nominal, panda):
    seeds = panda.random_joints(200, 1)
    answers = nominal.solve_many(panda.forward(panda.random_joints(200)), seeds, position_only=True)
    assert np.percentile(np.abs(answers.joints - seeds)[:, 6], 90) < 0.3
