"""Solve one pose with the URDF alone."""

import crisp_ik

model = crisp_ik.Model.nominal(crisp_ik.Robot.panda())
for pose in ((0.45, 0.0, 0.35, 1, 0, 0, 0), (2.0, 0.0, 0.35, 1, 0, 0, 0)):
    solution = model.solve(pose)
    print("the pose", solution.describe())
    if solution.ok:
        print(solution.joints.round(3))
