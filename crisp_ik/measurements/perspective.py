"""What pictures tell without the arm: a first lens, and the board's pose in each."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from crisp_ik.arrays import Array, some_rows
from crisp_ik.errors import DataError
from crisp_ik.measurements.lens import Lens
from crisp_ik.measurements.opencv import cv2
from crisp_ik.poses import rigid

_MOST_PICTURES = 25  # More would make the first lens slower, and the fit refines it anyway.
_PICTURES_FOR_A_WHOLE_LENS = 12
_CORNERS_FOR_A_WHOLE_LENS = 12
# A bowed sheet lets any richer model gain a little. So beside a lower information criterion, it
# must leave under this share of the simpler one's error.
_CLEARLY_BETTER = 0.8
_WIDE_ANGLE = -0.1  # A k1 under this is worth trying as a fisheye.


class _Calibration(NamedTuple):
    lens: Lens
    error: float  # RMS, in pixels
    parameters: int

    def criterion(self, observations: int) -> float:
        """The Bayesian information criterion: n log(error^2) + k log(n)."""
        misfit = observations * np.log(self.error**2 + 1e-12)
        return float(misfit + self.parameters * np.log(observations))


def show_the_whole_lens(pixels: Array) -> bool:
    """Whether corners (pictures, corners, 2) are enough to tell the centre and the distortion."""
    return (
        len(pixels) >= _PICTURES_FOR_A_WHOLE_LENS and pixels.shape[1] >= _CORNERS_FOR_A_WHOLE_LENS
    )


def lens_from_pictures(points: Array, pixels: Array, size: tuple[int, int]) -> Lens:
    """The plain, rational or fisheye lens, whichever the evidence favours.

    Args:
        points: On the board, (corners, 3).
        pixels: Where each picture shows them, (pictures, corners, 2); NaN where it does not.
        size: The pictures' width and height.
    """
    chosen = pixels[some_rows(len(pixels), _MOST_PICTURES)]
    seen = np.isfinite(chosen[..., 0])
    on_board = [points[own].astype(np.float32) for own in seen]
    in_picture = [found[own].astype(np.float32) for found, own in zip(chosen, seen, strict=True)]
    width, height = size
    guess = Lens(np.array([0.8 * width, 0.8 * width, (width - 1) / 2, (height - 1) / 2]), *size)
    if not show_the_whole_lens(pixels):
        held = cv2.CALIB_FIX_PRINCIPAL_POINT | cv2.CALIB_FIX_ASPECT_RATIO
        held |= cv2.CALIB_FIX_K2 | cv2.CALIB_FIX_K3 | cv2.CALIB_ZERO_TANGENT_DIST
        return _pinhole(on_board, in_picture, guess, held).lens

    plain = _pinhole(on_board, in_picture, guess, 0)
    candidates = [plain]
    if plain.lens.values[4] < _WIDE_ANGLE:
        candidates += _fisheye(on_board, in_picture, plain.lens)
    candidates.append(_pinhole(on_board, in_picture, plain.lens, cv2.CALIB_RATIONAL_MODEL))
    best = plain
    observations = 2 * seen.sum()
    for candidate in candidates[1:]:
        is_likelier = candidate.criterion(observations) < best.criterion(observations)
        if is_likelier and candidate.error < _CLEARLY_BETTER * best.error:
            best = candidate
    return best.lens


def board_pose(points: Array, pixels: Array, lens: Lens) -> Array:
    """The board in the camera, 4x4, from one picture's corners."""
    seen = np.isfinite(pixels[:, 0])
    _, turn, shift = cv2.solvePnP(points[seen], rays_of(pixels[seen], lens), np.eye(3), None)
    return rigid(shift.ravel(), Rotation.from_rotvec(turn.ravel()))


def rays_of(pixels: Array, lens: Lens) -> Array:
    """For pixels (n, 2), the points that they see at a depth of 1."""
    undistort = cv2.fisheye.undistortPoints if lens.is_fisheye else cv2.undistortPoints
    return undistort(pixels.reshape(-1, 1, 2), lens.matrix, lens.distortion).reshape(-1, 2)


def _pinhole(
    on_board: list[Array], in_picture: list[Array], guess: Lens, flags: int
) -> _Calibration:
    size = (guess.width, guess.height)
    flags |= cv2.CALIB_USE_INTRINSIC_GUESS
    try:
        error, matrix, distortion, *_ = cv2.calibrateCamera(
            on_board, in_picture, size, guess.matrix, np.zeros(8), flags=flags
        )
    except cv2.error as failure:
        raise DataError("these pictures do not determine the lens; give --camera-info") from failure
    lens = Lens.from_ros(*size, matrix, "", distortion)
    assert lens is not None
    return _Calibration(lens, error, 4 + len(lens.distortion))


def _fisheye(on_board: list[Array], in_picture: list[Array], guess: Lens) -> list[_Calibration]:
    """Nothing if OpenCV finds none."""
    names = cv2.fisheye if hasattr(cv2.fisheye, "CALIB_FIX_SKEW") else cv2  # They moved in 5.0.
    flags = names.CALIB_USE_INTRINSIC_GUESS | names.CALIB_RECOMPUTE_EXTRINSIC | names.CALIB_FIX_SKEW
    size = (guess.width, guess.height)
    try:
        error, matrix, distortion, *_ = cv2.fisheye.calibrate(
            [points[None].astype(float) for points in on_board],
            [pixels[None].astype(float) for pixels in in_picture],
            size,
            guess.matrix,
            np.zeros(4),
            flags=flags,
        )
        lens = Lens.from_ros(*size, matrix, "equidistant", distortion)
    except (cv2.error, DataError):
        return []
    return [] if lens is None else [_Calibration(lens, error, 8)]
