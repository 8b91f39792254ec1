"""Every branch of a pose, against a wide search."""

import math

import numpy as np
import pytest
from helpers import case_robot, worst_miss

import crisp_ik
from benchmarks import arms
from crisp_ik import Model, Status

Q, HALF = math.pi / 2, (-3.2, 3.2)
WRIST = [((0.03, -0.4, 0), Q, *HALF), ((0, 0, 0), -Q, *HALF), ((0, 0, 0), Q, *HALF)]
ARMS = {
    "three parallel": arms.ur10(),
    "rounded": crisp_ik.Robot(arms.ur10().urdf.replace(str(Q), "1.57"), "tool"),
    "spherical wrist": case_robot("six.urdf"),
    "offset shoulder": arms.spherical_wrist(),
    "shoulder meets": arms.serial_arm(
        "a",
        [((0, 0, 0.3), 0, *HALF), ((0, 0, 0), Q, *HALF), ((0.4, 0, 0.1), 0.5, *HALF), *WRIST],
        (0, 0, 0.1),
    ),
    "shoulder parallel": arms.serial_arm(
        "b",
        [((0, 0, 0.3), 0, *HALF), ((0.3, 0, 0), 0, *HALF), ((0.3, 0, 0.1), Q, *HALF), *WRIST],
        (0, 0, 0.1),
    ),
    "wrist at the base": arms.serial_arm(
        "c",
        [
            ((0, 0, 0.3), 0, *HALF),
            *WRIST[1:],
            ((0.03, 0, 0.4), Q, *HALF),
            ((0.4, 0, 0), 0, *HALF),
            ((0.1, 0, 0), Q, *HALF),
        ],
        (0, 0, 0.1),
    ),
}


def gaps(some, others):
    """From each of `some` to the nearest of `others`, whatever their windings."""
    return np.abs((some[:, None] - others + np.pi) % (2 * np.pi) - np.pi).max(axis=2).min(axis=1)


@pytest.mark.parametrize("name", ARMS)
def test_the_closed_form_has_each_branch_that_a_search_finds_once(name):
    model, certain = Model.nominal(ARMS[name]), 0
    seeds = model.robot.random_joints(60, 1)
    for joints, found in zip(
        own := model.robot.random_joints(40), model.solve_all_many(model.forward(own)), strict=True
    ):
        pose = model.forward(joints)
        searched = model.solve_many(
            [pose] * 60, seeds, position_tolerance=1e-9, orientation_tolerance=1e-9
        )
        assert worst_miss(model.forward(found.joints), pose) < 2e-6
        assert all(
            gaps(found.joints[i : i + 1], found.joints[:i]) > 1e-3 for i in range(1, len(found))
        )
        if found.complete:
            certain += 1
            assert (
                gaps(np.vstack([joints, searched.joints[searched.ok]]), found.joints).max() < 1e-2
            )
    assert certain >= 30


def test_branches_are_polished_on_the_learned_arm():
    robot = arms.ur10()
    true_arm, joints = robot.biased(np.radians(1), 0.001), robot.random_joints(100)
    model = crisp_ik.train(robot, joints, true_arm.forward(joints))
    wanted = robot.random_joints(200, 1)
    answers = model.solve_all_many(true_arm.forward(wanted))
    assert (
        np.mean(
            [
                gaps(q[None], found.joints)[0] < 1e-2
                for q, found in zip(wanted, answers, strict=True)
            ]
        )
        > 0.98
    )
    assert (
        max(
            worst_miss(true_arm.forward(found.joints), true_arm.forward(q))
            for q, found in zip(wanted, answers, strict=True)
        )
        < 1e-4
    )


def test_windings_come_on_request():
    model, joints = Model.nominal(arms.ur10()), np.array([4.0, -1.0, 1.2, -5.0, 1.0, 0.5])
    nearest, every = (
        model.solve_all(model.forward(joints), joints, windings=windings)
        for windings in (False, True)
    )
    assert np.allclose(nearest.joints[0], joints)
    assert len(np.unique(every.joints.round(3), axis=0)) == 64 * len(nearest)
    assert nearest.complete
    assert not model.solve_all(model.forward(joints), count=2).complete


def test_a_singular_pose_or_a_redundant_arm_is_not_complete(nominal):
    six = Model.nominal(ARMS["spherical wrist"])
    for model, joints in ((six, np.zeros(6)), (nominal, nominal.robot.home)):
        found = model.solve_all(model.forward(joints), joints)
        assert np.allclose(found.joints[0], joints, atol=1e-5)
        assert not found.complete


def test_a_pose_far_out_of_reach_says_roughly_by_how_much(nominal):
    answer = nominal.solve([3, 0, 0.333, 0, 1, 0, 1])
    assert answer.status == Status.UNREACHABLE
    assert 2.0 < answer.position_error < 2.3


def test_one_forward_call_agrees_with_many(hybrid):
    joints = hybrid.robot.random_joints(200)
    assert np.allclose([hybrid.forward(row) for row in joints], hybrid.forward(joints), atol=1e-12)
    for bad in (np.full(7, np.nan), np.zeros(6)):
        with pytest.raises(crisp_ik.JointError):
            hybrid.forward(bad)
