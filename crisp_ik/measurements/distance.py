"""The distance from one fixed anchor to the tool, as a draw-wire or a ball bar gives it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.engine.checks import shaped
from crisp_ik.errors import DataError, InputError
from crisp_ik.measurements.kind import POSITION, Measurements, Noise, joint_rows, named_by

# Distances that vary by less than this (m), as a ball bar's do, do not show the arm's size.
_LEAST_RANGE = 0.05


@dataclass(frozen=True, eq=False)
class Distances(Measurements):
    """Distances to one anchor. Make them with `of`. The anchor and the gauge's zero are found."""

    lengths: Array  # (n,)

    name = "distance"
    noun = "distances"
    row_fields = ("lengths",)
    stored = ("lengths",)
    blind_spot = (
        "distances do not show where the base stands or how the tool is turned, so those stay the "
        "URDF's; the errors are along the gauge only"
    )

    @classmethod
    def of(
        cls,
        robot: Robot,
        joints: ArrayLike,
        lengths: ArrayLike,
        time_ordered: bool = False,
        *,
        marker: str | None = None,
    ) -> "Distances":
        """Check measured distances.

        Args:
            robot: The arm.
            joints: Its joint positions at each row, (n, dof).
            lengths: What the gauge read there, in metres, (n,). Its zero may be anywhere.
            time_ordered: The rows are in the order measured, so backlash can be learned.
            marker: The name of the point that the gauge is hooked to, as in `Points.of`.

        Raises:
            InputError: If the arrays are malformed, or their lengths differ.
        """
        values = shaped(lengths, (None,), "lengths")
        if not np.isfinite(values).all():
            raise DataError("a distance is NaN or infinite")
        rows = joint_rows(robot, joints, len(values), cls.noun, time_ordered)
        return cls(*rows, values, marker=marker, conditions=named_by(robot))

    @classmethod
    def planned(cls, joints: Array, approach: Array, poses: Array, at: Array | None) -> "Distances":
        if at is None:
            raise InputError("say where the anchor will be, with --at X Y Z", argument="at")
        return cls(joints, approach, np.linalg.norm(poses[:, :3, 3] - at, axis=1))

    def fixture(self, unknowns: Array) -> Array:
        return unknowns[:3]

    @property
    def noise(self) -> tuple[Noise, ...]:
        return (Noise(1, POSITION),)

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        """The anchor, then what the gauge reads at no distance."""
        from scipy.optimize import least_squares  # It is slow to load, and only training needs it.

        def misses(unknowns: Array) -> Array:
            """A weak pull toward a gauge with no offset settles what the rows leave open."""
            return np.append(self.residuals(poses, unknowns), 1e-3 * unknowns[3])

        # The anchor has a mirror image, so the search starts on every side of the rows.
        middle = poses[:, :3, 3].mean(axis=0)
        anchors = middle + np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        starts = [np.append(anchor, 0.0) for anchor in anchors]
        fits = [least_squares(misses, start, loss="soft_l1", f_scale=0.01) for start in starts]
        return min(fits, key=lambda fit: fit.cost).x, np.ones(4)

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        lengths = np.linalg.norm(poses[:, :3, 3] - unknowns[:3], axis=1)
        return (self.lengths - lengths - unknowns[3])[:, None]

    def by_twist(self, poses: Array, unknowns: Array) -> Array:
        along = poses[:, None, :3, 3] - unknowns[:3]
        along /= np.linalg.norm(along, axis=2, keepdims=True) + 1e-12
        return np.dstack([along, np.zeros_like(along)])

    def by_unknowns(self, poses: Array, unknowns: Array) -> Array:
        return np.dstack([-self.by_twist(poses, unknowns)[..., :3], np.ones((len(self), 1, 1))])

    @property
    def arm_size_spread(self) -> float:
        return np.inf if np.ptp(self.lengths) > _LEAST_RANGE else 1e-5

    def require_plausible(self, robot: Robot) -> None:
        super().require_plausible(robot)
        poses = robot.chain.forward(self.joints)
        miss = np.median(self.errors(poses, self.first_guess(poses)[0])[0])
        if miss > 0.12 * robot.chain.length:
            raise DataError(
                f"the URDF misses the distances by {miss:.3g} m for any anchor. Check "
                "--length-unit, --joint-unit and --tip"
            )

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"lengths": (len(self),)}
