"""Arms and cameras for `benchmarks.drivers`. They share no code with the package's simulator.

The pictures are OpenCV's own drawing of the board, seen through a distorting lens.
"""

from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import arms
from crisp_ik import Board, Robot
from crisp_ik.arrays import Array
from crisp_ik.poses import rigid

_TEXELS_A_SQUARE = 100
_MARGIN = 60  # texels
Optics = tuple[int, int, float]
_HD = 1280, 720, 900.0


@dataclass(frozen=True)
class Faults:
    """In radians and metres."""

    zeros: float
    frames: float  # of each joint's origin; its tilt is five times as much, in radians
    backlash: float
    sag: float  # of a joint that holds the whole arm out level
    count: float  # of an encoder
    scatter: float


WORN = Faults(3e-3, 5e-4, 2e-4, 1.5e-3, 1e-5, 4e-5)
HOBBY = Faults(np.radians(3), 5e-4, np.radians(1), np.radians(1.5), 2 * np.pi / 4096, 3e-4)


@cache
def _drawing(board: Board) -> Array:
    tags = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_100)
    drawn = cv2.aruco.CharucoBoard((board.columns, board.rows), board.square, board.tag, tags)
    size = _TEXELS_A_SQUARE * np.array([board.columns, board.rows]) + 2 * _MARGIN
    picture = drawn.generateImage(tuple(size.tolist()), marginSize=_MARGIN)
    return cv2.GaussianBlur(30 + 0.75 * picture.astype(np.float32), (0, 0), 1.5)


class Desk:
    """An arm's driver and a camera's. The arm carries one of `board` and `camera`.

    Args:
        carried: That part's pose in the tip.
        standing: The other's, in the base frame.
        optics: The picture's width and height, and the focal length.
    """

    def __init__(
        self,
        robot: Robot,
        faults: Faults,
        start: list[float],
        board: Board,
        carried: Array,
        standing: Array,
        optics: Optics,
        on_wrist: bool,
        seed: int,
    ) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self.robot = robot
        self.board = board
        self.carried = carried
        self.standing = standing
        self._faults = faults
        self.on_wrist = on_wrist
        errors = rng.normal(0, faults.frames / np.sqrt(3), (2, robot.dof + 1, 3))
        self._frames = robot.chain.frames @ rigid(errors[0], Rotation.from_rotvec(5 * errors[1]))
        self._zeros = faults.zeros * rng.choice([-1, 1], robot.dof) * rng.uniform(0.7, 1, robot.dof)
        self.start = np.array(start, dtype=float)
        self._motors = self.start
        self._links = self._motors.copy()  # They trail the motors, inside the play.
        self._scatter = np.zeros(robot.dof)
        width, height, focal = optics
        self._size = width, height
        matrix = np.array([[focal, 0, width / 2 + 5], [0, focal, height / 2 - 3], [0, 0, 1]])
        pixels = np.dstack(np.meshgrid(*((np.arange(2 * n) - 0.5) / 2 for n in self._size)))
        distortion = np.array([-0.09, 0.04, 4e-4, -3e-4])
        flat = cv2.undistortPoints(pixels.reshape(-1, 1, 2), matrix, distortion)
        self._rays = flat.reshape(pixels.shape).astype(np.float32)

    def read_joints(self) -> Array:
        return np.rint(self._motors / self._faults.count) * self._faults.count

    def move_to(self, joints: Array, _seconds: float = 0.0) -> None:
        play = self._faults.backlash / 2
        self._motors = np.rint(joints / self._faults.count) * self._faults.count
        self._links = np.clip(self._links, self._motors - play, self._motors + play)
        self._scatter = self._rng.normal(0, self._faults.scatter, len(joints))

    def stop(self) -> None:
        pass

    def tip(self) -> Array:
        """The true 4x4 pose in the base frame."""
        angles = self._links + self._zeros + self._scatter
        *joints, tip = self._placed(angles)
        places = np.array([pose[:3, 3] for pose in (*joints, tip)])
        torques = [
            np.cross(places[number + 1 :] - pose[:3, 3], [0, 0, -1]).sum(axis=0) @ pose[:3, 2]
            for number, pose in enumerate(joints)
        ]
        whole = self.robot.chain.length * self.robot.dof / 2
        return self._placed(angles + self._faults.sag * np.array(torques) / whole)[-1]

    def take_picture(self) -> Array:
        moving = self.tip() @ self.carried
        camera, board = (moving, self.standing) if self.on_wrist else (self.standing, moving)
        seen = np.linalg.solve(camera, board)
        scale = _TEXELS_A_SQUARE / self.board.square
        to_texels = np.array([[scale, 0, _MARGIN - 0.5], [0, scale, _MARGIN - 0.5], [0, 0, 1]])
        texels = cv2.perspectiveTransform(
            self._rays, to_texels @ np.linalg.inv(seen[:3, [0, 1, 3]])
        )
        fine = cv2.remap(_drawing(self.board), texels, None, cv2.INTER_LINEAR, borderValue=110)
        picture = cv2.GaussianBlur(
            cv2.resize(fine, self._size, interpolation=cv2.INTER_AREA), (0, 0), 0.6
        )
        picture += 2 * self._rng.standard_normal(picture.shape, dtype=np.float32)
        return cv2.cvtColor(np.clip(picture, 0, 255).astype(np.uint8), cv2.COLOR_GRAY2BGR)

    def _placed(self, angles: Array) -> list[Array]:
        poses = [self._frames[0]]
        for angle, frame in zip(angles, self._frames[1:], strict=True):
            poses.append(poses[-1] @ rigid([0, 0, 0], Rotation.from_rotvec([0, 0, angle])) @ frame)
        return poses


def _lying(board: Board, middle: list[float], heading: float = -np.pi / 2) -> Array:
    face_up = Rotation.from_euler("ZX", [heading, np.pi])
    return rigid(middle, face_up) @ rigid([*(-board.size / 2), 0])


def panda_with_a_wrist_camera(seed: int, optics: Optics = _HD) -> Desk:
    board = Board()
    mount = rigid([0.06, 0.0, -0.05], Rotation.from_rotvec([0.02, -0.03, np.pi / 2]))
    start = [0, -0.4, 0, -2.3, 0, 1.9, 0.785]
    lying = _lying(board, [0.46, 0, 0])
    return Desk(Robot.panda(), WORN, start, board, mount, lying, optics, True, seed)


def panda_with_a_fixed_camera(seed: int, optics: Optics = _HD) -> Desk:
    """It holds a small board out, and the camera looks at that from in front."""
    robot = Robot.panda()
    board = Board(square=0.015, tag=0.0108)
    start = [0, -0.3, 0, -2.2, 0, 2.6, 0.785]
    held = rigid([0, 0, 0.03], Rotation.from_rotvec([np.pi, 0, 0])) @ rigid([*(-board.size / 2), 0])
    facing = robot.chain.forward(np.array([start]))[0] @ held @ rigid([*(board.size / 2), -0.38])
    return Desk(robot, WORN, start, board, held, facing, optics, False, seed)


def panda_with_a_head_camera(seed: int, optics: Optics = _HD) -> Desk:
    """A head on a post pans and tilts. The chain runs from it to the board on the tool."""
    fixed = panda_with_a_fixed_camera(seed, (8, 8, 8.0))
    camera = fixed.standing
    heading = np.arctan2(camera[1, 2], camera[0, 2])
    post = " ".join(map(str, camera[:3, 3]))
    limit = '<limit lower="-1" upper="1" velocity="2" effort="1"/>'
    ball = '<collision><geometry><sphere radius="0.04"/></geometry></collision>'
    head = (
        f'<link name="neck"/><link name="head">{ball}</link>'
        '<joint name="pan" type="revolute"><parent link="panda_link0"/><child link="neck"/>'
        f'<origin xyz="{post}" rpy="0 0 {heading}"/><axis xyz="0 0 1"/>{limit}</joint>'
        '<joint name="tilt" type="revolute"><parent link="neck"/><child link="head"/>'
        f'<origin xyz="0.02 0 0.03"/><axis xyz="0 1 0"/>{limit}</joint></robot>'
    )
    panda = fixed.robot
    robot = Robot(panda.urdf.replace("</robot>", head), panda.tip, "head", panda.folder)
    start = [0.0, 0.0, *fixed.start]
    held = robot.chain.forward(np.array([start]))[0] @ fixed.carried
    facing = held @ rigid([*(fixed.board.size / 2), -0.38])
    # `Desk` takes its base to stand upright, so it cannot sag this chain.
    faults = replace(WORN, sag=0.0)
    return Desk(robot, faults, start, fixed.board, fixed.carried, facing, optics, False, seed)


def so101(seed: int) -> Desk:
    board = Board(square=0.016, tag=0.01152)
    robot = arms.so101()
    start = [0, -0.5, -0.1, 1.45, 0]
    mount = rigid([0.035, 0, -0.06], Rotation.from_rotvec([0, 0, np.pi / 2]))
    camera = robot.chain.forward(np.array([start]))[0] @ mount
    middle = camera[:3, 3] - camera[:3, 2] * camera[2, 3] / camera[2, 2]
    lying = _lying(board, [min(middle[0], 0.27), 0, 0])
    return Desk(robot, HOBBY, start, board, mount, lying, (640, 480, 480), True, seed)
