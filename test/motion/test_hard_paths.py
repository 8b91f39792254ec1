"""Everyday paths that are hard on a planner."""

import numpy as np
import pytest
from helpers import case_robot
from scipy.spatial.transform import Rotation

from crisp_ik import Model, Status
from crisp_ik.motion.planning.line import nearest_on_path

SHIFT = np.eye(7)


@pytest.fixture(scope="module")
def six():
    return Model.nominal(case_robot("six.urdf"))


def planned(model, poses, start, tolerance=2e-4, **options):
    """The trajectory, once it is seen to start at `start` and to keep to the whole path."""
    poses = np.array(poses)
    motion = model.plan(poses, start, line_tolerance=tolerance, **options)
    assert motion.ok, motion.message
    path = motion.trajectory
    tips = model.forward(path.at(np.linspace(path.times[motion.path_start], path.duration, 500)))[
        :, :3
    ]
    assert np.allclose(path.positions[0], start)
    assert np.linalg.norm(tips - nearest_on_path(tips, poses[:, :3]), axis=1).max() < tolerance
    assert np.linalg.norm(tips[-1] - poses[-1, :3]) < 1e-5
    assert path.is_inside(model.lower, model.upper)
    return path


def rolled(pose, axis, angle):
    turns = Rotation.from_quat(pose[3:]) * Rotation.from_rotvec(
        np.outer(np.linspace(0, angle, 17), axis)
    )
    return np.hstack([np.tile(pose[:3], (17, 1)), turns.as_quat()])


@pytest.mark.parametrize("way", [1, -1])
def test_a_singular_wrist_turns_on_the_spot_first(six, way):
    pose = six.forward(np.zeros(6))
    path = planned(six, [pose, pose + 0.05 * way * SHIFT[1]], np.zeros(6))
    assert np.abs(path.positions[:, [3, 5]]).max(axis=0) == pytest.approx(np.pi / 2, abs=0.15)
    assert np.abs(path.positions[:, :3]).max() < 0.2


@pytest.mark.parametrize(
    ("name", "start"),
    [("six.urdf", [0, 0.4, -np.pi / 2, 0, 0.8, 0]), ("seven.urdf", [0, 0.4, 0, 0, 0, 0.8, 0])],
)
def test_a_stretched_arm_goes_inward(name, start):
    model = Model.nominal(case_robot(name))
    pose = model.forward(start)
    planned(model, [pose, pose - 0.1 * (np.sin(0.4) * SHIFT[0] + np.cos(0.4) * SHIFT[2])], start)


def test_the_approach_unwinds_a_joint(six):
    start = [0, 0.2, 0.2, 0, 0.8, 5.9]
    poses = rolled(six.forward(start), [1, 0, 0], np.pi / 2)
    assert planned(six, poses, start).positions[-1, 5] == pytest.approx(5.9 - 1.5 * np.pi, abs=1e-4)
    assert "j6 is stopped by its limit of 6.28" in six.plan(poses, start, max_swing=1).message


@pytest.mark.parametrize("offset", [0, 3e-4, 1e-3, 3e-3, 1e-2])
def test_a_singularity_is_passed_slowly(six, offset):
    ends = np.array([[0, 0, -0.3, 0, 0.3, 0], [0, 0, 0.3, 0, -0.3, 0]])
    planned(six, six.forward(ends) + offset * SHIFT[1], ends[0])


def test_a_path_ends_on_a_limit(six):
    ends = np.array([[0, 0.2, 0, 0, 1.7, 0], [0, 0.2, 0, 0, 2.1, 0]])
    assert planned(six, six.forward(ends), ends[0]).positions[-1, 4] == pytest.approx(2.1, abs=1e-5)


def test_noise_is_smoothed_inside_the_tolerance(six):
    start = [0, 0.2, 0.2, 0, 0.8, 0]
    poses = six.forward(start) + np.linspace(0, 0.2, 500)[:, None] * SHIFT[1]
    poses[:, :3] += np.random.default_rng(0).normal(0, 2e-4, (500, 3))
    assert planned(six, poses, start, 2e-3, tip_speed=0.1).duration < 2.6


def test_the_last_joint_does_a_roll_alone():
    seven, start = Model.nominal(case_robot("seven.urdf")), [0, 0.3, 0, 1.9, 0, 0.9, 0]
    path = planned(seven, rolled(seven.forward(start), [0, 0, 1], 2 * np.pi), start)
    assert np.ptp(path.positions, axis=0) == pytest.approx([0] * 6 + [2 * np.pi], abs=1e-3)


def test_an_arm_that_must_travel_takes_the_branch_that_lasts(six):
    along = np.linspace([0.3, 0.2, 0.2, -0.4, -0.8, 0], [0.3, 0.2, 0.2, 0.9, -0.8, 0], 20)
    path = planned(six, six.forward(along), [0, 0, 0, 2.7, 0.8, 3])
    assert np.abs(path.positions[:, 3]).max() < 3.3


def test_max_step_refuses_an_answer_a_turn_away(six):
    joints = np.array([0, 0.2, 0.2, 0, 0.8, 6.275])
    past = six.forward(joints + 0.01 * np.eye(6)[5])
    assert six.solve(past, joints).ok
    assert six.solve(past, joints, max_step=0.1).status == Status.TOO_FAR
    assert six.solve_all(past, joints, max_step=0.1)[0].status == Status.TOO_FAR
    assert six.solve_many([past, six.forward(joints - 0.05)], joints, max_step=0.1).ok.tolist() == [
        False,
        True,
    ]
