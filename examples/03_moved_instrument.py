"""Keep a model after its instrument was moved."""

import numpy as np

import crisp_ik

robot = crisp_ik.Robot.panda()
real_arm = robot.biased(joint_bias=np.radians(1), link_bias=0.001)  # stands in for yours
monday, friday = robot.random_joints(40, 0), robot.random_joints(10, 1)
model = crisp_ik.train(robot, monday, real_arm.forward(monday))

positions = real_arm.forward(friday)[:, :3] + [2.0, 1.0, 0.0]  # seen from somewhere else
moved = crisp_ik.register(model, friday, positions, frame="tracker")
print("the tracker stands at", moved.frames["tracker"][:3, 3].round(3))
