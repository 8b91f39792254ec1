"""The worn cell: a simulated Panda with a wrist camera, as they are after some years of use.

The benchmarks and the camera demo share it. It has errors that no model of ours assumes: masses
of its own, joints that stiffen under load and never stop at the same place, links that bend, and a
sheet whose bow is no polynomial.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.description.payload import Payload
from crisp_ik.description.robot import Robot
from crisp_ik.measurements.lens import Lens
from crisp_ik.model import Model
from crisp_ik.poses import rigid, rotation_matrices
from crisp_ik.sim.camera_rig import BOARD_IN_BASE, CAMERA_IN_TIP, LOOKING_DOWN

_FRAME_SHIFT = 1e-3
_FRAME_TURN = np.radians(0.5)
_SCATTER = 1e-4  # rad, at each stop
_BACKLASH = 3e-4  # rad, from one side to the other
_ENCODER_ERRORS = np.array([1e-3, 5e-4])  # rad, once and twice a turn
_FOCAL_ERROR = 0.005  # a share
_CENTRE_ERROR = 4.0  # pixels
_PRINT_ERROR = 0.002  # a share
_RULER_ERROR = 0.0002  # a share
_BOW = 4e-4  # m
_TOUCH_ERROR = 1e-4  # m on each axis
_TOUCH_TILT = 0.5  # rad
# Points of the cell whose places in the base frame are known.
_FIXTURES = np.array([[0.3, -0.3, 0], [0.6, -0.25, 0], [0.6, 0.3, 0], [0.3, 0.35, 0]])
_GRAVITY = np.array([0.0, 0.0, -9.81])
_STIFFENING = 0.25  # the share of its compliance that a joint loses under a very large torque
_KNEE = 3e-3  # rad; a torque that would wind a joint up this far takes half of that
_BENDING_SHARE = 0.2  # of a joint's compliance, for its link across the axis
_STILL = 1e-5  # rad


class WornCell:
    """Its errors are drawn from `seed`. The camera and the touches suit only the Panda.

    `wear` scales the errors that no URDF can carry: the sag, and those of the encoders.

    Attributes:
        robot: The arm as its URDF describes it.
        scale: The sheet's true size, over the one that was meant.
        measured_scale: What its user makes of that with a ruler.
        payload: What the tool holds now.
    """

    def __init__(self, seed: int = 0, robot: Robot | None = None, wear: float = 1.0) -> None:
        self.robot = robot or Robot.panda()
        self._rng = rng = np.random.default_rng(seed)
        frames = self.robot.chain.frames
        dof = self.robot.dof
        shifts = rng.normal(size=(len(frames), 3))
        shifts *= _FRAME_SHIFT / np.linalg.norm(shifts, axis=1, keepdims=True)
        turns = np.outer(rng.choice([-_FRAME_TURN, _FRAME_TURN], len(frames)), [0, 0, 1])
        self._frames = frames @ rigid(shifts, Rotation.from_rotvec(turns))
        self._masses = np.linspace(4.0, 1.5, dof)  # kg
        self._mass_centres = rng.normal(0, 0.04, (dof, 3))
        self._stiffness = np.linspace(12_000, 3_000, dof) / wear  # Nm/rad
        self._encoder = rng.normal(size=(2, 2, dof)) * wear * _ENCODER_ERRORS[:, None, None]
        self.scale = 1 + _PRINT_ERROR * rng.choice([-1, 1])
        self.measured_scale = self.scale * (1 + _RULER_ERROR * rng.choice([-1, 1]))
        self._focal_error = _FOCAL_ERROR * rng.choice([-1, 1])
        heading = rng.uniform(0, 2 * np.pi)
        self._centre_error = _CENTRE_ERROR * np.array([np.cos(heading), np.sin(heading)])
        self.payload = Payload(0.0)
        self._last_joints = LOOKING_DOWN[:dof]
        self._sides = np.zeros(dof)
        self._scatter = np.zeros(dof)

    def mean_tips(self, joints: Array) -> Array:
        """The true tip's 4x4 poses in the base, without the joints' backlash and scatter."""
        linear = self._gravity_moments(joints) / self._stiffness[:, None]
        wind_up = linear[..., 2]
        actual = joints + wind_up * (1 - _STIFFENING * np.abs(wind_up) / (np.abs(wind_up) + _KNEE))
        for order, (sine, cosine) in enumerate(self._encoder, 1):
            actual = actual + sine * np.sin(order * joints) + cosine * np.cos(order * joints)
        bends = _BENDING_SHARE * linear * [1, 1, 0]
        return self._links(actual, bends)[-1] @ self._frames[-1]

    def move_to(self, joints: Array) -> Array:
        """The true tip's 4x4 pose, once the arm has come from where it was to these readings."""
        steps = joints - self._last_joints
        has_moved = np.abs(steps) > _STILL
        if has_moved.any():
            self._sides = np.where(has_moved, np.sign(steps), self._sides)
            self._scatter = self._rng.normal(0, _SCATTER, len(joints))
            self._last_joints = joints
        actual = joints - self._sides * _BACKLASH / 2 + self._scatter
        return self.mean_tips(actual[None])[0]

    def board_in_camera(self, tip: Array) -> Array:
        return np.linalg.inv(tip @ CAMERA_IN_TIP) @ BOARD_IN_BASE

    def factory_lens(self, true: Lens) -> Lens:
        values = true.values.copy()
        values[:2] *= 1 + self._focal_error
        values[2:4] += self._centre_error
        return replace(true, values=values)

    @staticmethod
    def lift(x: Array, y: Array) -> Array:
        """The sheet's z, where x and y run from -1 to 1 across the board. It has a blister."""
        blister = np.exp(-4 * ((x - 0.3) ** 2 + (y + 0.2) ** 2))
        return -_BOW * (0.6 * np.cos(np.pi / 2 * x) + 0.5 * blister)

    def on_sheet(self, points: Array, board_size: Array) -> Array:
        """Where points (n, 3) that were meant for the sheet really are, in its frame."""
        x, y = (2 * points[:, :2] / board_size - 1).T
        return np.column_stack([self.scale * points[:, :2], self.lift(x, y)])

    def in_base(self, points: Array, board_size: Array) -> Array:
        """`on_sheet`, in the base frame."""
        return self.on_sheet(points, board_size) @ BOARD_IN_BASE[:3, :3].T + BOARD_IN_BASE[:3, 3]

    def touches(self, marks: Array, board_size: Array) -> dict[str, tuple[Array, Array]]:
        """Three touches of each mark and of each fixture: by frame, the joints and the places."""
        marks = marks.repeat(3, axis=0)
        fixtures = _FIXTURES.repeat(3, axis=0)
        on_marks = np.array([self.touch(point) for point in self.in_base(marks, board_size)])
        on_fixtures = np.array([self.touch(point) for point in fixtures])
        return {
            "board": (on_marks, self.measured_scale * marks),
            self.robot.base: (on_fixtures, fixtures),
        }

    def touch(self, point: Array) -> Array:
        """The joint readings at which a person, by eye, has put the tip on a point of the base."""
        nominal = Model.nominal(self.robot)
        rng = self._rng
        down = Rotation.from_matrix(self.robot.chain.forward(LOOKING_DOWN[None])[0, :3, :3])
        aim = point + rng.normal(0, _TOUCH_ERROR, 3)
        for _ in range(100):
            leaning = Rotation.from_rotvec(rng.uniform(-1, 1, 3) * [_TOUCH_TILT, _TOUCH_TILT, 1.5])
            asked = rigid(aim, leaning * down)
            joints = LOOKING_DOWN
            for _ in range(4):
                answer = nominal.solve(asked, joints)
                joints = answer.joints
                asked[:3, 3] += aim - self.mean_tips(joints[None])[0, :3, 3]
            if answer.ok:
                # The tip is where the person sees it, so the joints' play shows in the readings.
                play = rng.choice([-0.5, 0.5], len(joints)) * _BACKLASH
                return joints + play + rng.normal(0, _SCATTER, len(joints))
        raise ValueError(f"the arm cannot touch {point}")

    def _links(self, joints: Array, bends: Array) -> list[Array]:
        """`bends` are small turns of each link about its own axes, (n, dof, 3)."""
        pose = np.eye(4)
        links = []
        for frame, angles, bend in zip(self._frames, joints.T, bends.swapaxes(0, 1), strict=False):
            turns = np.tile(np.eye(4), (len(angles), 1, 1))
            turns[:, 0, 0] = turns[:, 1, 1] = np.cos(angles)
            turns[:, 1, 0] = np.sin(angles)
            turns[:, 0, 1] = -turns[:, 1, 0]
            turns[:, :3, :3] = turns[:, :3, :3] @ rotation_matrices(bend)
            pose = pose @ frame @ turns
            links.append(pose)
        return links

    def _gravity_moments(self, joints: Array) -> Array:
        """On each joint, about its link's own axes: (n, dof, 3)."""
        links = np.array(self._links(joints, np.zeros((*joints.shape, 3))))
        origins = links[..., :3, 3]
        centres = origins + np.einsum("knij,kj->kni", links[..., :3, :3], self._mass_centres)
        held_at = links[-1] @ self._frames[-1] @ [*(self.payload.centre or (0, 0, 0)), 1]
        # Each joint carries its own link, all later ones, and the payload.
        moments = np.cumsum((self._masses[:, None, None] * centres)[::-1], axis=0)[::-1]
        moments -= np.cumsum(self._masses[::-1])[::-1, None, None] * origins
        moments += self.payload.mass * (held_at[:, :3] - origins)
        return np.einsum("knij,kni->nkj", links[..., :3, :3], np.cross(moments, _GRAVITY))
