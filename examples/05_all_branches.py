"""List the branches of a pose."""

import crisp_ik

robot = crisp_ik.Robot(crisp_ik.Robot.panda().urdf, tip="panda_link6")
model = crisp_ik.Model.nominal(robot)
branches = model.solve_all(model.forward([0.3, -0.4, 0.5, -2.0, 0.4, 1.6]))
print(branches.joints.round(2), "certainly all:", branches.complete)
