"""Plan a timed line that is checked against an obstacle."""

import crisp_ik

robot = crisp_ik.Robot.panda()
post = crisp_ik.Obstacle("post", crisp_ik.Box([0.05, 0.05, 0.6]), pose=[0.45, 0.3, 0.3])
checker = crisp_ik.CollisionChecker(robot, floor=0.0, obstacles=[post])
model = crisp_ik.Model.nominal(robot)
for end in (0.05, 0.3):
    line = [(0.45, -0.2, 0.35, 1, 0, 0, 0), (0.45, end, 0.35, 1, 0, 0, 0)]
    print(model.plan(line, robot.home, tip_speed=0.2, is_clear=checker.is_clear).message)
