"""Learn an arm from distances alone."""

import numpy as np

import crisp_ik

robot = crisp_ik.Robot.panda()
real_arm = robot.biased(joint_bias=np.radians(1), link_bias=0.001)  # stands in for yours
anchor = [0.8, 0.3, 0.1]
joints = crisp_ik.suggest(robot, 80, kind="distance", at=anchor)
lengths = np.linalg.norm(real_arm.forward(joints)[:, :3] - anchor, axis=1)
model = crisp_ik.train_setups(robot, [crisp_ik.Distances.of(robot, joints, lengths)])
print(
    f"{model.summary.held_out['model_mean_mm']:.4f} mm along the wire",
    *model.summary.notes,
    sep="\n",
)
