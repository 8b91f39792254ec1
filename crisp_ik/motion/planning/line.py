"""The straight lines between waypoints, as a function of one parameter."""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array
from crisp_ik.engine.inverse.goal import FREE_AXIS, POSITION_ONLY
from crisp_ik.poses import to_matrices

_SAME_PLACE = 1e-6


class Line:
    """Positions move along straight segments, and orientations turn evenly the short way.

    The parameter is distance in metres, with a radian of turn counting as `radius`.
    """

    def __init__(self, waypoints: Array, mode: int, radius: float) -> None:
        self._positions = waypoints[:, :3]
        self._rotations = _needed_rotations(waypoints, mode)
        self._turns = np.zeros((len(waypoints), 3))
        if len(waypoints) > 1:
            self._turns[:-1] = (self._rotations[:-1].inv() * self._rotations[1:]).as_rotvec()
        self._shifts = np.diff(self._positions, axis=0, append=self._positions[-1:])
        self._lengths = np.hypot(*np.linalg.norm([self._shifts, radius * self._turns], axis=2))
        self.marks = np.append(0, self._lengths[:-1].cumsum())  # the parameter at each waypoint

    def count_steps(self, step: float) -> int:
        return int(np.ceil(self._lengths / step).sum())

    def steps(self, step: float) -> Array:
        """Parameters at most `step` apart that take in every distinct waypoint."""
        counts = np.ceil(self._lengths / step).astype(int)
        segment = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(segment)) - np.repeat(counts.cumsum() - counts, counts)
        offsets = self._lengths[segment] * within / counts[segment]
        places = np.append(self.marks[segment] + offsets, self.marks[-1])
        return places[np.diff(places, append=np.inf) > _SAME_PLACE]

    def at(self, places: Array) -> Array:
        """Poses, (n, 7)."""
        segment = np.searchsorted(self.marks, places, "right") - 1
        lengths = np.maximum(self._lengths[segment], 1e-300)
        shares = ((places - self.marks[segment]) / lengths)[:, None]
        positions = self._positions[segment] + shares * self._shifts[segment]
        rotations = self._rotations[segment] * Rotation.from_rotvec(shares * self._turns[segment])
        return np.column_stack([positions, rotations.as_quat()])

    def waypoint_at(self, place: float) -> int:
        """The waypoint that is being approached at `place`."""
        return int(np.searchsorted(self.marks, place - _SAME_PLACE))


def nearest_on_path(points: Array, corners: Array) -> Array:
    """For each point, the nearest one on the straight segments between `corners`."""
    starts = corners[:-1]
    spans = np.diff(corners, axis=0)
    squared_lengths = np.sum(spans**2, axis=1) + 1e-300
    shares = np.einsum("nsk,sk->ns", points[:, None] - starts, spans) / squared_lengths
    feet = starts + np.clip(shares, 0, 1)[..., None] * spans
    nearest_segments = np.linalg.norm(feet - points[:, None], axis=2).argmin(axis=1)
    return feet[np.arange(len(points)), nearest_segments]


def _needed_rotations(waypoints: Array, mode: int) -> Rotation:
    """Rotations that the goal leaves free are taken out, so that they add no length."""
    if mode == POSITION_ONLY:
        return Rotation.identity(len(waypoints))
    if mode != FREE_AXIS:
        return Rotation.from_quat(waypoints[:, 3:])
    matrices = to_matrices(waypoints)[:, :3, :3]
    for before, matrix in itertools.pairwise(matrices):
        seen = matrix.T @ before
        roll = np.arctan2(seen[1, 0] - seen[0, 1], seen[0, 0] + seen[1, 1])
        cosine, sine = np.cos(roll), np.sin(roll)
        matrix[:, :2] = matrix[:, :2] @ [[cosine, -sine], [sine, cosine]]
    return Rotation.from_matrix(matrices)
