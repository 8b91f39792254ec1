"""What a model is trained and scored on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, require_positive
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import approach_of, unknown_approach
from crisp_ik.errors import DataError
from crisp_ik.poses import as_poses


@dataclass(frozen=True, eq=False)
class Measurements:
    """Joint readings, with either a measured pose or the number of a fixed point for each row."""

    joints: Array
    approach: Array  # see engine.forward.approach
    poses: Array | None = None  # (n, 7), or (n, 3) for positions
    points: Array | None = None
    distances: Array | None = None  # rows of (point, point, metres)

    @classmethod
    def of_poses(
        cls, robot: Robot, joints: ArrayLike, poses: ArrayLike, time_ordered: bool = False
    ) -> "Measurements":
        """Checked rows of joints and the poses, or positions, measured there."""
        rows, measured = robot.as_joints(joints).copy(), as_poses(poses)
        if len(rows) != len(measured):
            raise DataError(f"there are {len(rows)} rows of joints but {len(measured)} poses")
        return cls(rows, approach_of(rows) if time_ordered else unknown_approach(rows), measured)

    @classmethod
    def of_fixed_points(
        cls,
        robot: Robot,
        readings: Sequence[ArrayLike],
        distances: Mapping[tuple[int, int], float] | None = None,
    ) -> "Measurements":
        """One array of joint readings for each point at which the tool was held."""
        groups = [robot.as_joints(rows, f"fixed point {i}") for i, rows in enumerate(readings)]
        if not groups or min(map(len, groups)) < 2:
            raise DataError("each fixed point needs at least two rows of joint readings")
        for (first, second), metres in (distances or {}).items():
            require_positive(metres, f"the distance between points {first} and {second}")
            if first == second or not (0 <= first < len(groups) and 0 <= second < len(groups)):
                raise DataError(
                    f"a distance joins two different points from 0 to {len(groups) - 1}, "
                    f"not {first} and {second}"
                )
        joints = np.concatenate(groups)
        points = np.repeat(np.arange(len(groups)), [len(rows) for rows in groups])
        known = np.array([(*pair, metres) for pair, metres in (distances or {}).items()])
        return cls(joints, unknown_approach(joints), None, points, known.reshape(-1, 3))

    def __len__(self) -> int:
        return len(self.joints)

    @property
    def oriented(self) -> bool:
        return self.poses is not None and self.poses.shape[1] == 7

    def take(self, rows: Array | slice) -> "Measurements":
        """Some of the rows. Fixed points keep their numbers."""
        return replace(
            self,
            joints=self.joints[rows],
            approach=self.approach[rows],
            poses=None if self.poses is None else self.poses[rows],
            points=None if self.points is None else self.points[rows],
        )

    def point_means(self, positions: Array) -> Array:
        """For each row, the mean of `positions` over the rows of its fixed point."""
        assert self.points is not None
        sums = np.zeros((self.points.max() + 1, 3))
        np.add.at(sums, self.points, positions)
        return sums[self.points] / np.bincount(self.points)[self.points, None]


def some_rows(count: int, most: int, seed: int = 0) -> Array:
    """At most `most` row numbers, drawn at random, in order."""
    return np.sort(np.random.default_rng(seed).permutation(count)[:most])
