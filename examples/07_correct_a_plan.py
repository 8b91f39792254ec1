"""Correct a planner's joints, as the relay does."""

import numpy as np

import crisp_ik

robot = crisp_ik.Robot.panda()
real_arm = robot.biased(joint_bias=np.radians(1), link_bias=0.001)  # stands in for yours
joints = robot.random_joints(40)
model = crisp_ik.train(robot, joints, real_arm.forward(joints))

planned = np.linspace(robot.home, robot.home + 0.3, 50)
for name, commanded in (("as planned", planned), ("corrected", model.to_real(planned))):
    misses = real_arm.forward(commanded)[:, :3] - robot.forward(planned)[:, :3]
    print(f"{name}: {1e3 * np.linalg.norm(misses, axis=1).max():.3f} mm from the plan")
