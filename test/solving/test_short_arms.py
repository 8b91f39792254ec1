"""An arm of fewer than six joints meets the position, and comes near in orientation."""

import numpy as np
import pytest
from helpers import case_robot
from scipy.spatial.transform import Rotation

import crisp_ik
from benchmarks.independent import model_forward
from crisp_ik import Model, Status
from crisp_ik.poses import pose_errors

SHORT = case_robot("short.urdf")
JOINTS = np.random.default_rng(0).uniform([-2, 0.2, 0.3, -1], [2, 0.8, 1.2, 1], (200, 4))
POSES = SHORT.forward(JOINTS)


@pytest.fixture(scope="module")
def trained():
    joints = SHORT.random_joints(80)
    return crisp_ik.train(SHORT, joints, SHORT.biased(0.005, 0.001).forward(joints))


def test_rounded_and_calibrated_poses_are_met_in_position(trained):
    for model, poses, most in (
        (Model.nominal(SHORT), POSES.round(4), 1e-3),
        (trained, POSES, 0.05),
    ):
        answers = model.solve_many(poses)
        distance, angle = pose_errors(model_forward(model, answers.joints), poses)
        assert answers.ok.all()
        assert (distance.max() <= 1.001e-6, angle.max() < most) == (True, True)
        assert np.allclose(answers.orientation_error, angle, atol=1e-7)
        assert model.solve(poses[0]).ok


def test_the_orientation_is_as_near_as_the_arm_allows():
    # The arm's plane is fixed by the position, so a turn about the tool's x axis is all left over.
    poses = POSES.copy()
    poses[:, 3:] = (
        Rotation.from_quat(poses[:, 3:]) * Rotation.from_rotvec([0.06, 0.3, 0])
    ).as_quat()
    answers = Model.nominal(SHORT).solve_many(poses, JOINTS)
    assert answers.ok.mean() > 0.9
    assert answers.orientation_error[answers.ok].max() < 0.0601


def test_an_explicit_tolerance_is_honoured_and_a_near_miss_called_one(trained):
    miss = trained.solve(POSES[0], orientation_tolerance=1e-6)
    assert miss.status == Status.UNREACHABLE
    assert "within the tolerance" in miss.describe()
    rolled = [
        *POSES[0, :3],
        *(Rotation.from_quat(POSES[0, 3:]) * Rotation.from_rotvec([0.4, 0, 0])).as_quat(),
    ]
    assert "in that orientation" in trained.solve(rolled).describe()
    assert trained.solve(rolled, orientation_tolerance=0.5).ok
    assert "outside the workspace" in trained.solve([3, 0, 0, 0, 0, 0, 1]).describe()


def test_a_calibrated_short_arm_follows_a_path(trained):
    poses = SHORT.forward(np.linspace(JOINTS[0], JOINTS[1], 60))
    trajectory = trained.plan(poses, JOINTS[0]).trajectory
    assert pose_errors(trained.forward(trajectory.positions[-1]), poses[-1])[0] <= 1.001e-6
