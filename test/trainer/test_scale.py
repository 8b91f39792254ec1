"""The size of measured poses against the URDF's, where the arm travels little. All simulated."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import crisp_ik
from crisp_ik.poses import rigid, to_matrices, to_poses
from crisp_ik.trainer.mistakes import scale_against_urdf

PANDA = crisp_ik.Robot.panda()
COUNT = 300


@pytest.mark.parametrize("widest_yaw", [0.0, 0.8])
def test_a_tool_that_turns_about_one_axis_at_most_shows_no_false_scale(widest_yaw):
    home = to_matrices(PANDA.forward(PANDA.home[None]))[0]
    starts = np.tile(PANDA.home, (COUNT, 1))
    for seed in range(10):
        rng = np.random.default_rng(seed)
        yaws = Rotation.from_rotvec(rng.uniform(-widest_yaw, widest_yaw, (COUNT, 1)) * [0, 0, 1])
        tips = home @ rigid(rng.uniform(-0.015, 0.015, (COUNT, 3)), yaws)
        joints = crisp_ik.Model.nominal(PANDA).solve_many(to_poses(tips), starts).joints
        shifts = rng.normal(0, 1e-4, (COUNT, 3))
        noise = rigid(shifts, Rotation.from_rotvec(rng.normal(0, 1e-3, (COUNT, 3))))
        frame = rigid([1, 0, 0], Rotation.random(random_state=seed))
        rows = crisp_ik.Poses.of(PANDA, joints, to_poses(frame @ tips @ noise))
        assert scale_against_urdf(PANDA, rows) == 1
