"""A board's pose in a camera, as detectors give it. The camera is on the wrist, or fixed."""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.errors import InputError
from crisp_ik.measurements.kind import (
    LONGEST_SIGHT,
    ORIENTATION,
    POSITION,
    VIEWS_ARE_NOT_SUGGESTED,
    Measurements,
    Noise,
    Part,
)
from crisp_ik.measurements.pose import Poses
from crisp_ik.measurements.setup import FRAME, MARKER
from crisp_ik.poses import pose_difference, to_matrices, to_poses

_BIAS = 5e-3  # a share of the depth
_BIAS_TERMS = 7
_LEAST_DEPTH = 0.05  # m
_NOT_RANDOM = "the errors are not random, so all directions were weighed alike; check the lens"


@dataclass(frozen=True, eq=False)
class CameraPoses(Poses):
    """`poses` are the moving part's in the fixed one, as for a tracker. Make them with `seen`.

    A detector is good across the line of sight and in roll, and poor in depth and tilt. Its errors
    turn about the board's middle, and grow with distance. The residuals are taken that way.
    """

    sights: Array  # (n, 3): from the camera to the board's middle, along the marker's axes
    on_wrist: bool
    weighs_alike: bool = False  # Then the residuals are a tracker's after all.
    # The detector's error over the picture is fitted. A camera that stands still does without: its
    # users give targets as it sees them, and those then have the same error.
    has_bias: bool = False

    name = "camera pose"
    noun = "poses of a board in a camera"
    stored = ("poses", "sights", "on_wrist", "weighs_alike", "has_bias")
    row_fields = ("poses", "sights")

    @classmethod
    def seen(cls, rows: Poses, on_wrist: bool) -> "CameraPoses":
        """From rows of the board's pose in the camera."""
        boards = to_matrices(rows.poses)
        cameras = np.linalg.inv(boards)
        if on_wrist:
            poses = to_poses(cameras)
            sights = boards[:, :3, :3] @ _looked_at(cameras) + boards[:, :3, 3]
        else:
            poses = rows.poses
            sights = -cameras[:, :3, 3]
        return cls(rows.joints, rows.approach, poses, sights, on_wrist, **rows.common_fields)

    @classmethod
    def planned(cls, joints: Array, approach: Array, poses: Array, at: Array | None) -> NoReturn:
        raise InputError(VIEWS_ARE_NOT_SUGGESTED)

    @classmethod
    def readings_from(cls, rows: Measurements) -> list[Measurements]:
        if type(rows) is not Poses:
            return []
        mountings = [False, True] if _are_in_view(to_matrices(rows.poses)) else [True]
        return [cls.seen(rows, on_wrist) for on_wrist in mountings]

    def readings_of(self, others: Measurements) -> list[Measurements]:
        """Other poses are of this board in this camera."""
        if type(others) is not Poses:
            return [others]
        return [replace(self.seen(others, self.on_wrist), has_bias=self.has_bias)]

    @property
    def camera_role(self) -> str:
        return MARKER if self.on_wrist else FRAME

    def as_carried(self) -> "CameraPoses":
        return replace(self, has_bias=not self.on_wrist)

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        count = 3 * _BIAS_TERMS * self.has_bias
        return np.zeros(count), np.full(count, _BIAS)

    def parts(self, count: int) -> list[Part]:
        return [Part("bias", slice(count), FRAME, may_be_far_off=True, may_change=False)]

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        return super().errors(self._as_detected(poses, unknowns), unknowns)

    def alternative_weights(self) -> "CameraPoses | None":
        # A wrong lens makes a detector's tilt err by the view and not at random, and that can be
        # learned.
        return None if self.weighs_alike else replace(self, weighs_alike=True)

    def remarks(self, poses: Array, unknowns: Array) -> list[str]:
        return [_NOT_RANDOM] if self.weighs_alike else []

    @property
    def names(self) -> tuple[str, str] | None:
        return ("board", "camera") if self.on_wrist else None

    @property
    def noise(self) -> tuple[Noise, ...]:
        if self.weighs_alike:
            return super().noise
        return (
            Noise(2, POSITION, name="across"),
            Noise(1, POSITION, name="in depth"),
            Noise(2, ORIENTATION, name="in tilt"),
            Noise(1, ORIENTATION, name="in roll"),
        )

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        poses = self._as_detected(poses, unknowns)
        if self.weighs_alike:
            return super().residuals(poses, unknowns)
        measured = to_matrices(self.poses)
        twists = pose_difference(poses, measured)
        if self.on_wrist:  # Exactly, since a detector's tilt can be far too large to linearise.
            twists[:, :3] += np.einsum("nij,nj->ni", (measured - poses)[:, :3, :3], self.sights)
        return np.einsum("nij,nj->ni", self._into_view(poses), twists)

    def by_twist(self, poses: Array, unknowns: Array) -> Array:
        if self.weighs_alike:
            return super().by_twist(poses, unknowns)
        at_board = np.tile(np.eye(6), (len(self), 1, 1))
        if self.on_wrist:
            levers = np.einsum("nij,nj->ni", poses[:, :3, :3], self.sights)
            at_board[:, :3, 3:] = np.cross(levers[:, None], np.eye(3))
        return self._into_view(poses) @ at_board

    def as_points(self) -> Poses:
        return Poses(self.joints, self.approach, self.poses, conditions=self.conditions)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"poses": (len(self), 7), "sights": (len(self), 3)}

    def _as_detected(self, poses: Array, unknowns: Array) -> Array:
        """A wrong lens misplaces a board by its depth, times a polynomial of its place in view."""
        if not len(unknowns):
            return poses
        # The place is the predicted one. By the measured one, a row could explain itself.
        depths = np.maximum(poses[:, 2, 3], _LEAST_DEPTH)
        u, v = poses[:, :2, 3].T / depths
        terms = np.column_stack([np.ones(len(self)), u, v, u * u, u * v, v * v, depths])
        detected = poses.copy()
        detected[:, :3, 3] += depths[:, None] * (terms @ unknowns.reshape(_BIAS_TERMS, 3))
        return detected

    def _into_view(self, poses: Array) -> Array:
        """Turns a twist's axes to the line of sight, and scales it to a range of half a metre."""
        ranges = np.maximum(np.linalg.norm(self.sights, axis=1, keepdims=True), 1e-3)
        ahead = self.sights / ranges
        across = np.cross(ahead, np.eye(3)[np.abs(ahead).argmin(axis=1)])
        across /= np.linalg.norm(across, axis=1, keepdims=True) + 1e-12
        in_marker = np.stack([across, np.cross(ahead, across), ahead], 1)
        axes = in_marker @ poses[:, :3, :3].transpose(0, 2, 1)
        # The arm's own error does not grow with the range, so the powers are below the camera's.
        scales = (0.5 / ranges) ** np.array([0.5, 0.5, 1, 1, 1, 0.5])
        return np.kron(np.eye(2)[None], axes) * scales[..., None]


def _are_in_view(boards: Array) -> bool:
    """Whether every pose is one that a camera at the origin could see: ahead, and facing it."""
    ranges = np.linalg.norm(boards[:, :3, 3], axis=1) + 1e-12
    facing = np.sum(boards[:, :3, 2] * boards[:, :3, 3], axis=1) / ranges
    ahead = (boards[:, 2, 3] > 0.6 * ranges) & (ranges < LONGEST_SIGHT)
    return bool(ahead.all() and np.mean(facing * np.sign(np.median(facing)) > 0.2) > 0.8)


def _looked_at(cameras: Array) -> Array:
    """The point of the board's plane nearest to all optical axes. Its origin is often a corner."""
    off_axis = np.eye(3) - cameras[:, :3, 2, None] * cameras[:, None, :3, 2]
    wanted = np.einsum("nij,nj->i", off_axis, cameras[:, :3, 3])
    in_the_plane = off_axis.sum(axis=0)[:2, :2] + 1e-6 * np.eye(2)
    return np.append(np.linalg.solve(in_the_plane, wanted[:2]), 0.0)
