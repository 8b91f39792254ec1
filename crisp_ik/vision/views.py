"""From the corners that were found in pictures to measurements, with a first lens and poses."""

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array, some_rows
from crisp_ik.errors import DataError
from crisp_ik.measurements.lens import Lens
from crisp_ik.poses import rigid
from crisp_ik.vision.board import Board
from crisp_ik.vision.opencv import cv2


def rough_lens(board: Board, pixels: Array, width: int, height: int) -> Lens:
    """From the pictures alone, (n, corners, 2). Few of them give only the focal length."""
    chosen = pixels[some_rows(len(pixels), 25)]
    seen = np.isfinite(chosen[..., 0])
    flags = cv2.CALIB_USE_INTRINSIC_GUESS | cv2.CALIB_FIX_K3 | cv2.CALIB_ZERO_TANGENT_DIST
    if len(chosen) < 15:
        flags |= cv2.CALIB_FIX_PRINCIPAL_POINT | cv2.CALIB_FIX_ASPECT_RATIO | cv2.CALIB_FIX_K2
    guess = Lens(
        np.array([0.8 * width, 0.8 * width, (width - 1) / 2, (height - 1) / 2]), width, height
    )
    try:
        _, matrix, distortion, *_ = cv2.calibrateCamera(
            [board.corners[own].astype(np.float32) for own in seen],
            [found[own].astype(np.float32) for found, own in zip(chosen, seen, strict=True)],
            (width, height),
            guess.matrix,
            np.zeros(5),
            flags=flags,
        )
    except cv2.error as error:
        raise DataError("these pictures do not determine the lens; give --camera-info") from error
    lens = Lens.from_ros(width, height, matrix, "plumb_bob", distortion)
    assert lens is not None
    return lens


def board_pose(board: Board, pixels: Array, lens: Lens) -> Array:
    """The board in the camera, 4x4, from one picture's corners."""
    seen = np.isfinite(pixels[:, 0])
    _, turn, shift = cv2.solvePnP(board.corners[seen], pixels[seen], lens.matrix, lens.distortion)
    return rigid(shift.ravel(), Rotation.from_rotvec(turn.ravel()))
