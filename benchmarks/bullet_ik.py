"""PyBullet's inverse kinematics, with its default damped least squares."""

from typing import Any

import numpy as np

from crisp_ik import Robot
from crisp_ik.arrays import Array
from crisp_ik.sim.bullet import BulletRobot, pybullet


class BulletIK:
    def __init__(self, robot: Robot, iterations: int = 100, damping: float | None = None) -> None:
        self._bullet = BulletRobot(robot)
        self._dof = robot.dof
        self._joints = [self._bullet.joint_index[name] for name in robot.joint_names]
        self._tip = self._bullet.link_index[robot.tip]
        self._world = self._bullet.client._client
        self._options: dict[str, Any] = {"maxNumIterations": iterations, "residualThreshold": 1e-6}
        if damping is not None:  # The list must cover the fingers too, or it is ignored.
            self._options["jointDamping"] = [damping] * len(robot.tree.complete({}))

    def solve(self, pose: list[float], seed: list[float]) -> tuple[float, ...]:
        body = self._bullet.body
        world = self._world
        pybullet.resetJointStatesMultiDof(
            body, self._joints, [[q] for q in seed], physicsClientId=world
        )
        joints = pybullet.calculateInverseKinematics(
            body, self._tip, pose[:3], pose[3:], physicsClientId=world, **self._options
        )
        return joints[: self._dof]

    def solve_path(self, poses: Array, seed: Array) -> Array:
        answers = [seed.tolist()]
        for pose in poses.tolist():
            answers.append(self.solve(pose, answers[-1]))
        return np.array(answers[1:])
