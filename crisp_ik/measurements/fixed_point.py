"""Joints read with the tool held at fixed points of unknown place, as a ball is in a socket."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from crisp_ik.arrays import Array, require_positive
from crisp_ik.description.robot import Robot
from crisp_ik.engine.forward.approach import unknown_approach
from crisp_ik.errors import DataError
from crisp_ik.measurements.kind import POSITION, Measurements, Noise, named_by
from crisp_ik.measurements.point import Points

_DISTANCE_NOISE = 2e-5  # m


@dataclass(frozen=True, eq=False)
class FixedPoints(Measurements):
    """Joints read with the tool held at fixed points. Make them with `of`."""

    points: Array  # for each row, the number of its point
    distances: Array  # rows of (point, point, metres)

    name = "fixed point"
    noun = "fixed-point readings"
    row_fields = ("points",)
    stored = ("points", "distances")
    is_sequence = False
    needs_setup = False  # Their scatter about each point is scored.

    @classmethod
    def of(
        cls,
        robot: Robot,
        readings: Sequence[ArrayLike],
        distances: Mapping[tuple[int, int], float] | None = None,
    ) -> "FixedPoints":
        """Check the readings.

        Args:
            robot: The arm.
            readings: For each point, the joint positions that were read there, (n, dof).
            distances: Known distances in metres, by the two points' indices in `readings`.

        Raises:
            InputError: If an array is malformed, or a distance is not between two of the points.
        """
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
        approach = unknown_approach(joints)
        return cls(joints, approach, points, known.reshape(-1, 3), conditions=named_by(robot))

    @classmethod
    def planned(cls, joints: Array, approach: Array, poses: Array, at: Array | None) -> Points:
        # Any configuration could be taken at some fixed point, and then gives its position.
        return Points.planned(joints, approach, poses, at)

    @property
    def noise(self) -> tuple[Noise, ...]:
        return (Noise(3, POSITION),)

    def first_guess(self, poses: Array) -> tuple[Array, Array]:
        means = self._means(poses).ravel()
        return means, np.ones(len(means))

    def residuals(self, poses: Array, unknowns: Array) -> Array:
        return unknowns.reshape(-1, 3)[self.points] - poses[:, :3, 3]

    def by_twist(self, poses: Array, unknowns: Array) -> Array:
        return np.broadcast_to(np.eye(3, 6), (len(self), 3, 6))

    def visible(self, poses: Array, unknowns: Array, shifts: Array, errors: Array) -> Array:
        return shifts - shifts.mean(axis=0)  # A shift of the whole arm moves every point alike.

    @cached_property
    def alike(self) -> Array:
        """Whole points, since the rows of one point are much alike."""
        return self.points

    def by_unknowns(self, poses: Array, unknowns: Array) -> Array:
        return -np.kron(np.eye(len(unknowns) // 3)[self.points][:, None], np.eye(3))

    def constraints(self, unknowns: Array) -> tuple[Array, Array]:
        places = unknowns.reshape(-1, 3)
        known = self._known_distances
        first, second = known[:, :2].astype(int).T
        along = places[first] - places[second]
        lengths = np.linalg.norm(along, axis=1)
        signs = np.eye(len(places))[first] - np.eye(len(places))[second]
        jacobian = signs[:, :, None] * (along / (lengths[:, None] + 1e-12))[:, None]
        jacobian = jacobian.reshape(len(known), len(unknowns))
        return (known[:, 2] - lengths) / _DISTANCE_NOISE, jacobian / _DISTANCE_NOISE

    @property
    def arm_size_spread(self) -> float:
        # A smaller arm scatters less about any point, so with no distance the fit would shrink it.
        return 3e-3 if len(self._known_distances) else 1e-5

    def errors(self, poses: Array, unknowns: Array) -> tuple[Array, Array]:
        """The scatter about each point's own mean, which holds for points that are new too."""
        distances = np.linalg.norm(self.residuals(poses, self._means(poses)), axis=1)
        return distances, np.full(len(self), np.nan)

    def require_plausible(self, robot: Robot) -> None:
        super().require_plausible(robot)
        poses = robot.chain.forward(self.joints)
        means = self._means(poses)
        scatter = np.median(self.errors(poses, np.empty(0))[0])
        for first, second, given in self.distances:
            believed = np.linalg.norm(means[int(first)] - means[int(second)])
            if abs(believed - given) > 0.2 * believed + 2 * scatter + 0.005:
                raise DataError(
                    f"the fixed points {first:.0f} and {second:.0f} are given as {given:g} m "
                    f"apart, but the URDF puts them {believed:.2g} m apart. Check --spacing or "
                    "--distance, which are in metres"
                )

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"points": (len(self),), "distances": (len(self.distances), 3)}

    @property
    def _known_distances(self) -> Array:
        """Those whose two points are both among these rows."""
        return self.distances[np.isin(self.distances[:, :2], self.points).all(axis=1)]

    def _means(self, poses: Array) -> Array:
        sums = np.zeros((self.points.max() + 1, 3))
        np.add.at(sums, self.points, poses[:, :3, 3])
        return sums / np.maximum(np.bincount(self.points), 1)[:, None]
