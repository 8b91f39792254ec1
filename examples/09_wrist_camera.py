"""Learn an arm, and its camera's mount, from the poses that a board detector reports."""

import numpy as np
from scipy.spatial.transform import Rotation

import crisp_ik

robot = crisp_ik.Robot.panda()
real_arm = robot.biased(joint_bias=np.radians(0.5), link_bias=0.001)  # stands in for yours
board, camera_in_tip = np.array([0.5, 0.0, 0.0]), np.array([0.06, 0.0, -0.05])

# Views from 0.4 m, all round the board, with the tool's z axis toward it.
tilts = np.random.default_rng(0).uniform(-0.6, 0.6, (60, 3))
turns = Rotation.from_rotvec(tilts) * Rotation.from_euler("x", np.pi)
views = np.hstack([board - turns.apply([0, 0, 0.4]), turns.as_quat()])
answers = crisp_ik.Model.nominal(robot).solve_many(views, robot.random_joints(60))
joints = answers.joints[answers.ok]

# What the detector would report there: the board's pose in the camera.
tips = real_arm.forward(joints)
to_camera = Rotation.from_quat(tips[:, 3:]).inv()
seen = np.hstack([to_camera.apply(board - tips[:, :3]) - camera_in_tip, to_camera.as_quat()])

model = crisp_ik.train(robot, joints, seen)
print(*model.summary.notes, sep="\n")
print("the camera sits at", model.links["camera"][:3, 3].round(3), "in", robot.tip)
