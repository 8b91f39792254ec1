"""The position and orientation of a marker, as a 6D tracker or motion capture gives them."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.measurements.kind import ORIENTATION, POSITION, Noise
from crisp_ik.measurements.point import Points
from crisp_ik.poses import as_poses, pose_difference, to_matrices, to_poses


@dataclass(frozen=True, eq=False)
class Poses(Points):
    """Poses of one marker. Make them with `of`, from poses (n, 7) or (n, 4, 4)."""

    name = "pose"
    noun = "poses"
    oriented = True

    @classmethod
    def planned(cls, joints: Array, approach: Array, poses: Array, at: Array | None) -> "Poses":
        return Poses(joints, approach, to_poses(poses))

    @property
    def noise(self) -> tuple[Noise, ...]:
        return Noise(3, POSITION), Noise(3, ORIENTATION)

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        return pose_difference(poses, to_matrices(self.poses))


def poses_or_points(
    robot: Robot, joints: ArrayLike, poses: ArrayLike, time_ordered: bool = False
) -> Points:
    """Checked rows of joints and the poses, or positions, measured there."""
    measured = as_poses(poses)
    return (Poses if measured.shape[1] == 7 else Points).of(robot, joints, measured, time_ordered)
