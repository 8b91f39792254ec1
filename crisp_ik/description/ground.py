"""The link that stands still, for a chain whose own base moves, as a head or a turntable does."""

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot


def ground_of(robot: Robot) -> str:
    """The base; or the URDF's root, if joints of the chain move the base."""
    return robot.root if robot.upward_axes else robot.base


class Grounded:
    """The chain from the ground to a link, moved by a robot's joints. Its others are at rest."""

    def __init__(self, robot: Robot, link: str) -> None:
        arm = robot.between(ground_of(robot), link)
        self.chain = arm.chain
        names = arm.joint_names
        at_rest = robot.tree.complete({})
        self._at_rest = np.array(
            [at_rest[name] * (name not in robot.joint_names) for name in names]
        )
        self._choice = np.array([[float(a == b) for b in names] for a in robot.joint_names])

    def joints(self, of_the_robot: Array) -> Array:
        return of_the_robot @ self._choice + self._at_rest

    def origins(self, of_the_robot: Array) -> Array:
        """Of each joint, and then of the link: (n, axes + 1, 3)."""
        return self.chain.origins(self.joints(of_the_robot))

    def places(self, of_the_robot: Array) -> Array:
        """Of the link: (n, 3)."""
        return self.chain.forward(self.joints(of_the_robot))[:, :3, 3]
