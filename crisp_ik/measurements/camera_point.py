"""A target's position in a depth camera, whose lengths have a scale of their own."""

from dataclasses import dataclass

import numpy as np

from crisp_ik.arrays import Array
from crisp_ik.measurements.kind import LONGEST_SIGHT, Measurements, Part
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.setup import FRAME

_SCALE_DEVIATION = 0.02  # what depth cameras' makers promise
_LEAST_AHEAD = 0.75  # the cosine of the angle from the optical axis


@dataclass(frozen=True, eq=False)
class CameraPoints(Points):
    """The frame is the camera's. Its one unknown is the share by which it reads long."""

    name = "camera point"
    noun = "points in a depth camera"
    scale_tolerance = 3 * _SCALE_DEVIATION

    @classmethod
    def readings_from(cls, rows: Measurements) -> list[Measurements]:
        if type(rows) is not Points:
            return []
        ranges = np.linalg.norm(rows.poses, axis=1)
        is_in_view = (rows.poses[:, 2] > _LEAST_AHEAD * ranges) & (ranges < LONGEST_SIGHT)
        if np.mean(is_in_view) < 0.95:
            return []
        return [cls(rows.joints, rows.approach, rows.poses, **rows.common_fields)]

    @property
    def camera_role(self) -> str:
        return FRAME

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        return np.zeros(1), np.array([_SCALE_DEVIATION])

    def parts(self, count: int) -> list[Part]:
        return [Part("depth scale", slice(1), FRAME, is_optional=True, may_change=False)]

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        return self.poses / (1 + unknowns[0]) - poses[:, :3, 3]

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        return np.linalg.norm(self.residuals(poses, unknowns), axis=1), np.full(len(self), np.nan)

    def readings_of(self, others: Measurements) -> list[Measurements]:
        """Other points are this camera's too."""
        if not isinstance(others, Points):
            return [others]
        positions = others.poses[:, :3]
        return [CameraPoints(others.joints, others.approach, positions, **others.common_fields)]

    def depth_scale(self, unknowns: Array) -> float:
        return 1 + float(unknowns[0])
