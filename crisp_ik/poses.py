"""Poses as (x, y, z, qx, qy, qz, qw) and as 4x4 matrices: checks, conversion and distance."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array, as_floats
from crisp_ik.errors import InputError

POSE_FIELDS = ("x", "y", "z", "qx", "qy", "qz", "qw")
# Beyond these a number is a mistake, and squaring it could overflow.
LARGEST_VALUE = 1e9
SHORTEST_QUATERNION = 1e-6

_CROSS_PRODUCT = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1).reshape(3, 9)


def as_poses(poses: ArrayLike, what: str = "pose") -> Array:
    """Checked rows with unit quaternions, (n, 7); or (n, 3) where only positions were given."""
    values = as_floats(poses, what)
    if values.size == 0:
        raise InputError(f"no {what} was given: the list is empty", argument=what)
    if values.shape[-2:] == (4, 4) and values.ndim <= 3:
        return to_poses(_checked_matrices(values.reshape(-1, 4, 4), what))
    if values.ndim > 2 or values.shape[-1] not in (3, 7):
        raise InputError(
            f"a {what} is (x, y, z, qx, qy, qz, qw), (x, y, z) or a 4x4 matrix, "
            f"not an array of shape {values.shape}",
            argument=what,
        )
    rows = np.array(values, ndmin=2)
    unusable = np.argwhere(~(np.abs(rows) < LARGEST_VALUE))
    if len(unusable):
        row, column = unusable[0]
        raise InputError(
            f"{_name(what, row, rows)}: {POSE_FIELDS[column]} is {rows[row, column]}; "
            f"it must be finite and below {LARGEST_VALUE:g}"
        )
    if rows.shape[1] == 7:
        lengths = np.linalg.norm(rows[:, 3:], axis=1, keepdims=True)
        is_zero = lengths < SHORTEST_QUATERNION
        if is_zero.any():
            row = int(is_zero.argmax())
            raise InputError(
                f"{_name(what, row, rows)}: the orientation quaternion (qx, qy, qz, qw) is zero; "
                "no rotation is (0, 0, 0, 1)"
            )
        rows[:, 3:] /= lengths
    return rows


def _name(what: str, row: int | np.integer, rows: Array) -> str:
    return what if len(rows) == 1 else f"{what} {row + 1}"


def _checked_matrices(matrices: Array, what: str) -> Array:
    is_finite = (np.abs(matrices) < LARGEST_VALUE).all(axis=(1, 2))
    if not is_finite.all():
        row = int(is_finite.argmin())
        raise InputError(f"{_name(what, row, matrices)}: the matrix holds NaN or infinity")
    rotations = matrices[:, :3, :3]
    skew = np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    last_row = np.abs(matrices[:, 3] - (0, 0, 0, 1)).max(axis=1)
    is_warped = (skew > 1e-2) | (last_row > 1e-6) | (np.linalg.det(rotations) < 0)
    if is_warped.any():
        row = int(is_warped.argmax())
        raise InputError(f"{_name(what, row, matrices)}: the 4x4 matrix is not a rigid transform")
    return matrices


def rigid(translation: ArrayLike, rotation: Rotation | None = None) -> Array:
    """4x4 matrices from one or many translations and rotations."""
    translation = np.asarray(translation, dtype=float)
    matrices = np.zeros((*translation.shape[:-1], 4, 4))
    matrices[..., :3, :3] = np.eye(3) if rotation is None else rotation.as_matrix()
    matrices[..., :3, 3] = translation
    matrices[..., 3, 3] = 1.0
    return matrices


def cross_matrices(vectors: Array) -> Array:
    """For vectors (..., 3), the 3x3 matrices that take the cross product with each."""
    return (vectors @ _CROSS_PRODUCT).reshape(*vectors.shape, 3)


def rotation_matrices(rotation_vectors: Array) -> Array:
    """By Rodrigues' formula. On a few vectors it is ten times as quick as SciPy."""
    angles = np.sqrt(np.sum(rotation_vectors**2, axis=-1))[..., None, None] + 1e-30
    across = cross_matrices(rotation_vectors) / angles
    return np.eye(3) + np.sin(angles) * across + 2 * np.sin(angles / 2) ** 2 * across @ across


def rotation_vectors(turns: Array) -> Array:
    """Of 3x3 rotations."""
    sines = (turns[..., [2, 0, 1], [1, 2, 0]] - turns[..., [1, 2, 0], [2, 0, 1]]) / 2
    cosines = (turns[..., 0, 0] + turns[..., 1, 1] + turns[..., 2, 2] - 1) / 2
    if not np.all(cosines > -0.9):  # Near a half turn, the sines no longer give the axis.
        return Rotation.from_matrix(np.array(turns)).as_rotvec()
    sizes = np.sqrt(np.sum(sines**2, axis=-1)) + 1e-30
    return sines * (np.arctan2(sizes, cosines) / sizes)[..., None]


def motions(twists: Array) -> Array:
    """4x4 matrices of shifts and rotation vectors, (..., 6)."""
    matrices = rigid(twists[..., :3])
    matrices[..., :3, :3] = rotation_matrices(twists[..., 3:])
    return matrices


def inverted(matrices: Array) -> Array:
    """The inverse of each rigid 4x4 matrix."""
    turns = np.swapaxes(matrices[..., :3, :3], -1, -2)
    inverses = rigid(-(turns @ matrices[..., :3, 3:])[..., 0])
    inverses[..., :3, :3] = turns
    return inverses


def rotation_of(matrices: Array) -> Rotation:
    """The rotations of 4x4 matrices."""
    return Rotation.from_matrix(np.array(matrices[..., :3, :3]))


def to_matrices(poses: Array) -> Array:
    """4x4 matrices of poses. Positions alone get no rotation."""
    rotation = Rotation.from_quat(np.array(poses[..., 3:])) if poses.shape[-1] == 7 else None
    return rigid(poses[..., :3], rotation)


def to_poses(matrices: Array) -> Array:
    """Poses of 4x4 matrices, with qw >= 0."""
    quaternions = rotation_of(matrices).as_quat()
    quaternions = np.where(quaternions[..., 3:] < 0, -quaternions, quaternions)
    return np.concatenate([matrices[..., :3, 3], quaternions], axis=-1)


def transform_poses(transform: Array, poses: Array) -> Array:
    """Poses, or positions, moved by a 4x4 matrix."""
    return to_poses(transform @ to_matrices(poses))[..., : poses.shape[-1]]


def to_columns(matrices: Array) -> Array:
    """The twelve numbers of each transform as compiled code reads them: axes, then origin."""
    columns = np.swapaxes(matrices[..., :3, :], -1, -2)
    return np.ascontiguousarray(columns).reshape(*matrices.shape[:-2], 12)


def from_columns(columns: Array) -> Array:
    """The inverse of `to_columns`."""
    matrices = rigid(columns[..., 9:12])
    axes = columns[..., :9].reshape(*columns.shape[:-1], 3, 3)
    matrices[..., :3, :3] = np.swapaxes(axes, -1, -2)
    return matrices


def pose_difference(start: Array, end: Array) -> Array:
    """Translation and rotation vector from 4x4 `start` to `end`, in their common frame."""
    turn = end[..., :3, :3] @ np.swapaxes(start[..., :3, :3], -1, -2)
    shift = end[..., :3, 3] - start[..., :3, 3]
    return np.concatenate([shift, rotation_vectors(turn)], axis=-1)


def pose_errors(actual: Array, wanted: Array) -> tuple[Array, Array]:
    """Distance (m) and angle (rad) between poses. The angle is NaN if either has no orientation."""
    distance = np.linalg.norm(actual[..., :3] - wanted[..., :3], axis=-1)
    if min(actual.shape[-1], wanted.shape[-1]) == 3:
        return distance, np.full_like(distance, np.nan)
    first, second = (Rotation.from_quat(np.array(poses[..., 3:])) for poses in (actual, wanted))
    return distance, np.asarray((first.inv() * second).magnitude())


def twist_per_local_change(matrices: Array) -> Array:
    """(n, 6, 6): each pose's shift and turn, per shift and turn along its own axes."""
    twists = np.zeros((len(matrices), 6, 6))
    twists[:, :3, :3] = twists[:, 3:, 3:] = matrices[:, :3, :3]
    return twists


def twist_per_frame_change(matrices: Array) -> Array:
    """(n, 6, 6): each pose's shift and turn, per shift and turn of the frame that they are in."""
    return twist_at(matrices[:, :3, 3])


def twist_at(levers: Array) -> Array:
    """(n, 6, 6): a point's shift and turn, per those of a point that it is `levers` from."""
    twists = np.zeros((len(levers), 6, 6))
    twists[:] = np.eye(6)
    twists[:, :3, 3:] = -cross_matrices(levers)
    return twists


def adjoint(pose: Array) -> Array:
    """(6, 6): from a shift and turn in a 4x4 pose's frame to the same motion in its parent's."""
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = pose[:3, :3]
    matrix[:3, 3:] = cross_matrices(pose[:3, 3]) @ pose[:3, :3]
    return matrix


def moved_by(matrices: Array, twist: Array) -> Array:
    """4x4 poses, each shifted and then turned about its own origin, along their frame's axes."""
    moved = matrices.copy()
    moved[:, :3, :3] = rotation_matrices(twist[3:]) @ matrices[:, :3, :3]
    moved[:, :3, 3] += twist[:3]
    return moved
