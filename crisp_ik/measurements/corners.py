"""The corners of a printed board in pictures. The camera is on the wrist, or fixed."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.errors import DataError
from crisp_ik.measurements.kind import ORIENTATION, POSITION, Measurements, Noise, Part
from crisp_ik.measurements.lens import LENS_VALUES, Lens, project
from crisp_ik.measurements.pose import Poses
from crisp_ik.poses import to_matrices, to_poses

# The unknowns are the lens; then the paper's scale, its stretch along x, and three terms of bow.
SCALE, _BOW = LENS_VALUES, LENS_VALUES + 2
TRUSTED_SCALE = 5e-5
_STRETCH_SPREAD, _BOW_SPREAD = 3e-3, 1e-3
_LENS_SPREADS = np.array([50, 50, 50, 50, 0.3, 0.3, 0.01, 0.01, 0.3, 0, 0, 0])
_STEP = 1e-7


@dataclass(frozen=True, eq=False)
class Corners(Measurements):
    """Where each picture shows the board's corners. `crisp_ik.read_pictures` makes them.

    The residuals are the corners' reprojection errors, in another basis. Six of them are what a
    moved camera would explain. The arm's own error falls on those, and does not average out over
    the corners, so they get noise levels of their own. The rest teach the lens and the paper.
    """

    pixels: Array  # (n, corners, 2); zeros where not seen
    seen: Array  # (n, corners)
    boards: Array  # (n, 7): the board's pose in the camera, from each picture alone
    points: Array  # (corners, 3): on the board as it was meant to be printed
    lens: Array  # `Lens.values`
    picture_size: Array  # width and height
    lens_is_known: bool
    on_wrist: bool = True
    scale_slack: float = TRUSTED_SCALE
    # 4x4: the part that stands still, in the frame that the marker is predicted in.
    anchor: Array = field(default_factory=lambda: np.eye(4))
    # Pixels a metre for each of the six, in a typical picture. `weighed` sets them.
    strengths: Array = field(default_factory=lambda: np.ones(6))

    name, noun, row_fields = "corners", "pictures", ("pixels", "seen", "boards")
    has_frame = oriented = True

    def weighed(self) -> "Corners":
        """With the six residuals scaled to metres."""
        return replace(self, strengths=np.median(self._basis[1], axis=0))

    @property
    def names(self) -> tuple[str, str]:
        return ("board", "camera") if self.on_wrist else ("camera", "board")

    @property
    def noise(self) -> tuple[Noise, ...]:
        names = ("across", "in roll and depth", "in tilt")
        return *(Noise(2, POSITION, name=name) for name in names), Noise(
            2 * len(self.points), ORIENTATION, name="of a corner"
        )

    def fitted_lens(self, unknowns: Array) -> Lens:
        return Lens(unknowns[:LENS_VALUES], *map(int, self.picture_size))

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        lens = _LENS_SPREADS * (not self.lens_is_known)
        spreads = [self.scale_slack, _STRETCH_SPREAD, *[_BOW_SPREAD] * 3]
        return np.append(self.lens, np.zeros(5)), np.append(lens, spreads)

    def parts(self, count: int) -> list[Part]:
        of_camera, of_board = ("marker", "frame") if self.on_wrist else ("frame", "marker")
        return [
            Part("lens", slice(LENS_VALUES), of_camera),
            Part("size", slice(SCALE, SCALE + 1), of_board, may_be_far_off=True, may_change=False),
            Part("shape", slice(SCALE + 1, count), of_board, may_change=False),
        ]

    def reprojection(self, poses: Array, unknowns: Array) -> Array:
        """Measured minus predicted pixels, (n, corners, 2); zero where not seen."""
        return (self.pixels - self._predicted(poses, unknowns)) * self.seen[..., None]

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        split = self._split(self.reprojection(poses, unknowns)[..., None])[..., 0]
        split[:, 6:][~self.seen.repeat(2, axis=1)] = np.nan
        return split

    def by_twist(self, poses: Array, unknowns: Array) -> Array:
        in_camera = self._in_camera(poses, unknowns)
        cameras = poses if self.on_wrist else np.broadcast_to(self.anchor, poses.shape)
        levers = (
            in_camera @ cameras[:, :3, :3].transpose(0, 2, 1) + (cameras - poses)[:, None, :3, 3]
        )
        by_point = _by_point(in_camera, unknowns[:LENS_VALUES]) @ cameras[
            :, None, :3, :3
        ].transpose(0, 1, 3, 2)
        by_twist = np.concatenate([by_point, np.cross(levers[:, :, None], by_point)], axis=3)
        return self._split(-by_twist if self.on_wrist else by_twist)

    def by_unknowns(self, poses: Array, unknowns: Array) -> Array:
        now = self._predicted(poses, unknowns)
        changes = [
            self._predicted(poses, unknowns + step) - now for step in _STEP * np.eye(len(unknowns))
        ]
        return self._split(np.stack(changes, axis=3) / _STEP)

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        """How far the board's middle is from where each picture shows it."""
        basis, strengths, directions = self._basis
        along = np.einsum(
            "nri,nr->ni", basis, self.reprojection(poses, unknowns).reshape(len(self), -1)
        )
        twists = np.einsum("nij,ni->nj", directions, along / strengths)
        return np.linalg.norm(twists[:, :3], axis=1), np.linalg.norm(
            twists[:, 3:], axis=1
        ) / self._radius

    def as_points(self) -> Poses:
        boards = to_matrices(self.boards)
        return Poses(
            self.joints,
            self.approach,
            to_poses(self.anchor @ (np.linalg.inv(boards) if self.on_wrist else boards)),
        )

    def require_plausible(self, robot: Robot) -> None:
        super().require_plausible(robot)
        if len(self) < 3:
            raise DataError(
                f"the board was found in {len(self)} picture(s), and it takes at least 3"
            )

    def shapes(self) -> dict[str, tuple[int, ...]]:
        count = len(self.points)
        rows = {
            "pixels": (len(self), count, 2),
            "seen": (len(self), count),
            "boards": (len(self), 7),
        }
        return rows | {
            "points": (count, 3),
            "lens": (LENS_VALUES,),
            "picture_size": (2,),
            "anchor": (4, 4),
            "strengths": (6,),
        }

    @property
    def _radius(self) -> float:
        return float(np.linalg.norm(self.points.std(axis=0)))

    @cached_property
    def _basis(self) -> tuple[Array, Array, Array]:
        """The SVD of how each picture's pixels move with the board's shift and turn."""
        boards = to_matrices(self.boards)
        in_camera = self.points @ boards[:, :3, :3].transpose(0, 2, 1) + boards[:, None, :3, 3]
        levers = (in_camera - in_camera.mean(axis=1, keepdims=True)) / self._radius
        by_point = _by_point(in_camera, self.lens) * self.seen[..., None, None]
        by_twist = np.concatenate([by_point, np.cross(levers[:, :, None], by_point)], axis=3)
        return np.linalg.svd(by_twist.reshape(len(self), -1, 6), full_matrices=False)

    def _split(self, pixels: Array) -> Array:
        """From (n, corners, 2, k): the six in metres, then the rest in radians."""
        flat = (pixels * self.seen[..., None, None]).reshape(len(self), 2 * len(self.points), -1)
        along = self._basis[0].transpose(0, 2, 1) @ flat
        return np.hstack(
            [along / self.strengths[:, None], (flat - self._basis[0] @ along) / self.lens[0]]
        )

    def printed(self, unknowns: Array) -> Array:
        scale, stretch = unknowns[SCALE:_BOW]
        # From -1 to 1 between the board's edges, so that a bow leaves its frame's origin in place.
        x, y = (self.points[:, :2] / self.points[:, :2].mean(axis=0) - 1).T
        bow = np.column_stack([x * x - 1, y * y - 1, x * y]) @ unknowns[_BOW:]
        return self.points * [1 + scale + stretch, 1 + scale - stretch, 1] + np.outer(
            bow, [0, 0, 1]
        )

    def _in_camera(self, poses: Array, unknowns: Array) -> Array:
        boards = (
            np.linalg.inv(poses) @ self.anchor
            if self.on_wrist
            else np.linalg.inv(self.anchor) @ poses
        )
        return (
            self.printed(unknowns) @ boards[:, :3, :3].transpose(0, 2, 1) + boards[:, None, :3, 3]
        )

    def _predicted(self, poses: Array, unknowns: Array) -> Array:
        return project(self._in_camera(poses, unknowns), unknowns[:LENS_VALUES])


def _by_point(points: Array, lens: Array) -> Array:
    """How each pixel moves with its point: (..., 2, 3)."""
    now = project(points, lens)
    return np.stack([project(points + step, lens) - now for step in _STEP * np.eye(3)], -1) / _STEP
