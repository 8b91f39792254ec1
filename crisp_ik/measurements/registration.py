"""Finding the instrument's frame and the marker on the tool, without a first guess."""

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array, some_rows
from crisp_ik.engine.chain import Chain
from crisp_ik.errors import DataError
from crisp_ik.poses import cross_matrices, pose_difference, rigid, rotation_matrices, to_matrices

_FEWEST_POSES = 3
_FEWEST_POSITIONS = 5
_MOST_ROWS = 100
_FEWEST_STEPS = 8  # Until then, the best start may not be ahead.
_MOST_STEPS = 30
_SETTLED = 1e-4  # m or rad
_USUAL_MISS = 0.01  # m; larger ones count less
_LEAST_TURN = 0.1  # rad, in the RMS; a shift of the marker shows by this share of itself
_LEAST_TRAVEL = 0.01  # m, beside what a tool does that pivots about one point
_PULL = 1e-4  # of the marker toward the tip, beside the weight of a row


def median_miss(predicted: Array, poses: Array) -> tuple[float, float]:
    """Median distance and angle from 4x4 predictions to measurements; no angle for positions."""
    difference = pose_difference(predicted, to_matrices(poses)).reshape(-1, 2, 3)
    distance, angle = np.median(np.linalg.norm(difference, axis=2), axis=0)
    return float(distance), float(angle) if poses.shape[1] == 7 else 0.0


def is_roughly_aligned(chain: Chain, joints: Array, poses: Array) -> bool:
    """Whether the measurements could be of the chain's end, in its base frame."""
    return is_a_rough_match(chain, *median_miss(chain.forward(joints), poses))


def is_a_rough_match(chain: Chain, distance: float, angle: float) -> bool:
    """Whether a miss, in metres and radians, is small beside the chain's own size."""
    return distance < 0.25 * chain.length and angle < 0.5


def register(chain: Chain, joints: Array, poses: Array) -> tuple[Array, Array]:
    """The base in the instrument's frame, and the marker in the chain's end: 4x4 each.

    It is a robust least-squares fit, started from each of a tetrahedron's twelve rotations at once.
    """
    rows = some_rows(len(joints), _MOST_ROWS)
    oriented = poses.shape[1] == 7
    fewest = _FEWEST_POSES if oriented else _FEWEST_POSITIONS
    if len(rows) < fewest:
        raise DataError(
            f"the measurements are not in the base frame, and finding the instrument's frame takes "
            f"at least {fewest} rows, not {len(rows)}"
        )
    ends = chain.forward(joints[rows])
    measured = to_matrices(poses[rows])
    turn_weight = 0.05 * chain.length if oriented else 0.0
    turns = Rotation.create_group("T").as_matrix()
    markers = np.zeros((len(turns), 3))
    shifts = np.median(measured[:, :3, 3] - ends[:, :3, 3] @ turns.transpose(0, 2, 1), axis=1)
    for step in range(_MOST_STEPS):
        misses, jacobians = _misses(ends, measured, turn_weight, turns, shifts, markers)
        softened = np.sqrt(1 + (misses / _USUAL_MISS) ** 2)
        costs = 2 * _USUAL_MISS**2 * softened.sum(axis=1) + _PULL * np.sum(markers**2, axis=1)
        weighted = jacobians.transpose(0, 2, 1) / softened[:, None]
        # Where the tool never turned, the marker's place is open: prefer it at the tip.
        normal = weighted @ jacobians + np.diag(np.repeat([1e-9, 1e-9, _PULL], 3))
        gradients = weighted @ misses[..., None]
        gradients[:, 6:, 0] += _PULL * markers
        steps = -np.linalg.solve(normal, gradients)[..., 0]
        steps /= np.maximum(np.linalg.norm(steps[:, :3], axis=1, keepdims=True), 1.0)
        turns = rotation_matrices(steps[:, :3]) @ turns
        shifts = shifts + steps[:, 3:6]
        markers = markers + steps[:, 6:]
        best = int(costs.argmin())
        if step >= _FEWEST_STEPS and np.abs(steps[best]).max() < _SETTLED:
            break
    marker_turn = None
    if oriented:
        in_the_ends = ends[:, :3, :3].transpose(0, 2, 1) @ turns[best].T @ measured[:, :3, :3]
        marker_turn = _nearest_rotation(np.median(in_the_ends, axis=0))
    return rigid(shifts[best], _nearest_rotation(turns[best])), rigid(markers[best], marker_turn)


def _misses(
    ends: Array, measured: Array, turn_weight: float, turns: Array, shifts: Array, markers: Array
) -> tuple[Array, Array]:
    """For each start: the misses, and their Jacobian by the base's turn, shift and the marker."""
    starts = len(turns)
    end_turns = turns[:, None] @ ends[:, :3, :3]
    levers = ends[:, :3, 3] @ turns.transpose(0, 2, 1)
    levers += (end_turns @ markers[:, None, :, None])[..., 0]
    misses = (levers + shifts[:, None] - measured[:, :3, 3]).reshape(starts, -1)
    by_shift = np.broadcast_to(np.eye(3), end_turns.shape)
    by_all = np.concatenate([-cross_matrices(levers), by_shift, end_turns], axis=3)
    jacobians = by_all.reshape(starts, -1, 9)
    if not turn_weight:
        return misses, jacobians

    # The marker's turn in the chain's end must be the same in every row.
    into_the_ends = turn_weight * end_turns.transpose(0, 1, 3, 2)
    marker_turns = into_the_ends @ measured[:, :3, :3]
    turn_misses = marker_turns - np.median(marker_turns, axis=1, keepdims=True)
    nudged = cross_matrices(np.eye(3))[:, None] @ measured[:, :3, :3]
    by_turn = np.stack([-into_the_ends @ each for each in nudged], axis=-1)
    by_turn = (by_turn - by_turn.mean(axis=1, keepdims=True)).reshape(starts, -1, 3)
    by_all = np.concatenate([by_turn, np.zeros((*by_turn.shape[:2], 6))], axis=2)
    return np.hstack([misses, turn_misses.reshape(starts, -1)]), np.hstack([jacobians, by_all])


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


def scale_of_poses(tips: Array, measured: Array) -> tuple[float, float]:
    """How many times the lengths of 4x4 `tips` those of 4x4 `measured` are; and its deviation.

    The rotations alone give the frame's turn, and the rest is then linear. So four rows are enough.
    The deviation is infinite if the rows do not tell.
    """
    # Turns about one axis, or none, leave the frame's turn open. A wrong one passes for a scale.
    if len(tips) <= _FEWEST_POSES or shown_directions(tips).shape[1] < 3:
        return 1.0, np.inf
    pairs = zip(measured[:, :3, :3], tips[:, :3, :3], strict=True)
    products = sum(np.kron(measured_turn, tip_turn) for measured_turn, tip_turn in pairs)
    frame_turn = np.linalg.svd(products)[0][:, 0].reshape(3, 3)
    frame_turn = _nearest_rotation(frame_turn * np.sign(np.linalg.det(frame_turn))).as_matrix()

    predicted = travel_beside_pivoting(tips, tips[:, :3, 3])
    seen = travel_beside_pivoting(tips, measured[:, :3, 3] @ frame_turn)
    travel = np.linalg.norm(predicted)
    if travel < _LEAST_TRAVEL:
        return 1.0, np.inf
    scale = predicted @ seen / travel**2
    spare_numbers = len(seen) - 7  # Two shifts and the scale were fitted.
    noise = np.linalg.norm(seen - scale * predicted) / np.sqrt(spare_numbers)
    return float(scale), float(noise / travel)


def travel_beside_pivoting(tips: Array, positions: Array) -> Array:
    """What is left of `positions`, (n, 3), that 4x4 `tips` pivoting about a point do not explain.

    The rest a shift of the frame or of the marker would take up. The result is flat, (3 n,).
    """
    by_frame = np.broadcast_to(np.eye(3), (len(tips), 3, 3))
    by_shifts = np.dstack([by_frame, tips[:, :3, :3]]).reshape(-1, 6)
    shifts = np.linalg.lstsq(by_shifts, positions.ravel(), rcond=None)[0]
    return positions.ravel() - by_shifts @ shifts


def shown_directions(tips: Array) -> Array:
    """The directions in 4x4 `tips`, (3, k), along which a marker's shift is not its frame's."""
    turns = tips[:, :3, :3] - tips[:, :3, :3].mean(axis=0)
    variances, directions = np.linalg.eigh(np.mean(turns.transpose(0, 2, 1) @ turns, axis=0))
    return directions[:, variances > _LEAST_TURN**2]


def _nearest_rotation(matrix: Array) -> Rotation:
    left, _, right = np.linalg.svd(matrix)
    return Rotation.from_matrix(left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right)
