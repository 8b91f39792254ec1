"""No trajectory leaves that jumps, breaks a limit or starts elsewhere."""

import numpy as np
import pytest
from helpers import case_robot

from crisp_ik import Model, MotionError, Status, limits
from crisp_ik.description.robot import PANDA_HOME
from crisp_ik.motion.control.gate import require_safe_from_rest
from crisp_ik.motion.limits import MotionLimits
from crisp_ik.motion.trajectory import Trajectory, curve_of

SIX = case_robot("six.urdf")
INSIDE = np.array([0, 0.2, 0, 0, 1.7, 0])
J5 = np.eye(6)[4]


@pytest.mark.parametrize(
    ("times", "shifts", "speeds", "complaint"),
    [
        ([0, 1], [0.1, 0.1], [0, 0], "j5 would jump by 0.1"),
        ([0, 1], [0, 0.1], [0.1, 0], "j5 would jump in velocity"),
        ([0, 1], [0, 0.1], [0, 0.1], "not at rest"),
        ([0, 2], [0, 0.5], [0, 0], "j5 would pass its position limit"),
        ([0, 2], [0, -3], [0, 0], "velocity limit"),
        ([0.1, 1], [0.1, 0.1], [0, 0], "j5 would accelerate at 60"),
        ([0, 1], [0, np.nan], [0, 0], "NaN"),
        ([0, 0], [0, 0], [0, 0], "do not increase"),
    ],
)
def test_the_gate_names_what_it_refuses(times, shifts, speeds, complaint):
    trajectory = Trajectory(np.array(times), INSIDE + np.outer(shifts, J5), np.outer(speeds, J5))
    with pytest.raises(MotionError, match=complaint):
        require_safe_from_rest(curve_of(trajectory), INSIDE, MotionLimits.of(SIX))


def test_a_plan_starts_where_the_arm_is_or_is_refused_by_joint():
    model, pose = Model.nominal(SIX), SIX.forward(INSIDE)
    refused = model.plan(pose, INSIDE + 0.7 * J5)
    assert (refused.status, refused.trajectory) == (Status.START_OUTSIDE_LIMITS, None)
    assert "j5 is at 2.4, outside its limits -2.1 to 2.1" in refused.message
    narrow = model.within(INSIDE - 0.1, INSIDE + 0.1)
    for planner, start in ((model, INSIDE + 0.401 * J5), (narrow, INSIDE - 0.3)):
        trajectory = planner.plan(pose, start).trajectory
        assert np.array_equal(trajectory.positions[0], start)
        assert trajectory.peaks()[1].max() <= 4.0


def test_the_move_to_the_first_pose_is_short_wherever_a_short_one_exists(nominal, panda):
    rng = np.random.default_rng(0)
    starts = panda.random_joints(1000, rng)
    ends = np.clip(starts + rng.uniform(-0.25, 0.25, starts.shape), panda.lower, panda.upper)
    plain = nominal.solve_many(poses := panda.forward(ends), starts).joints
    hard = np.flatnonzero(np.abs(plain - starts).max(axis=1) > 0.6)
    assert len(hard) > 0
    for row in hard:
        reached = nominal.plan(poses[row], starts[row]).trajectory.positions[-1]
        assert np.linalg.norm(reached - starts[row]) <= 1.01 * np.linalg.norm(
            ends[row] - starts[row]
        )


def test_the_swing_to_the_first_pose_can_be_bounded(nominal, panda):
    pose = panda.forward(np.add(PANDA_HOME, [1.0, 0, 0, 0, 0, 0, 0]))
    free = np.abs(nominal.plan(pose, PANDA_HOME).trajectory.positions - PANDA_HOME).max()
    bounded = nominal.plan(pose, PANDA_HOME, max_swing=0.95 * free).trajectory
    assert np.abs(bounded.positions - PANDA_HOME).max() <= 0.95 * free + 1e-12
    refused = nominal.plan(pose, PANDA_HOME, max_swing=0.1)
    assert refused.status == Status.TOO_FAR
    assert "would swing panda_joint" in refused.message


def test_a_long_path_keeps_the_limit_on_points(nominal):
    poses = [(0.4, 0.3 * side, 0.3, 1, 0, 0, 0) for side in (1, -1) * 150]
    motion = nominal.plan(poses, PANDA_HOME)
    assert 10_000 < len(motion.trajectory.times) <= limits.MAX_PATH_STEPS
