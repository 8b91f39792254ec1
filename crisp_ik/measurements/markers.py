"""The positions of several markers on the tool, as motion capture gives them."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.engine.checks import shaped
from crisp_ik.errors import DataError
from crisp_ik.measurements.kind import POSITION, Measurements, Noise, joint_rows
from crisp_ik.measurements.point import Points
from crisp_ik.measurements.setup import Setup

_TYPICAL_CLUSTER = 0.05 * np.eye(3)  # m


@dataclass(frozen=True, eq=False)
class Markers(Measurements):
    """Positions of several markers in each row. Make them with `of`.

    The first marker is the measured point. Where the others sit on the tool is found.
    """

    positions: Array  # (n, markers, 3); zeros where not seen
    seen: Array  # (n, markers)

    name, noun, row_fields = "markers", "rows of markers", ("positions", "seen")
    has_frame = True

    @classmethod
    def of(
        cls, robot: Robot, joints: ArrayLike, positions: ArrayLike, time_ordered: bool = False
    ) -> "Markers":
        """Check measured positions.

        Args:
            robot: The arm.
            joints: Its joint positions at each row, (n, dof).
            positions: In metres, in any one frame: (n, markers, 3). NaN where a marker was hidden.
            time_ordered: The rows are in the order measured, so backlash can be learned.

        Raises:
            InputError: If the arrays are malformed, or a marker or a row has nothing seen.
        """
        values = shaped(positions, (None, None, 3), "positions")
        return cls.from_table(
            *joint_rows(robot, joints, len(values), cls.noun, time_ordered), values
        )

    @classmethod
    def table_columns(cls, has: Callable[[str], bool]) -> dict[str, str | None]:
        numbers = list(itertools.takewhile(lambda number: has(f"x{number}"), range(1, 100)))
        return {
            f"{axis}{number}": "length" for number in numbers for axis in "xyz" if len(numbers) > 1
        }

    @classmethod
    def from_table(cls, joints: Array, approach: Array, values: Array) -> "Markers":
        positions = values.reshape(len(values), -1, 3)
        seen: Any = np.isfinite(positions).all(axis=2)
        if not (seen.size and seen.any(axis=0).all() and seen.any(axis=1).all()):
            raise DataError("every marker must be seen in some row, and some marker in every row")
        return cls(joints, approach, np.where(seen[..., None], positions, 0.0), seen)

    @classmethod
    def planned(cls, joints: Array, approach: Array, poses: Array, at: Array | None) -> "Markers":
        return cls.from_table(joints, approach, _placed(poses, _TYPICAL_CLUSTER[:2]))

    @property
    def noise(self) -> tuple[Noise, ...]:
        return (Noise(3 * self.seen.shape[1], POSITION),)

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        local = np.einsum("nji,nmj->nmi", poses[:, :3, :3], self.positions - poses[:, None, :3, 3])
        offsets = np.ma.median(np.ma.array(local, mask=np.dstack([~self.seen] * 3)), axis=0)[1:]
        return offsets.filled(0.0).ravel(), np.ones(offsets.size)

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        misses = self.positions - _placed(poses, unknowns)
        return np.where(self.seen[..., None], misses, np.nan).reshape(len(self), -1)

    def by_twist(self, poses: Array, unknowns: Array) -> Array:
        levers = _placed(poses, unknowns) - poses[:, None, :3, 3]
        by_turn = np.cross(levers[:, :, None], np.eye(3))
        return np.concatenate([np.broadcast_to(np.eye(3), by_turn.shape), by_turn], 3).reshape(
            len(self), -1, 6
        )

    def by_unknowns(self, poses: Array, unknowns: Array) -> Array:
        return np.kron(np.eye(self.seen.shape[1])[None, :, 1:], poses[:, :3, :3])

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        misses = self.residuals(poses, unknowns).reshape(len(self), -1, 3)
        return np.nanmean(np.linalg.norm(misses, axis=2), axis=1), np.full(len(self), np.nan)

    def located(self, robot: Robot, declared: Setup) -> Setup:
        return self.as_points().located(robot, declared)

    def as_points(self) -> Points:
        rows = self.seen[:, 0]
        return Points(self.joints[rows], self.approach[rows], self.positions[rows, 0])

    def in_base(self, setup: Setup) -> "Markers":
        frame = setup.base_in_frame
        return replace(self, positions=(self.positions - frame[:3, 3]) @ frame[:3, :3])

    def require_plausible(self, robot: Robot) -> None:
        self.as_points().require_plausible(robot)

    def notes(self, unknowns: Array) -> list[str]:
        return ["markers do not show how the tool's own axes lie, so those stay the URDF's"]

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            "positions": (len(self), self.seen.shape[1], 3),
            "seen": (len(self), self.seen.shape[1]),
        }


def _placed(poses: Array, offsets: Array) -> Array:
    """Every marker's position, (n, markers, 3), given the offsets of those after the first."""
    local = np.vstack([np.zeros(3), offsets.reshape(-1, 3)])
    return poses[:, None, :3, 3] + local @ poses[:, :3, :3].transpose(0, 2, 1)
