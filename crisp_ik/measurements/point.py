"""The position of one marker, as a laser tracker gives it."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.engine.checks import shaped
from crisp_ik.measurements.kind import POSITION, Measurements, Noise, joint_rows, named_by
from crisp_ik.measurements.plausibility import require_agreement, require_plausible_spread
from crisp_ik.measurements.registration import is_roughly_aligned, median_miss, register
from crisp_ik.measurements.setup import Setup
from crisp_ik.poses import as_poses, pose_errors, to_poses, transform_poses


@dataclass(frozen=True, eq=False)
class Points(Measurements):
    """Positions of one marker. Make them with `of`."""

    poses: Array  # (n, 3)

    name = "point"
    noun = "positions"
    row_fields: ClassVar[tuple[str, ...]] = ("poses",)
    stored: ClassVar[tuple[str | tuple[str, str], ...]] = ("poses",)
    has_frame = True
    needs_setup = False  # They may be in the base frame.

    @classmethod
    def of(
        cls,
        robot: Robot,
        joints: ArrayLike,
        poses: ArrayLike,
        time_ordered: bool = False,
        *,
        frame: str | None = None,
        marker: str | None = None,
    ) -> "Points":
        """Check measured positions.

        Args:
            robot: The arm.
            joints: Its joint positions at each row, (n, dof).
            poses: What was measured there, in metres, in any one frame: (n, 3).
            time_ordered: The rows are in the order measured, so backlash can be learned.
            frame: The name of the frame that they are in: a link of the URDF, or a name of its own.
            marker: The name of the measured point, likewise. Set-ups share what has the same name.

        Raises:
            InputError: If the arrays are malformed, or their lengths differ.
        """
        width = 7 if cls.oriented else 3
        measured = shaped(as_poses(poses)[:, :width], (None, width), cls.noun)
        rows = joint_rows(robot, joints, len(measured), "poses", time_ordered)
        return cls(*rows, measured, frame=frame, marker=marker, conditions=named_by(robot))

    @classmethod
    def planned(cls, joints: Array, approach: Array, poses: Array, at: Array | None) -> "Points":
        return Points(joints, approach, poses[:, :3, 3])

    @property
    def noise(self) -> tuple[Noise, ...]:
        return (Noise(3, POSITION),)

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        return self.poses - poses[:, :3, 3]

    def by_twist(self, poses: Array, unknowns: Array) -> Array:
        width = 6 if self.oriented else 3
        return np.broadcast_to(np.eye(width, 6), (len(self), width, 6))

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        return pose_errors(to_poses(poses), self.poses)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"poses": (len(self), 7 if self.oriented else 3)}

    def located(self, robot: Robot, declared: Setup) -> Setup:
        """Return `declared` if the rows roughly agree with it; else with both its ends found anew.

        Args:
            robot: The arm.
            declared: Where the frame and the marker are said to be.
        """
        chain = robot.chain.extended(declared.marker_in_tip)
        if is_roughly_aligned(chain, self.joints, self.in_base(declared).poses):
            return declared
        base_in_frame, marker_in_tip = register(robot.chain, self.joints, self.poses)
        chain = robot.chain.extended(marker_in_tip)
        require_agreement(chain, self.poses, base_in_frame @ chain.forward(self.joints))
        return replace(declared, base_in_frame=base_in_frame, marker_in_tip=marker_in_tip)

    def as_points(self) -> "Points":
        return self

    def as_samples(self) -> "Points":
        return self

    def could_be_of(self, trained: Measurements) -> bool:
        return trained.has_frame  # Bare positions and poses do not tell what took them.

    def direct_miss(self, poses: Array) -> tuple[float, float]:
        return median_miss(poses, self.poses)

    def require_near(self, robot: Robot, poses: Array, oriented: bool) -> None:
        require_agreement(robot.chain, self.poses if oriented else self.poses[:, :3], poses)

    def in_base(self, setup: Setup) -> "Points":
        """Return the rows in the base frame.

        Args:
            setup: It places the base in their own frame.
        """
        return replace(self, poses=transform_poses(np.linalg.inv(setup.base_in_frame), self.poses))

    def require_plausible(self, robot: Robot) -> None:
        super().require_plausible(robot)
        require_plausible_spread(robot, self.joints, self.poses[:, :3])
