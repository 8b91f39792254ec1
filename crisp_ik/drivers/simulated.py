"""A made-up arm and camera behind the drivers' protocols, to try a calibration on."""

import re
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.payload import Payload
from crisp_ik.description.robot import Robot
from crisp_ik.measurements.point import Points
from crisp_ik.poses import to_poses
from crisp_ik.sim.camera_rig import BOARD_IN_BASE, LOOKING_DOWN
from crisp_ik.sim.worn_cell import WornCell
from crisp_ik.vision.board import Board
from crisp_ik.vision.rendering import Renderer

_BALL_RADIUS = 0.035  # m


class SimulatedCell:
    """A worn Panda with a wrist camera over a sheet: an `ArmDriver` and a `CameraDriver`.

    Its moves take no time, and its pictures are rendered.

    Args:
        seed: Of its errors.

    Attributes:
        robot (Robot): The arm as its URDF describes it. Its meshes come with PyBullet; without
            that, each link is a ball.
        square (float): A square's side on its sheet, as a ruler gives it, in metres.
    """

    def __init__(self, seed: int = 0) -> None:
        self._cell = WornCell(seed)
        self._board = Board()
        self._renderer = Renderer(self._board, scale=self._cell.scale, lift=self._cell.lift)
        self._joints = LOOKING_DOWN.copy()
        self._tip = self._cell.move_to(self._joints)
        robot = self._cell.robot
        self.robot = robot if find_spec("pybullet_data") else _with_balls(robot)
        self.square = self._board.square * self._cell.measured_scale

    def read_joints(self) -> Array:
        """Return the encoders' readings."""
        return self._joints

    def move_to(self, joints: Array, seconds: float) -> None:
        """Be there at once.

        Args:
            joints: Where.
            seconds: It is ignored.
        """
        self._joints = np.array(joints)
        self._tip = self._cell.move_to(self._joints)

    def stop(self) -> None:
        """It is never under way."""

    def take_picture(self) -> Array:
        """Return what the wrist camera sees."""
        return self._renderer.picture(self._cell.board_in_camera(self._tip))

    def hold(self, payload: Payload) -> None:
        """Put a weight on the tool, in place of any other.

        Args:
            payload: With no mass, it takes the weight off.
        """
        self._cell.payload = payload
        self._tip = self._cell.move_to(self._joints)

    def touches(self) -> Points:
        """Return the rows of a person who puts the tool on each mark of the sheet three times."""
        marks = np.array(list(self._board.marks.values()))
        joints, places = self._cell.touches(marks, self._board.size)["board"]
        return replace(Points.of(self.robot, joints, places), frame="board", marker=self.robot.tip)

    def true_tip(self, joints: ArrayLike) -> Array:
        """Return the pose at which the tool really is, in the board's frame.

        Args:
            joints: The encoders' readings, (dof,).
        """
        tip = self._cell.mean_tips(self.robot.as_joints(joints))[0]
        return to_poses(np.linalg.solve(BOARD_IN_BASE, tip))


def _with_balls(robot: Robot) -> Robot:
    ball = f'<sphere radius="{_BALL_RADIUS}"/>'
    return robot.changed(urdf=re.sub(r"<mesh [^>]*/>", ball, robot.urdf))
