"""Joints read with a probe touching flat surfaces of unknown place, such as a granite plate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.engine.checks import shaped
from crisp_ik.errors import DataError, InputError
from crisp_ik.measurements.kind import POSITION, Measurements, Noise, joint_rows, named_by

_FEWEST_TOUCHES = 6
_TOUCHES_FOR_AN_OFFSET = 20  # twice the ten numbers that a probe's offset then takes
_PLATE_IN_REACHES = 0.3  # half the side of the plate that suggestions assume
_UNIT_LENGTH_WEIGHT = 1e5  # holds each normal at a length of 1


@dataclass(frozen=True, eq=False)
class Planes(Measurements):
    """Touches of one or more planes. Make them with `of`. Where each plane lies is found."""

    planes: Array  # for each row, the number of its plane, from 0

    name = "plane"
    noun = "touches of a plane"
    row_fields = ("planes",)
    stored = ("planes",)
    blind_spot = (
        "planes do not show where the base stands or how the tool is turned, so those stay the "
        "URDF's; the errors are across the planes only"
    )

    @classmethod
    def of(
        cls,
        robot: Robot,
        joints: ArrayLike,
        planes: ArrayLike | None = None,
        time_ordered: bool = False,
        *,
        marker: str | None = None,
    ) -> "Planes":
        """Check the touches.

        Args:
            robot: The arm.
            joints: Its joint positions at each touch, (n, dof).
            planes: For each touch, any number that tells its plane from the others. By default
                there is one plane.
            time_ordered: The rows are in the order measured, so backlash can be learned.
            marker: The name of the probe's point, as in `Points.of`.

        Raises:
            InputError: If the arrays are malformed, or a plane has fewer than six touches.
        """
        count = len(robot.as_joints(joints))
        labels = np.zeros(count) if planes is None else shaped(planes, (None,), "planes")
        names, numbers, counts = np.unique(labels, return_inverse=True, return_counts=True)
        if counts.min() < _FEWEST_TOUCHES:
            raise DataError(
                f"plane {names[counts.argmin()]:g} has {counts.min()} touches, and each needs at "
                f"least {_FEWEST_TOUCHES}"
            )
        rows = joint_rows(robot, joints, len(labels), "planes", time_ordered)
        return cls(*rows, numbers, marker=marker, conditions=named_by(robot))

    @classmethod
    def planned(cls, joints: Array, approach: Array, poses: Array, at: Array | None) -> "Planes":
        return cls(joints, approach, np.zeros(len(joints), dtype=int))

    @classmethod
    def places_to_visit(
        cls, at: Array | None, reach: float, rng: np.random.Generator, count: int
    ) -> Array:
        if at is None:
            raise InputError(
                "say where the middle of the level plane is, with --at X Y Z", argument="at"
            )
        return at + _PLATE_IN_REACHES * reach * rng.uniform(-1, 1, (count, 3)) * (1, 1, 0)

    @property
    def noise(self) -> tuple[Noise, ...]:
        return (Noise(1, POSITION),)

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        """For each plane, its unit normal and its distance from the base along that."""
        guess = np.tile([0.0, 0.0, 1.0, 0.0], (self.planes.max() + 1, 1))
        for plane in np.unique(self.planes):
            own = poses[self.planes == plane]
            # The probe may stand off the tip, which adds a term that is linear in the rotation.
            sway = np.ones((len(own), 1))
            if len(own) > _TOUCHES_FOR_AN_OFFSET:
                sway = np.column_stack([sway, own[:, :3, :3].reshape(-1, 9)])
            points = own[:, :3, 3]
            left = points - sway @ np.linalg.lstsq(sway, points, rcond=1e-3)[0]
            normal = np.linalg.eigh(left.T @ left)[1][:, 0]  # the direction of least spread
            guess[plane] = *normal, np.mean(points @ normal)
        return guess.ravel(), np.ones(guess.size)

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        own = unknowns.reshape(-1, 4)[self.planes]
        return own[:, 3:] - np.sum(own[:, :3] * poses[:, :3, 3], axis=1, keepdims=True)

    def by_twist(self, poses: Array, unknowns: Array) -> Array:
        normals = unknowns.reshape(-1, 4)[self.planes, None, :3]
        return np.dstack([normals, np.zeros_like(normals)])

    def by_unknowns(self, poses: Array, unknowns: Array) -> Array:
        own = np.eye(len(unknowns) // 4)[self.planes]
        by_own_plane = poses[:, None, :, 3] * (1, 1, 1, -1)
        return (own[:, :, None] * by_own_plane).reshape(len(self), 1, -1)

    def constraints(self, unknowns: Array) -> tuple[Array, Array]:
        normals = unknowns.reshape(-1, 4) * (1, 1, 1, 0)
        jacobian = (np.eye(len(normals))[:, :, None] * 2 * normals).reshape(len(normals), -1)
        residuals = 1 - np.sum(normals**2, axis=1)
        return _UNIT_LENGTH_WEIGHT * residuals, _UNIT_LENGTH_WEIGHT * jacobian

    @property
    def arm_size_spread(self) -> float:
        return 1e-5

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        if 4 * self.planes.max() >= len(unknowns):
            raise DataError("these touches are of more planes than the model's; use --register")
        return np.abs(self.residuals(poses, unknowns))[:, 0], np.full(len(self), np.nan)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"planes": (len(self),)}
