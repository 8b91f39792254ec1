"""Follow a target that moves, and that leaves the arm's reach on its way."""

import numpy as np

import crisp_ik

robot = crisp_ik.Robot.panda()
model = crisp_ik.Model.nominal(robot)  # or crisp_ik.load("arm.npz")
period = 0.01
ik = crisp_ik.DifferentialIK(model, robot.home, period, acceleration=10.0)

start = robot.forward(robot.home)
for tick in range(1201):
    forward = 0.35 * (1 - np.cos(2 * np.pi * tick / 1200))
    step = ik.step(start + [forward, 0, 0, 0, 0, 0, 0])
    # Here you would send step.joints to the arm, and wait for the next period.
    if tick % 150 == 0:
        why = step.limited_by or "on target"
        print(f"{tick * period:4.1f} s: {1e3 * step.position_error:7.3f} mm off ({why})")
