"""Learn an arm from measured poses, and see where it really goes."""

import numpy as np

import crisp_ik

robot = crisp_ik.Robot.panda()
real_arm = robot.biased(joint_bias=np.radians(1), link_bias=0.001)  # stands in for yours
joints = crisp_ik.suggest(robot, 30)
model = crisp_ik.train(robot, joints, real_arm.forward(joints))
model.save("arm.npz")

pose = np.array([0.45, 0.0, 0.35, 1, 0, 0, 0])
for name, solver in (("URDF", crisp_ik.Model.nominal(robot)), ("model", crisp_ik.load("arm.npz"))):
    reached = real_arm.forward(solver.solve(pose).joints)
    print(f"{name}: {1e3 * np.linalg.norm(reached[:3] - pose[:3]):.4f} mm off")
