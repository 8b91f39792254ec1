"""The positions of several markers on the tool, as motion capture gives them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array
from crisp_ik.description.robot import Robot
from crisp_ik.engine.checks import shaped
from crisp_ik.errors import DataError
from crisp_ik.measurements.kind import POSITION, Measurements, Noise, joint_rows, named_by
from crisp_ik.measurements.point import Points

_TYPICAL_OFFSETS = np.array([[0.05, 0, 0], [0, 0.05, 0]])  # m, of a cluster's other markers


@dataclass(frozen=True, eq=False)
class Markers(Measurements):
    """Positions of several markers in each row. Make them with `of`.

    The first marker is the measured point. Where the others sit on the tool is found.
    """

    positions: Array  # (n, markers, 3); zeros where not seen
    seen: Array  # (n, markers)

    name = "markers"
    noun = "rows of markers"
    row_fields = ("positions", "seen")
    stored = ("positions", "seen")
    has_frame = True
    blind_spot = "markers do not show how the tool's own axes lie, so those stay the URDF's"

    @classmethod
    def of(
        cls,
        robot: Robot,
        joints: ArrayLike,
        positions: ArrayLike,
        time_ordered: bool = False,
        *,
        frame: str | None = None,
        marker: str | None = None,
    ) -> "Markers":
        """Check measured positions.

        Args:
            robot: The arm.
            joints: Its joint positions at each row, (n, dof).
            positions: In metres, in any one frame: (n, markers, 3). NaN where a marker was hidden.
            time_ordered: The rows are in the order measured, so backlash can be learned.
            frame: The name of the frame that they are in: a link of the URDF, or a name of its own.
            marker: The name of the measured point, likewise. Set-ups share what has the same name.

        Raises:
            InputError: If the arrays are malformed, or a marker or a row has nothing seen.
        """
        values = shaped(positions, (None, None, 3), "positions")
        seen: Any = np.isfinite(values).all(axis=2)
        if not (seen.size and seen.any(axis=0).all() and seen.any(axis=1).all()):
            raise DataError("every marker must be seen in some row, and some marker in every row")
        rows = joint_rows(robot, joints, len(values), cls.noun, time_ordered)
        filled = np.where(seen[..., None], values, 0.0)
        return cls(*rows, filled, seen, frame=frame, marker=marker, conditions=named_by(robot))

    @classmethod
    def planned(cls, joints: Array, approach: Array, poses: Array, at: Array | None) -> "Markers":
        positions = _placed(poses, _TYPICAL_OFFSETS)
        return cls(joints, approach, positions, np.ones(positions.shape[:2], dtype=bool))

    @property
    def noise(self) -> tuple[Noise, ...]:
        return (Noise(3 * self.seen.shape[1], POSITION),)

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        local = np.einsum("nji,nmj->nmi", poses[:, :3, :3], self.positions - poses[:, None, :3, 3])
        where_seen = np.ma.array(local, mask=np.dstack([~self.seen] * 3))
        offsets = np.ma.median(where_seen, axis=0)[1:]
        return offsets.filled(0.0).ravel(), np.ones(offsets.size)

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        misses = self.positions - _placed(poses, unknowns)
        return np.where(self.seen[..., None], misses, np.nan).reshape(len(self), -1)

    def by_twist(self, poses: Array, unknowns: Array) -> Array:
        levers = _placed(poses, unknowns) - poses[:, None, :3, 3]
        by_turn = np.cross(levers[:, :, None], np.eye(3))
        by_shift = np.broadcast_to(np.eye(3), by_turn.shape)
        return np.concatenate([by_shift, by_turn], axis=3).reshape(len(self), -1, 6)

    def by_unknowns(self, poses: Array, unknowns: Array) -> Array:
        return np.kron(np.eye(self.seen.shape[1])[None, :, 1:], poses[:, :3, :3])

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        misses = self.residuals(poses, unknowns).reshape(len(self), -1, 3)
        return np.nanmean(np.linalg.norm(misses, axis=2), axis=1), np.full(len(self), np.nan)

    def as_points(self) -> Points:
        rows = self.take(self.seen[:, 0])
        return Points(rows.joints, rows.approach, rows.positions[:, 0], conditions=rows.conditions)

    def require_plausible(self, robot: Robot) -> None:
        self.as_points().require_plausible(robot)

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            "positions": (len(self), self.seen.shape[1], 3),
            "seen": (len(self), self.seen.shape[1]),
        }


def _placed(poses: Array, offsets: Array) -> Array:
    """Every marker's position, (n, markers, 3), given the offsets of those after the first."""
    local = np.vstack([np.zeros(3), offsets.reshape(-1, 3)])
    return poses[:, None, :3, 3] + local @ poses[:, :3, :3].transpose(0, 2, 1)
