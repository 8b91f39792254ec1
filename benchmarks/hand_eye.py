"""What users run today: hand-eye calibration, which trusts the URDF, and robotkinecal."""

import io
from collections.abc import Iterator
from contextlib import redirect_stdout
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from crisp_ik import Corners, Robot
from crisp_ik.arrays import Array
from crisp_ik.measurements.opencv import cv2
from crisp_ik.poses import rigid, to_matrices


class HandEye(NamedTuple):
    """4x4 poses. The marker is the part on the arm, and the frame the part that stands still."""

    base_in_frame: Array
    marker_in_tip: Array

    def markers(self, tips: Array) -> Array:
        return self.base_in_frame @ tips @ self.marker_in_tip


def by_opencv(robot: Robot, rows: Corners) -> Iterator[HandEye]:
    """Each of OpenCV's five methods, with the frame's mean place."""
    tips = robot.chain.forward(rows.joints)
    markers = rows.as_points().poses
    frames = np.linalg.inv(rigid(markers[:, :3], Rotation.from_quat(markers[:, 3:])))
    for method in range(5):
        turn, shift = cv2.calibrateHandEye(
            tips[:, :3, :3], tips[:, :3, 3], frames[:, :3, :3], frames[:, :3, 3], method=method
        )
        if not np.isfinite(turn).all() or np.linalg.det(turn) < 0.5:
            continue
        mount = rigid(shift.ravel(), Rotation.from_matrix(turn))
        places = tips @ mount @ frames
        place = rigid(places[:, :3, 3].mean(axis=0), Rotation.from_matrix(places[:, :3, :3]).mean())
        yield HandEye(np.linalg.inv(place), mount)


def by_reprojection(robot: Robot, rows: Corners, start: HandEye) -> HandEye:
    """Both poses, fitted to the corners by least squares."""
    tips = robot.chain.forward(rows.joints)

    def moved(twists: Array) -> HandEye:
        shifts, turns = twists.reshape(2, 2, 3)
        return HandEye(*(np.array(start) @ rigid(shifts, Rotation.from_rotvec(turns))))

    def misses(twists: Array) -> Array:
        return rows.reprojection(moved(twists).markers(tips), flat_paper(rows)).ravel()

    return moved(least_squares(misses, np.zeros(12)).x)


def flat_paper(rows: Corners) -> Array:
    """The unknowns of pictures whose lens and board are as they were given."""
    return rows.first_guess(np.empty((0, 4, 4)))[0]


def by_robotkinecal(robot: Robot, rows: Corners, start: HandEye, joints: Array) -> Array:
    """The marker's 4x4 poses at some `joints`, once robotkinecal has fitted the joints' axes too.

    It takes the arm as screw axes in the frame that is measured in, so `start` places them.
    """
    from roboticstoolbox import PoERevolute, PoERobot
    from robotkinecal import SerialRobotKineCal
    from spatialmath import SE3

    *axes, tip = accumulate([start.base_in_frame, *robot.chain.frames], np.matmul)
    links = [PoERevolute(each[:3, 2], each[:3, 3]) for each in axes[1:]]
    calibration = SerialRobotKineCal(
        PoERobot(list(links), SE3(tip @ start.marker_in_tip, check=False))
    )
    # The toolbox adds a fixed link at each end, which robotkinecal would take for a joint.
    calibration.joint_screw_axis = [link.S.A for link in links]
    calibration.N_JOINTS = robot.dof
    measured = [SE3(pose, check=False) for pose in to_matrices(rows.as_points().poses)]
    calibration.set_observations(rows.joints, measured)
    with redirect_stdout(io.StringIO()):
        calibration.solve()
    return np.array([calibration.forward_kinematics(robot.dof + 1, row).A for row in joints])
