"""Finding the instrument's frame and the marker on the tool, without a first guess."""

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array, some_rows
from crisp_ik.engine.chain import Chain
from crisp_ik.errors import DataError
from crisp_ik.poses import pose_difference, rigid, to_matrices

_FEWEST_POSES = 3
_FEWEST_POSITIONS = 5


def median_miss(predicted: Array, poses: Array) -> tuple[float, float]:
    """Median distance and angle from 4x4 predictions to measurements; no angle for positions."""
    difference = pose_difference(predicted, to_matrices(poses)).reshape(-1, 2, 3)
    distance, angle = np.median(np.linalg.norm(difference, axis=2), axis=0)
    return float(distance), float(angle) if poses.shape[1] == 7 else 0.0


def is_roughly_aligned(chain: Chain, joints: Array, poses: Array) -> bool:
    """Whether the measurements could be of the chain's end, in its base frame."""
    distance, angle = median_miss(chain.forward(joints), poses)
    return distance < 0.25 * chain.length and angle < 0.5


def register(chain: Chain, joints: Array, poses: Array) -> tuple[Array, Array]:
    """The base in the instrument's frame, and the marker in the chain's end: 4x4 each.

    It is a robust least-squares fit, started from each of a tetrahedron's twelve rotations.
    """
    from scipy.optimize import least_squares  # It is slow to load, and only training needs it.

    rows = some_rows(len(joints), 300)
    oriented = poses.shape[1] == 7
    fewest = _FEWEST_POSES if oriented else _FEWEST_POSITIONS
    if len(rows) < fewest:
        raise DataError(
            f"the measurements are not in the base frame, and finding the instrument's frame takes "
            f"at least {fewest} rows, not {len(rows)}"
        )
    ends = chain.forward(joints[rows])
    measured = to_matrices(poses[rows])
    points = measured[:, :3, 3]
    inverse_end_turns = ends[:, :3, :3].transpose(0, 2, 1)

    def marker_turns(base_turn: Array) -> Array:
        return inverse_end_turns @ base_turn.T @ measured[:, :3, :3]

    def misses(unknowns: Array) -> Array:
        rotation_vector, base_shift, marker = unknowns.reshape(3, 3)
        base_turn = Rotation.from_rotvec(rotation_vector).as_matrix()
        in_base = ends[:, :3, 3] + ends[:, :3, :3] @ marker
        shifts = in_base @ base_turn.T + base_shift - points
        # Where the tool never turned, the marker's place is open: prefer it at the tip.
        parts = [shifts.ravel(), 1e-2 * marker]
        if oriented:
            turns = marker_turns(base_turn)
            parts.append(0.05 * chain.length * (turns - np.median(turns, axis=0)).ravel())
        return np.concatenate(parts)

    fits = []
    for turn in Rotation.create_group("T"):
        shift = np.median(points - turn.apply(ends[:, :3, 3]), axis=0)
        start = np.concatenate([turn.as_rotvec(), shift, np.zeros(3)])
        fits.append(
            least_squares(misses, start, loss="soft_l1", f_scale=0.01, max_nfev=40, ftol=1e-4)
        )
    best = min(fits, key=lambda fit: fit.cost).x
    base_turn = Rotation.from_rotvec(best[:3])
    marker_turn = None
    if oriented:
        typical = np.median(marker_turns(base_turn.as_matrix()), axis=0)
        marker_turn = _nearest_rotation(typical)
    return rigid(best[3:6], base_turn), rigid(best[6:], marker_turn)


def frame_given_marker(markers: Array, poses: Array) -> Array:
    """The 4x4 pose that takes predicted 4x4 `markers` nearest to what was measured (Kabsch)."""
    if poses.shape[1] == 3 and len(poses) < 3:
        raise DataError(f"finding the instrument's frame takes at least 3 rows, not {len(poses)}")
    measured = to_matrices(poses)
    weights = np.ones(len(poses))
    points = measured[:, :3, 3]
    predicted = markers[:, :3, 3]
    for _ in range(5):  # Rows that are far off count less each time.
        middle = np.average(points, axis=0, weights=weights)
        predicted_middle = np.average(predicted, axis=0, weights=weights)
        products = (weights[:, None] * (points - middle)).T @ (predicted - predicted_middle)
        if poses.shape[1] == 7:  # Each axis counts as a point 0.1 m out.
            of_axes = np.einsum("n,nij,nkj->ik", weights, measured[:, :3, :3], markers[:, :3, :3])
            products += 0.1**2 * of_axes
        turn = _nearest_rotation(products)
        shift = middle - turn.apply(predicted_middle)
        misses = np.linalg.norm(turn.apply(predicted) + shift - points, axis=1)
        weights = 1 / (1 + (misses / (2 * np.median(misses) + 1e-12)) ** 2)
    return rigid(shift, turn)


def marker_given_frame(tips: Array, poses: Array) -> Array:
    """The typical 4x4 pose of what was measured, in the predicted 4x4 `tips`."""
    typical = np.median(np.linalg.inv(tips) @ to_matrices(poses), axis=0)
    turn = _nearest_rotation(typical[:3, :3]) if poses.shape[1] == 7 else None
    return rigid(typical[:3, 3], turn)


def _nearest_rotation(matrix: Array) -> Rotation:
    left, _, right = np.linalg.svd(matrix)
    return Rotation.from_matrix(left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right)
